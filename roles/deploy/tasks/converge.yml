---
- name: Send the images
  ansible.builtin.import_tasks: images.yml
  when: deploy_state == 'present'

- name: Converge the stacks
  tcr.fleet.tcr_stack:
    name: "{{ _deploy_stack.name | default(omit) }}"
    _listed: "{{ _deploy_stack }}"
    state: "{{ _deploy_stack.state | default('present') if deploy_state == 'present' else 'absent' }}"
  loop: "{{ _deploy_order }}"
  loop_control:
    label: "{{ _deploy_stack.name | default(_deploy_stack.project_name) | default(_deploy_stack.project_src) }}"
  # A later stack may rely on an earlier one, so after a failure the rest are skipped.
  when:
    - item == _deploy_order[0] or not (deploy_stack_results is failed or deploy_stack_results is skipped)
    - item == _deploy_order[0] or not deploy_stack_results.lacks_space | default(false)
    - deploy_state == 'absent' or (deploy_image_results is reachable and not _deploy_images_lack_space | bool)
  register: deploy_stack_results
  failed_when:
    - deploy_stack_results is failed
    - not (deploy_stack_results.lacks_space | default(false) and _deploy_may_retry | bool)
