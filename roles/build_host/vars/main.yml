---
__build_host_requirements:
  jsonschema: jsonschema>=4.0
  pyzstd: pyzstd>=0.15
  xxhash: xxhash>=3.0
  nacl: PyNaCl>=1.4

__build_host_packages:
  skopeo: skopeo
  mksquashfs: squashfs-tools
  ensurepip: python3-venv

# `-e NAME=VALUE` gives text. These read it as the role's argument spec does.
__build_host_installs: "{{ build_host_install is truthy(convert_bool=true) }}"
__build_host_kit_sources: >-
  {{ build_host_vm_kit_sources.split(',') | select | list if build_host_vm_kit_sources is string
     else build_host_vm_kit_sources }}

# Only STIM files have a password, and only they need PyNaCl.
__build_host_modules: >-
  {{ ['jsonschema', 'pyzstd', 'xxhash']
     + (['nacl'] if build_host_images | selectattr('password', 'defined') | list else []) }}
__build_host_venv_python: "{{ build_host_venv }}/bin/python"
__build_host_missing: "{{ __build_host_probe.stdout | from_json }}"
__build_host_missing_packages: "{{ __build_host_missing.tools | map('extract', __build_host_packages) | list }}"
__build_host_needs_become: "{{ ansible_facts['user_uid'] != 0 }}"
__build_host_is_ready: "{{ not (__build_host_missing.tools or __build_host_missing.libraries) }}"
__build_host_python: >-
  {{ __build_host_missing.python if __build_host_installs or not __build_host_missing.libraries
     else ansible_facts['python']['executable'] }}
__build_host_jobs: "{{ (lookup('ansible.builtin.template', 'jobs.yml.j2') | from_yaml).jobs }}"

__build_host_kit_packages:
  amd64: [qemu-system-x86]
  arm64: [qemu-system-arm]
  all: [busybox-static, crun, e2fsprogs, kmod, libpython3-stdlib, python3-minimal]
__build_host_kit_command:
  - unshare
  - --mount
  - mmdebstrap
  - --mode=root
  - --variant=essential
  - --architectures={{ build_host_vm_kit_arch }}
  - --include={{ (__build_host_kit_packages.all + __build_host_kit_packages[build_host_vm_kit_arch]) | join(',') }}
  - --dpkgopt=path-exclude=/usr/share/doc/*
  - --dpkgopt=path-exclude=/usr/share/locale/*
  - --dpkgopt=path-exclude=/usr/share/man/*
  - --customize-hook={{ __build_host_kit_work.path }}/customize.sh "$1" linux-image-cloud-{{ build_host_vm_kit_arch }}
  - bookworm
  - "{{ __build_host_kit_work.path }}/root.tar"
