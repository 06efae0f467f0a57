---
# Looking first keeps a prepared device from fetching package lists over its metered link.
# A module would cost 130 kB for it.
- name: Look for the programs
  ansible.builtin.raw: >-
    for each in {{ (_device_packages | list + _device_inits + ['apt-get']) | join(' ') }}; do
    for home in /usr/local /usr ''; do ls -d $home/bin/$each $home/sbin/$each; done; done 2>/dev/null;
    ls -d /var/lib/tcr/runtime 2>/dev/null; true
  changed_when: false
  check_mode: false
  register: device_programs

- name: Install crun and nftables with apt
  ansible.builtin.apt:
    name: "{{ _device_lacks }}"
    install_recommends: false
    update_cache: true
  when: _device_lacks | length > 0 and 'apt-get' in _device_has and not ansible_check_mode

- name: Install crun and nftables with another package manager
  ansible.builtin.package:
    name: "{{ _device_lacks }}"
  when: _device_lacks | length > 0 and 'apt-get' not in _device_has and not ansible_check_mode

- name: Report what would be installed
  ansible.builtin.debug:
    msg: "{{ _device_lacks }}"
  changed_when: true
  when: _device_lacks | length > 0 and ansible_check_mode

- name: Install catatonit if it can be had, since only `init` needs it
  ansible.builtin.package:
    name: catatonit
  failed_when: false
  when: _device_has | intersect(_device_inits + ['runtime']) | length == 0
