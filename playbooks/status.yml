---
# ansible-playbook -i INVENTORY tcr.fleet.status [-e status_report=fleet.html]
# Shows what the devices run and how they are, and changes nothing on them. `-e deploy_hosts=PATTERN` chooses them.
- name: Refuse a choice of no device
  ansible.builtin.import_playbook: plays/require_devices.yml

- name: Show the fleet
  hosts: "{{ deploy_hosts | default('all') }}"
  strategy: "{{ lookup('config', 'DEFAULT_STRATEGY') | regex_replace('free|host_pinned', 'linear') }}"
  gather_facts: false
  vars:
    _status_fleet: "{{ ansible_play_hosts | map('extract', hostvars, '_status') | list }}"
    _status_path: "{{ [lookup('env', 'PWD') or playbook_dir, status_report | expanduser] | path_join }}"
  tasks:
    - name: Check the report's name  # noqa: run-once[task]
      ansible.builtin.fail:
        msg: status_report is {{ status_report }}. Give a path that ends in .html or .json.
      when: status_report is defined and status_report | string is not search('[.](html|json)$')
      run_once: true

    - name: Ask each device
      tcr.fleet.tcr_info:
        stats: true
        events: 30
      become: true
      ignore_unreachable: true
      ignore_errors: true
      register: _status_info

    - name: Sum it up
      ansible.builtin.set_fact:
        _status: "{{ inventory_hostname | tcr.fleet._summary(_status_info) }}"

    - name: Show the table  # noqa: run-once[task]
      ansible.builtin.debug:
        msg: "{{ _status_fleet | tcr.fleet._status_table }}"
      run_once: true

    - name: Write the report  # noqa: run-once[task]
      ansible.builtin.copy:
        content: "{{ _status_fleet | tcr.fleet._report(status_report) }}"
        dest: "{{ _status_path }}"
        mode: "0644"
      delegate_to: localhost
      vars:
        ansible_become: false
      changed_when: false
      diff: false
      when: status_report is defined
      run_once: true

    - name: Fail if no device has answered  # noqa: run-once[task]
      ansible.builtin.fail:
        msg: No device has answered.
      when: _status_fleet | selectattr('platform') | list | length == 0
      run_once: true
