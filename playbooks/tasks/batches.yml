---
# Ansible has no `while`. Doubling keeps both the depth of includes and the rounds with nothing to do few.
- name: Go through some batches
  ansible.builtin.include_tasks: batch.yml
  loop: "{{ range(_rollout_rounds | default(1) | int) | list }}"
  loop_control:
    loop_var: _rollout_round

- name: See whether there are more  # noqa: run-once[task]
  ansible.builtin.set_fact:
    _rollout_batch: "{{ _rollout_next }}"
    _rollout_rounds: "{{ 2 * (_rollout_rounds | default(1) | int) }}"
  run_once: true

- name: Go on
  ansible.builtin.include_tasks: batches.yml
  when: _rollout_batch.devices | length > 0
