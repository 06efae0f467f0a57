---
argument_specs:
  main:
    short_description: Prepare a device to run containers
    description:
      - Installs crun and nftables if they are missing, checks the kernel, and installs the runtime and its init files.
      - Also installs catatonit, for C(init), where the package manager can get it. Needs root.
    author:
      - The tcr.fleet maintainers (@tcr-fleet)
    options:
      device_install_packages:
        description: With V(false), for devices with no package manager, what is missing is only reported.
        type: bool
        default: true
