---
requires_ansible: ">=2.16.0"
action_groups:
  tcr:
    - tcr_compose
    - tcr_container
    - tcr_exec
    - tcr_image
    - tcr_image_build
    - tcr_info
    - tcr_network
    - tcr_port
    - tcr_prune
    - tcr_runtime
    - tcr_snapshot
    - tcr_stack
    - tcr_volume
