---
- name: Look for the programs and libraries that a build needs
  ansible.builtin.command:
    argv: "{{ [ansible_facts['python']['executable'], '-', __build_host_venv_python] + __build_host_modules }}"
    stdin: "{{ lookup('ansible.builtin.file', 'find_missing.py') }}"
  register: __build_host_probe
  changed_when: false
  check_mode: false

- name: Install the missing programs with apt
  ansible.builtin.apt:
    name: "{{ __build_host_missing_packages }}"
    update_cache: true
    install_recommends: false
  become: "{{ __build_host_needs_become }}"
  when: __build_host_installs and __build_host_missing.tools | length > 0 and ansible_facts['pkg_mgr'] == 'apt'

- name: Install the missing programs
  ansible.builtin.package:
    name: "{{ __build_host_missing_packages }}"
  become: "{{ __build_host_needs_become }}"
  when: __build_host_installs and __build_host_missing.tools | length > 0 and ansible_facts['pkg_mgr'] != 'apt'

# Distributions forbid pip in their own Python, and not all of them package these libraries.
- name: Install the missing libraries into a virtual environment
  ansible.builtin.pip:
    name: "{{ __build_host_missing.libraries | map('extract', __build_host_requirements) | list }}"
    virtualenv: "{{ build_host_venv }}"
    virtualenv_command: "{{ ansible_facts['python']['executable'] | quote }} -m venv"
  when: __build_host_installs and __build_host_missing.libraries | length > 0
