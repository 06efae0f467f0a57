---
- name: Check that no two builds share a file
  ansible.builtin.assert:
    that: __build_host_files | unique | length == __build_host_files | length
    fail_msg: "Two builds share a file, among {{ __build_host_files | join(', ') }}. Set `file` on one image."
    quiet: true
  vars:
    __build_host_files: "{{ __build_host_jobs | map(attribute='file') | list }}"

- name: Build each image for each platform
  tcr.fleet.tcr_image_build:
    src: "{{ __build_host_image.src }}"
    dest: "{{ build_host_dir }}/{{ item.file }}"  # Its ending gives the format.
    platform: "{{ item.platform or omit }}"
    name: "{{ __build_host_image.name | default(omit) }}"
    compression: "{{ __build_host_image.compression | default(omit) }}"
    compression_level: "{{ __build_host_image.compression_level | default(omit) }}"
    password: "{{ __build_host_image.password | default(omit) }}"
    tls_verify: "{{ __build_host_image.tls_verify | default(omit) }}"
    cert_dir: "{{ __build_host_image.cert_dir | default(omit) }}"
    auth_file: "{{ __build_host_image.auth_file | default(omit) }}"
    username: "{{ __build_host_image.username | default(omit) }}"
    registry_password: "{{ __build_host_image.registry_password | default(omit) }}"
    force: "{{ __build_host_image.force | default(omit) }}"
  vars:
    __build_host_image: "{{ build_host_images[item.image] }}"
    ansible_python_interpreter: "{{ __build_host_python }}"
  # Check mode has installed nothing, so a bare host could not look at the sources.
  loop: "{{ __build_host_jobs if __build_host_is_ready or not (ansible_check_mode and __build_host_installs) else [] }}"
  loop_control:
    label: "{{ item.file }}"
  register: __build_host_builds

- name: Fetch the files to the controller
  ansible.builtin.fetch:
    src: "{{ item.dest }}"
    dest: "{{ build_host_fetch_dir }}/{{ item.dest | basename }}"
    flat: true
  loop: "{{ __build_host_builds.results if build_host_fetch_dir else [] }}"
  loop_control:
    label: "{{ item.dest | basename }}"
  register: __build_host_fetches

- name: List the results
  ansible.builtin.set_fact:
    build_host_results: "{{ (lookup('ansible.builtin.template', 'results.yml.j2') | from_yaml).results }}"
