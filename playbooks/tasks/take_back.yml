---
- name: Restore the release that it had
  tcr.fleet.tcr_stack:
    name: "{{ item.name }}"
    version: "{{ item.version }}"
    state: restored
  loop: "{{ _rollout | tcr.fleet._to_take_back }}"
  register: _rollout_restored
  ignore_errors: true

- name: Note whether it went back
  ansible.builtin.set_fact:
    _rollout: "{{ _rollout | tcr.fleet._taken_back(_rollout_restored) }}"

- name: Look
  ansible.builtin.import_tasks: look.yml
