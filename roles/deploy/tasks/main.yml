---
- name: Say that there is nothing to do
  ansible.builtin.debug:
    msg: This host has no deploy_images and no deploy_stacks. Their group_vars belong beside the inventory.
  when: deploy_images | length == 0 and deploy_stacks | length == 0

- name: Converge
  ansible.builtin.import_tasks: converge.yml

- name: Make room, and try again
  ansible.builtin.include_tasks: make_room.yml
  loop: "{{ [deploy_keep, 0] }}"
  loop_control:
    loop_var: _deploy_keep
    index_var: _deploy_retry
  when: _deploy_lacks_space | bool

- name: Remove the images
  ansible.builtin.include_tasks: images.yml
  when: deploy_state == 'absent'

- name: Prune old images
  tcr.fleet.tcr_prune:
    keep: "{{ deploy_keep }}"
    spare: "{{ _deploy_sent }}"
  when: deploy_prune is truthy(convert_bool=true)
  register: deploy_prune_result
