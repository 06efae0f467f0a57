---
# ansible-playbook -i INVENTORY tcr.fleet.rollback -e rollback_version=VERSION
# Takes the fleet to a version that its devices have kept, in the batches of tcr.fleet.rollout.
- name: Roll back
  ansible.builtin.import_playbook: rollout.yml
  vars:
    _rollout_goes_back: true
