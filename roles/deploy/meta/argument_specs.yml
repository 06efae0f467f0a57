---
argument_specs:
  main:
    short_description: Bring a device's images and stacks in line with the inventory
    description:
      - Sends every image first, then converges each stack in the order listed. Needs root.
      - When the device lacks space, it prunes and tries again, first with O(deploy_keep), and then keeping only the
        listed images and those of containers and of stacks' histories.
    author:
      - The tcr.fleet maintainers (@tcr-fleet)
    options:
      deploy_images:
        description: Images to send. M(tcr.fleet.tcr_image) describes the options. Stacks pull any others.
        type: list
        elements: dict
        default: []
        options:
          name: {description: The name on the device., type: str}
          src: {description: The source., type: str}
          platform: {description: The platform that the image must be for., type: str}
          remote_src: {description: The source is on the device., type: bool}
          checksum: {description: The source's SHA-256., type: str}
          password: {description: A STIM's password., type: str}
          tls_verify: {description: Whether the registry needs a valid certificate., type: bool}
          auth_file: {description: A file with the registry's login., type: str}
          cert_dir: {description: A folder with the registry's CA., type: str}
          username: {description: The registry's user., type: str}
          registry_password: {description: The password of the registry's user., type: str}
          verify: {description: Hash the stored file., type: bool}
          volatile: {description: Keep it in RAM only., type: bool}
      deploy_stacks:
        description:
          - The applications. M(tcr.fleet.tcr_stack) describes the options.
          - One with C(project_src) or C(definition) is a Compose project, with those of M(tcr.fleet.tcr_compose).
        type: list
        elements: dict
        default: []
        options:
          name: {description: The stack's name. A project has one of its own., type: str}
          networks: {description: Its networks., type: list, elements: dict}
          containers: {description: Its containers., type: list, elements: dict}
          project_src: {description: A project's folder on the controller., type: str}
          project_name: {description: The same as C(name)., type: str}
          files: {description: Its Compose files., type: list, elements: str}
          definition: {description: The project itself., type: dict}
          env_files: {description: Its files of variables., type: list, elements: str}
          variables: {description: Its variables., type: dict}
          profiles: {description: Its active profiles., type: list, elements: str}
          services: {description: The only services to act on., type: list, elements: str}
          pull: {description: When its images are fetched., type: str}
          build: {description: When they are built., type: str}
          recreate: {description: Whether its containers are always replaced., type: str}
          remove_orphans: {description: 'Only V(true), which holds already.', type: bool}
          wait: {description: 'Only V(true), which holds already.', type: bool}
          wait_timeout: {description: Seconds for a service to become healthy., type: int}
          tls_verify: {description: Whether its registries need a valid certificate., type: bool}
          auth_file: {description: A file with their logins., type: str}
          version: {description: The release's label., type: raw}
          history: {description: How many earlier releases to keep., type: int}
          rollback_window: {description: Seconds in which the device goes back by itself., type: raw}
          state:
            description:
              - V(absent) retires this one stack, and V(restored) takes it back.
              - V(stopped) and V(restarted) are for a project.
            type: str
            choices: [present, absent, restored, stopped, restarted]
      deploy_state:
        description: V(absent) removes the listed stacks, last first, and then the listed images. Volumes stay.
        type: str
        choices: [present, absent]
        default: present
      deploy_prune:
        description: Run M(tcr.fleet.tcr_prune) at the end.
        type: bool
        default: false
      deploy_keep:
        description: How many versions of each image O(deploy_prune) keeps, beside those listed.
        type: int
        default: 2
