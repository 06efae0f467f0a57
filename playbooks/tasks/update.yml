---
- name: Update the device
  block:
    - name: Update
      ansible.builtin.include_tasks: "{{ _rollout_change }}"

    - name: Note the result
      ansible.builtin.set_fact:
        _rollout: "{{ _rollout | tcr.fleet._updated(_rollout_batch, _rollout_results) }}"
  rescue:
    - name: Note the failure
      ansible.builtin.set_fact:
        _rollout: "{{ _rollout | tcr.fleet._failed(_rollout_batch, ansible_failed_result) }}"

    - name: See what it runs now
      ansible.builtin.include_tasks: look.yml
