---
- name: Let the batch soak
  ansible.builtin.pause:
    seconds: "{{ _rollout_settings.soak | int }}"
  when:
    - _rollout_settings.soak | int > 0
    - _rollout_fleet | selectattr('name', 'in', _rollout_batch.devices) | selectattr('has_changed') | list | length > 0

- name: Look
  ansible.builtin.import_tasks: look.yml
