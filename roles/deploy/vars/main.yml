---
# The tasks loop over positions: Ansible prints a loop's items, and these hold passwords and env values.
_deploy_image: "{{ deploy_images[item] }}"
_deploy_stack: "{{ deploy_stacks[item] }}"
_deploy_order: "{{ range(deploy_stacks | length) | sort(reverse=deploy_state == 'absent') }}"
_deploy_sent: "{{ deploy_image_results.results | default([]) | map(attribute='image.id', default='') | select | list }}"
_deploy_may_retry: "{{ deploy_state == 'present' and (_deploy_retry | default(0) == 0 or ansible_check_mode) }}"
_deploy_images_lack_space: >-
  {{ deploy_image_results.results | default([]) | map(attribute='lacks_space', default=false) is any }}
_deploy_lacks_space: >-
  {{ _deploy_images_lack_space | bool
  or deploy_stack_results.results | default([]) | map(attribute='lacks_space', default=false) is any }}
