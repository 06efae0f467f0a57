---
# ansible-playbook -i INVENTORY tcr.fleet.rollout
# The role deploy on a canary, then in batches, watching what it has updated. docs/fleet.md has the variables.
- name: Refuse a choice of no device
  ansible.builtin.import_playbook: plays/require_devices.yml

- name: Roll out
  hosts: "{{ deploy_hosts | default('all') }}"
  # Batches need all hosts to keep in step.
  strategy: "{{ lookup('config', 'DEFAULT_STRATEGY') | regex_replace('free|host_pinned', 'linear') }}"
  gather_facts: false
  become: true
  ignore_unreachable: true
  vars:
    _rollout_settings:
      batches: "{{ rollout_batches | default([1, '25%']) }}"
      soak: "{{ rollout_soak | default(60) }}"
      max_failed: "{{ rollout_max_failed | default(0) }}"
    _rollout_fleet: "{{ ansible_play_hosts | map('extract', hostvars, '_rollout') | list }}"
    _rollout_next: "{{ _rollout_fleet | tcr.fleet._next_batch(_rollout_settings) }}"
    _rollout_change: "{{ 'restore.yml' if _rollout_goes_back | default(false) else 'apply.yml' }}"
    _rollout_results:
      - "{{ deploy_image_results | default({}) }}"
      - "{{ deploy_stack_results | default({}) }}"
      - "{{ deploy_prune_result | default({}) }}"
  tasks:
    - name: Check the settings  # noqa: run-once[task]
      ansible.builtin.fail:
        msg: "{{ _rollout_settings | tcr.fleet._mistake }}"
      when: _rollout_settings | tcr.fleet._mistake | length > 0
      run_once: true

    - name: Ask each device what it runs
      tcr.fleet.tcr_info:
      register: _rollout_before
      ignore_errors: true

    - name: Note those that answer
      ansible.builtin.set_fact:
        _rollout: "{{ inventory_hostname | tcr.fleet._met(_rollout_before, _rollout_has_work) }}"
      vars:
        _rollout_has_work: >-
          {{ deploy_stacks | default([]) | length > 0
          or (_rollout_goes_back | default(false) and _rollout_before.stacks | default([]) | length > 0) }}

    - name: Refuse one step back from different versions  # noqa: run-once[task]
      ansible.builtin.fail:
        msg: "{{ _rollout_fleet | tcr.fleet._disagreement }}"
      when:
        - _rollout_goes_back | default(false) and rollback_version is not defined
        - _rollout_fleet | tcr.fleet._disagreement | length > 0
      run_once: true

    - name: See what would change, without changing it
      ansible.builtin.include_tasks: tasks/preview.yml
      when: _rollout.result == 'not reached'

    - name: Go through the batches
      ansible.builtin.include_tasks: tasks/batches.yml

    - name: Take the devices that are failing back
      ansible.builtin.include_tasks: tasks/take_back.yml
      when:
        - _rollout_batch.stop | length > 0
        - _rollout.is_touched and _rollout.result in ['failed', 'failing']

    - name: Conclude
      ansible.builtin.set_fact:
        _rollout: "{{ _rollout_end }}"
        rollout_result: "{{ _rollout_end.result }}"
      vars:
        _rollout_end: "{{ _rollout | tcr.fleet._concluded(_rollout_batch, ansible_check_mode) }}"

    - name: Show device, version and health  # noqa: run-once[task]
      ansible.builtin.debug:
        msg: "{{ _rollout_fleet | tcr.fleet._rollout_table }}"
      run_once: true

    - name: Fail if no device was reached  # noqa: run-once[task]
      ansible.builtin.fail:
        msg: The rollout reached no device. Each is offline, or has no deploy_stacks.
      when: _rollout_fleet | rejectattr('result', 'in', ['offline', 'no stacks']) | list | length == 0
      run_once: true

    - name: Fail on the devices where it failed
      ansible.builtin.fail:
        msg: "{{ _rollout.why }}"
      when: _rollout.result in ['failed', 'failing', 'rolled back']
