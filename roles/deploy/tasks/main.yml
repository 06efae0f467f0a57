---
- name: Say that there is nothing to do
  ansible.builtin.debug:
    msg: This host has no deploy_images and no deploy_stacks. Their group_vars belong beside the inventory.
  when: deploy_images | length == 0 and deploy_stacks | length == 0

- name: Send the images
  ansible.builtin.import_tasks: images.yml
  when: deploy_state == 'present'

- name: Converge the stacks
  tcr.fleet.tcr_stack:
    name: "{{ _deploy_stack.name }}"
    networks: "{{ _deploy_stack.networks | default(omit) }}"
    containers: "{{ _deploy_stack.containers | default(omit) }}"
    version: "{{ _deploy_stack.version | default(omit) }}"
    history: "{{ _deploy_stack.history | default(omit) }}"
    rollback_window: "{{ _deploy_stack.rollback_window | default(omit) }}"
    state: "{{ _deploy_stack.state | default('present') if deploy_state == 'present' else 'absent' }}"
  loop: "{{ _deploy_order }}"
  loop_control:
    label: "{{ _deploy_stack.name }}"
  # A later stack may rely on an earlier one, so after a failure the rest are skipped.
  when:
    - item == _deploy_order[0] or not (deploy_stack_results is failed or deploy_stack_results is skipped)
    - deploy_state == 'absent' or deploy_image_results is reachable
  register: deploy_stack_results

- name: Remove the images
  ansible.builtin.include_tasks: images.yml
  when: deploy_state == 'absent'

- name: Prune old images
  tcr.fleet.tcr_prune:
    keep: "{{ deploy_keep }}"
    spare: "{{ deploy_image_results.results | default([])
      | map(attribute='image.id', default='') | select | list }}"
  when: deploy_prune is truthy(convert_bool=true)
