---
_device_packages: {crun: crun, nft: nftables}
_device_inits: [catatonit, tini-static, docker-init]
_device_has: "{{ device_programs.stdout_lines | map('trim') | map('basename') | list }}"
_device_lacks: "{{ _device_packages | reject('in', _device_has) | map('extract', _device_packages) | list }}"
