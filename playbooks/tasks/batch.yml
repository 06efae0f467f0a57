---
- name: Choose the next batch  # noqa: run-once[task]
  ansible.builtin.set_fact:
    _rollout_batch: "{{ _rollout_next }}"
  run_once: true

- name: Update the batch
  ansible.builtin.include_tasks: update.yml
  when: inventory_hostname in _rollout_batch.devices

- name: Watch what has been updated
  ansible.builtin.include_tasks: watch.yml
  when:
    - _rollout_batch.devices | length > 0
    - _rollout.is_touched and _rollout.result in ['updated', 'lost']
    - not ansible_check_mode
