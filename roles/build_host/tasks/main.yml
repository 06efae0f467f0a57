---
- name: Find the build host's Python, user and package manager
  ansible.builtin.setup:
    gather_subset: ["!all", "!min", python, user, pkg_mgr]
  when: "['python', 'user_uid', 'pkg_mgr'] is not subset(ansible_facts.keys() | list)"

- name: Refuse a Python that is too old
  ansible.builtin.fail:
    msg: >-
      A build needs Python 3.9 or newer, and {{ ansible_facts['python']['executable'] }} is older.
      Install the system's package of a newer one, and name it in ansible_python_interpreter.
  when: ansible_facts['python']['version_info'][:2] < [3, 9]

- name: Install what is missing
  ansible.builtin.import_tasks: install.yml

- name: Build the images
  ansible.builtin.import_tasks: build.yml

- name: Build the guest kit for virtual machines
  ansible.builtin.include_tasks: vm_kit.yml
  when: build_host_vm_kit | length > 0
