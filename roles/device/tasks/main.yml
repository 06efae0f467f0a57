---
- name: Install what the device lacks
  ansible.builtin.import_tasks: packages.yml
  when: device_install_packages is truthy(convert_bool=true)

- name: Check the kernel and install the runtime
  tcr.fleet.tcr_runtime:
