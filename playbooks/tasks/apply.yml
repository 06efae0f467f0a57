---
- name: Deploy
  ansible.builtin.import_role:
    name: tcr.fleet.deploy
