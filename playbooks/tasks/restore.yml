---
- name: Read the projects' names
  tcr.fleet.tcr_stack:
    name: "{{ deploy_stacks[item].name | default(omit) }}"
    _listed: "{{ deploy_stacks[item] }}"
    _only_name: true
  loop: "{{ range(deploy_stacks | default([]) | length) | list }}"
  register: _rollback_named

- name: Choose the stacks to take back
  ansible.builtin.set_fact:
    _rollback: "{{ _rollout_before | tcr.fleet._to_restore(_rollback_listed, rollback_version | default('')) }}"
  vars:
    _rollback_listed: "{{ _rollback_named.results | default([]) | map(attribute='name') | list }}"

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
