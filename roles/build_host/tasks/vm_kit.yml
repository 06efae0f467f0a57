---
- name: Look for the guest kit and for mmdebstrap
  ansible.builtin.stat:
    path: "{{ item }}"
    get_checksum: false
  loop: ["{{ build_host_vm_kit }}", /usr/bin/mmdebstrap]
  register: __build_host_kit_found

- name: Report that the guest kit would be built
  ansible.builtin.debug:
    msg: "{{ build_host_vm_kit }}"
  changed_when: true
  when: ansible_check_mode and not __build_host_kit_found.results[0].stat.exists

- name: Build the guest kit
  when: not ansible_check_mode and not __build_host_kit_found.results[0].stat.exists
  block:
    - name: Install mmdebstrap
      ansible.builtin.apt:
        name: mmdebstrap
        update_cache: true
        install_recommends: false
      become: "{{ __build_host_needs_become }}"
      when: __build_host_installs and not __build_host_kit_found.results[1].stat.exists

    - name: Make a work folder
      ansible.builtin.tempfile:
        state: directory
        path: /var/tmp
        prefix: tcr-kit-
      register: __build_host_kit_work

    - name: Copy the kit's scripts there
      ansible.builtin.copy:
        src: vm_kit/
        dest: "{{ __build_host_kit_work.path }}"
        mode: "0755"

    - name: Install Debian's packages into a tar
      ansible.builtin.command:
        argv: "{{ __build_host_kit_command + __build_host_kit_sources }}"
        creates: "{{ __build_host_kit_work.path }}/root.tar"
      become: "{{ __build_host_needs_become }}"

    - name: Pack it as an image
      tcr.fleet.tcr_image_build:
        src: "{{ __build_host_kit_work.path }}/root.tar"
        dest: "{{ build_host_vm_kit }}"
        name: tcr-vm-kit:latest
        platform: "linux/{{ build_host_vm_kit_arch }}"
        format: sqfs
      vars:
        ansible_python_interpreter: "{{ __build_host_python }}"
  always:
    - name: Remove the work folder
      ansible.builtin.file:
        path: "{{ __build_host_kit_work.path }}"
        state: absent
      when: __build_host_kit_work.path is defined
