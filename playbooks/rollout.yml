---
# ansible-playbook -i INVENTORY tcr.fleet.rollout
# The role deploy on one canary, then in batches. `-e rollout_batches=2,10,25%` sets their sizes.
- name: Find the devices that are online, so that the canary is one of them
  hosts: "{{ deploy_hosts | default('all') }}"
  gather_facts: false
  tasks:
    - name: Check the sizes of the batches  # noqa: run-once[task]
      ansible.builtin.fail:
        msg: rollout_batches is {{ rollout_batches }}. Give whole numbers or percentages, as in 1,10,25%.
      when: rollout_batches | default(1) | string is not match('^[^\w.%]*([0-9]+%?([^\w.%]+|$))*$')
      run_once: true

    - name: Try each device
      ansible.builtin.ping:
      ignore_unreachable: true
      register: rollout_ping

    - name: Note those that have nothing to run, and so could prove nothing
      ansible.builtin.set_fact:
        rollout_result: no stacks
      when: deploy_stacks | default([]) | length == 0

    - name: Group the others that answer
      ansible.builtin.group_by:
        key: rollout_online
      changed_when: false
      when: rollout_ping is reachable and rollout_result is not defined

- name: Roll out
  hosts: ["{{ deploy_hosts | default('all') }}", "&rollout_online"]  # in the inventory's order
  serial: "{{ rollout_batches | default([1, '25%']) | string | regex_findall('-?[0-9]+%?') }}"
  gather_facts: false
  become: true
  ignore_unreachable: true
  tasks:
    - name: Go on only while no earlier batch has failed
      ansible.builtin.set_fact:
        rollout_goes_on: "{{ groups.rollout_failed is not defined }}"
        rollout_result: not reached

    - name: Update the batch
      when: rollout_goes_on | bool
      block:
        - name: Deploy
          ansible.builtin.import_role:
            name: tcr.fleet.deploy

        - name: See that the device still answers
          ansible.builtin.ping:
          register: rollout_ping

        - name: Note the result
          ansible.builtin.set_fact:
            rollout_result: "{{ 'lost' if rollout_went_silent else rollout_done }}"
          vars:
            rollout_done: "{{ 'updated' if deploy_stack_results is changed else 'unchanged' }}"
            rollout_steps: "{{ [deploy_image_results, deploy_stack_results, rollout_ping] }}"
            rollout_went_silent: "{{ rollout_steps | select('unreachable') | list | length > 0 }}"

        - name: Take no canary's silence for success
          ansible.builtin.fail:
            msg: The canary went offline during its update.
          when: rollout_result == 'lost' and ansible_play_hosts_all[0] in ansible_play_batch
      rescue:
        - name: Note the failure
          ansible.builtin.set_fact:
            rollout_result: failed

        - name: Stop the later batches
          ansible.builtin.group_by:
            key: rollout_failed
          changed_when: false

- name: Report
  hosts: "{{ deploy_hosts | default('all') }}"
  gather_facts: false
  become: true
  tasks:
    - name: Ask each device what it runs
      tcr.fleet.tcr_info:
      ignore_unreachable: true
      failed_when: false
      register: rollout_info
      when: rollout_result is defined

    - name: Show device, version and health  # noqa: run-once[task]
      ansible.builtin.debug:
        msg: "{{ lookup('ansible.builtin.template', 'rollout_table.j2').splitlines() }}"
      run_once: true

    - name: Fail on the devices where it failed
      ansible.builtin.fail:
        msg: The rollout stopped here. The cause is in this device's failed task, above.
      when: rollout_result | default('') == 'failed'
