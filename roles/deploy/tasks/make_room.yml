---
- name: Prune to make room
  tcr.fleet.tcr_prune:
    keep: "{{ _deploy_keep }}"
    spare: "{{ _deploy_sent }}"
  when: _deploy_lacks_space | bool

- name: Converge again
  ansible.builtin.include_tasks: converge.yml
  when: _deploy_lacks_space | bool
