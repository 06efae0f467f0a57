---
- name: Choose the stacks to take back
  ansible.builtin.set_fact:
    _rollback: "{{ _rollout_before | tcr.fleet._to_restore(_rollback_listed, rollback_version | default('')) }}"
  vars:
    _rollback_listed: "{{ deploy_stacks | default([]) | tcr.fleet._stack_names(inventory_dir | default('')) }}"

- name: Say why it cannot go back
  ansible.builtin.fail:
    msg: "{{ _rollback.problem }}"
  when: _rollback.problem | length > 0

- name: Restore the stacks
  tcr.fleet.tcr_stack:
    name: "{{ item.name }}"
    version: "{{ item.version }}"
    state: restored
  loop: "{{ _rollback.stacks }}"
  register: deploy_stack_results
