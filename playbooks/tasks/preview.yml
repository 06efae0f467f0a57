---
- name: Try it in check mode
  check_mode: true
  diff: false
  vars:
    _rollout_is_previewing: true
  block:
    - name: Preview
      ansible.builtin.include_tasks: "{{ _rollout_change }}"

    - name: Note what it would run
      ansible.builtin.set_fact:
        _rollout: "{{ _rollout | tcr.fleet._previewed(_rollout_results) }}"
  rescue:
    - name: Leave the failure to its batch
      ansible.builtin.set_fact:
        _rollout: "{{ _rollout }}"
