---
- name: Look at the device again
  tcr.fleet.tcr_info:
    events: 20
  register: _rollout_now
  ignore_errors: true

- name: Note what it shows
  ansible.builtin.set_fact:
    _rollout: "{{ _rollout | tcr.fleet._seen(_rollout_now) }}"
