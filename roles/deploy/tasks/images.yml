---
- name: Make each image {{ deploy_state }}
  tcr.fleet.tcr_image:
    name: "{{ _deploy_image.name | default(omit) }}"
    src: "{{ _deploy_image.src | default(omit) }}"
    platform: "{{ _deploy_image.platform | default(omit) }}"
    remote_src: "{{ _deploy_image.remote_src | default(omit) }}"
    checksum: "{{ _deploy_image.checksum | default(omit) }}"
    password: "{{ _deploy_image.password | default(omit) }}"
    tls_verify: "{{ _deploy_image.tls_verify | default(omit) }}"
    auth_file: "{{ _deploy_image.auth_file | default(omit) }}"
    cert_dir: "{{ _deploy_image.cert_dir | default(omit) }}"
    username: "{{ _deploy_image.username | default(omit) }}"
    registry_password: "{{ _deploy_image.registry_password | default(omit) }}"
    verify: "{{ _deploy_image.verify | default(omit) }}"
    volatile: "{{ _deploy_image.volatile | default(omit) }}"
    state: "{{ deploy_state }}"
  loop: "{{ range(deploy_images | length) | list }}"
  loop_control:
    label: "{{ _deploy_image.name | default(_deploy_image.src) }}"
  register: deploy_image_results
  failed_when:
    - deploy_image_results is failed
    - not (deploy_image_results.lacks_space | default(false) and _deploy_may_retry | bool)
