# Copyright: The tcr.fleet maintainers
# GNU General Public License v3.0+ (see LICENSE or https://www.gnu.org/licenses/gpl-3.0.txt)

from __future__ import annotations


class ModuleDocFragment:
    DOCUMENTATION = r"""
options:
  name:
    description: The container's name, by which the others on its network resolve it.
    type: str
    required: true
  image:
    description:
      - A name, id or digest; or a file on the controller or a skopeo reference, as in M(tcr.fleet.tcr_image).
      - With it, the task is the container's whole spec, and an option that is taken away returns to its default.
      - A task with no other option of the spec, and with C(restart=true) or C(state=stopped), keeps the spec that the
        container has. So a handler can name the image.
      - Without it, only the state changes, and the options of the spec are refused.
    type: str
  platform:
    description:
      - The platform that the image must be for, such as V(linux/arm64). If the device has only another's, it is pulled.
      - A 64-bit kernel under a 32-bit system runs 64-bit images too. A platform that the kernel cannot run is refused.
      - The container is replaced only if that gives it another image.
    type: str
    version_added: 0.2.0
  pull:
    description:
      - When the controller fetches the image and sends it, V(missing) (the default), V(always) or V(never).
      - As in docker_container, V(true) is V(always) and V(false) is V(missing).
    type: raw
  tls_verify:
    description: For a pull, whether the registry must have a valid certificate.
    type: bool
  auth_file:
    description: For a pull, a file on the controller with the registry's login.
    type: path
    aliases: [authfile]
  state:
    description:
      - V(healthy) is V(started), and then waits for the health check. With no check, a container that the task
        has started must stay up as for C(min_uptime). An exit meanwhile fails the task.
      - V(completed) is for a job. The task runs it to its end, and fails unless the exit code is 0. It runs again only
        when its spec or image changes, with C(restart=true), or after a C(tcr start) of it has failed; never at boot.
      - V(present) creates the container without starting it, and leaves one that runs running.
      - What is V(stopped) stays stopped through a reboot.
    type: str
    default: started
    choices: [started, healthy, completed, stopped, present, absent]
  restart:
    description: Stop and start the container, even if nothing has changed. It is waited for as a replacement is.
    type: bool
  recreate:
    description: Replace the container, even if nothing has changed.
    type: bool
  rollback:
    description:
      - By default, a service is replaced only by a container that becomes healthy or stays up; see C(min_uptime).
        Otherwise the old one comes back, and the task fails with the new one's output.
      - With V(false), the new container is kept whatever happens, and is not waited for.
    type: bool
  min_uptime:
    description:
      - Seconds that the container must stay up for the task to succeed.
      - When it is left out, a first start outside a stack is not waited for, and one with a health check must only
        become healthy. Any other must stay up until its CPU and I/O have been quiet for a second, 31 s at most.
      - With V(0) and no health check, it may also end with exit code 0.
    type: float
  may_exit:
    description:
      - With no health check, it may end with exit code 0 in place of staying up.
      - If it replaces one that was up, that holds only with the restart policy V(always) or V(unless-stopped).
      - Unlike a job, it is started again by each task that finds it stopped.
    type: bool
    version_added: 0.2.0
  healthy_wait_timeout:
    description:
      - Seconds to wait for a container to become healthy, 300 by default; for a job to end, 3600. V(0) waits for ever.
    type: float
  force_kill:
    description: When this task stops the container, use SIGKILL at once.
    type: bool
    aliases: [forcekill]
  keep_volumes:
    description: With V(false), unnamed volumes go when the container is removed or replaced. Named ones always stay.
    type: bool
  env_file:
    description:
      - A file of C(KEY=value) lines on the device, or a list of such files. C(env) wins over it.
      - It is compared by content. UTF-8 and UTF-16 are read, with any line ending. Quotes are part of the value.
    type: raw
  network_mode:
    description: Docker's spelling of C(network).
    type: str
  networks:
    description:
      - The networks to join, each with its own address and aliases. The top-level C(aliases) hold on all of them.
      - Names resolve on each, in this order. The way out, and in for C(ports), is the first that is not internal.
    type: list
    elements: dict
    suboptions:
      name:
        description: The network.
        type: str
        required: true
      ipv4_address:
        description: A static address.
        type: str
      mac_address:
        description: A static MAC address.
        type: str
      aliases:
        description: More DNS names on this network. They change in place.
        type: list
        elements: str
      links:
        description: The same as the container's C(links).
        type: list
        elements: str
        version_added: 0.2.0
  labels:
    description: Notes of your own, which M(tcr.fleet.tcr_info) returns. It changes in place.
    type: dict
    aliases: [label]
  command:
    description:
      - A list of arguments, or a string that is split as a shell would split it. No shell runs it.
      - Left out, the image's command is used. An empty list clears it, if there is an entrypoint to run.
    type: raw
  entrypoint:
    description:
      - Replaces the image's entrypoint, and with it the image's command. An empty list only clears the entrypoint.
    type: raw
  env:
    description:
      - Environment variables. Values must be text or whole numbers, so quote V(yes) and V(1.10).
      - They never appear in diffs, results or the device's syslog.
    type: dict
  user:
    description:
      - V(user), V(uid), V(user:group) or V(uid:gid), in quotes. The image has the names and the default.
    type: str
  groups:
    description: More groups for the process, by name or number.
    type: list
    elements: str
    aliases: [group_add]
  working_dir:
    description: The folder in which the process starts.
    type: str
    aliases: [workdir]
  hostname:
    description: The default is the container's id.
    type: str
  domainname:
    description: Its domain, for C(hostname -f).
    type: str
    version_added: 0.2.0
  tty:
    description: Give the process a terminal.
    type: bool
  interactive:
    description: Keep its standard input open, so that a shell or C(cat) does not end.
    type: bool
    version_added: 0.2.0
  init:
    description: Run a small init as PID 1, which reaps zombies and passes signals on. The device needs catatonit.
    type: bool
  handoff_init:
    description:
      - Run the image's own init as PID 1, by its path or with V(auto), and stop it with the signal that it expects.
      - systemd also gets the tmpfs mounts and the cgroup that it needs.
    type: str
  auto_remove:
    description: Remove the container and its unnamed volumes when it ends.
    type: bool
    aliases: [rm]
  scripts:
    description:
      - Scripts to put first on C(PATH), as a mapping of name to text. Text without C(#!) runs with C(/bin/sh).
    type: dict
  files:
    description:
      - Files and folders from the controller, mounted read-only. They are part of the spec, so a change replaces the
        container, and a rollback or a reboot brings the right content back.
      - Only content that the device lacks is sent. A container may have 64 MiB in 10,000 files.
    type: list
    elements: dict
    version_added: 0.2.0
    suboptions:
      dest:
        description: The path in the container. A folder hides what the image has there.
        type: str
        required: true
      content:
        description: The file's text. A list or a mapping is written as JSON.
        type: raw
      src:
        description:
          - A file or folder, found as M(ansible.builtin.copy) finds it, or else beside the inventory or in the current
            folder. Links are followed, and vaults are decrypted.
        type: str
      template:
        description:
          - Render C(src) as M(ansible.builtin.template) would. In a folder, that is every file, and C(.j2) is taken off
            their names.
        type: bool
      mode:
        description: In octal and in quotes. The default is V(0644), or V(0755) for an executable C(src).
        type: raw
      owner:
        description: A name in the image, or a number. The default is the container's user.
        type: str
      group:
        description: Likewise. The default is the owner's group.
        type: str
  secrets:
    description:
      - A mapping of name to text, 512 KiB in all. Each is the file C(/run/secrets/NAME), which only the container's
        user can read, unless C(secret_options) says otherwise. A change replaces the container.
      - No result or diff shows a value or its hash.
    type: dict
    version_added: 0.2.0
  secret_options:
    description: For those C(secrets) that need another place, owner or mode.
    type: list
    elements: dict
    version_added: 0.2.0
    suboptions:
      name:
        description: The secret.
        type: str
        required: true
      dest:
        description: The path in the container.
        type: str
      base64:
        description: The secret is given in base64, and the file gets the bytes.
        type: bool
      mode:
        description: In octal and in quotes. The default is V(0400).
        type: raw
      owner:
        description: A name in the image, or a number. The default is the container's user.
        type: str
      group:
        description: Likewise. The default is the owner's group.
        type: str
  ca_certificates:
    description:
      - Certificates to add to the image's trust store. Each is a PEM file on the device, PEM text, or V(host) for
        all that the device trusts. They are compared by content.
    type: list
    elements: str
  read_only:
    description: Make the root filesystem read-only.
    type: bool
  volumes:
    description:
      - Each is C(source:target[:options]). A source is a path on the device or the name of a volume; either is made
        if missing. A path that was a file, or was on a disk that is not mounted now, is not made; at boot, the
        container waits for it.
      - A task restarts a container whose file or folder has been replaced, as by M(ansible.builtin.copy).
      - The options are V(ro), V(rw), V(noexec), V(nosuid), V(nodev), V(nocopy) for volumes and V(rslave) for paths.
        V(z) and V(Z) need nothing unless SELinux is enforcing, and are then refused.
      - Docker's socket is left out with a warning, unless the device has one.
    type: list
    elements: str
    aliases: [volume]
  mounts:
    description: Mounts in long form. A path that is missing is an error.
    type: list
    elements: dict
    suboptions:
      type:
        description: V(disk) mounts a filesystem from a file or a block device.
        type: str
        default: volume
        choices: [volume, bind, tmpfs, disk]
      source:
        description: A volume's name, or a path on the device.
        type: str
      target:
        description: The path in the container.
        type: str
        required: true
      read_only:
        description: Refuse writes.
        type: bool
      noexec:
        description: Refuse to run programs. The default for a tmpfs.
        type: bool
      nosuid:
        description: Ignore setuid bits. The default for a tmpfs.
        type: bool
      nodev:
        description: Refuse to open device nodes. The default for a tmpfs.
        type: bool
      no_copy:
        description: Do not fill a new volume from the image.
        type: bool
      subpath:
        description: Mount only this folder of a volume. It is made if missing.
        type: str
        version_added: 0.2.0
      consistency:
        description: It needs nothing, since on Linux every mount is consistent.
        type: str
        choices: [default, consistent, cached, delegated]
        version_added: 0.2.0
      propagation:
        description:
          - For a bind, V(rslave) and V(slave) show what the device mounts there later, and the others do not.
          - Later mounts keep their own flags, so they may be writable under a read-only bind.
        type: str
        choices: [private, rprivate, slave, rslave]
      tmpfs_size:
        description: Such as V(16m).
        type: str
      tmpfs_mode:
        description: In octal and in quotes, such as V(1777).
        type: raw
      filesystem:
        description: Of a disk. It is probed when left out.
        type: str
        aliases: [fstype]
  volumes_from:
    description:
      - Each is C(container[:ro]). This one gets that one's volumes, binds and C(files), as they are at this task.
      - Its own mounts count first.
    type: list
    elements: str
    version_added: 0.2.0
  tmpfs:
    description:
      - A list of C(target[:options]), such as V(/run:size=16m,mode=755), or a mapping of target to options.
      - It is C(noexec), C(nosuid) and C(nodev) unless the options say V(exec), V(suid) or V(dev).
    type: raw
  devices:
    description:
      - Each is C(source[:target][:rwm]). A source is a node, a link such as C(/dev/serial/by-id/...), or a folder
        of nodes.
      - It is looked up at each start, and a task restarts a container whose adapter has come back under other
        numbers.
    type: list
    elements: str
    aliases: [device]
  device_cgroup_rules:
    description: Classes of devices to allow, such as V(c 188:* rwm), for adapters that come and go.
    type: list
    elements: str
    aliases: [device_cgroup_rule]
  shm_size:
    description: The size of C(/dev/shm), V(64m) by default.
    type: str
  disk_limit:
    description: A cap on the writable layer, such as V(100m). Volumes do not count. The device needs mkfs.ext4.
    type: str
  network:
    description:
      - A network's name, V(host) or V(none). The default, V(tcr_default), is made on first use.
      - With V(container:NAME) it has that container's links, names and C(ports), and restarts with each new run of it.
      - A list of names is short for C(networks).
    type: raw
    aliases: [net]
  ip:
    description:
      - A static IPv4 address. Otherwise the container gets the lowest free one, and keeps it.
      - One that the same task frees is taken last.
    type: str
  mac_address:
    description: A static MAC address. The default follows from the IP address.
    type: str
  aliases:
    description: More DNS names within the network. It changes in place.
    type: list
    elements: str
    aliases: [network_aliases]
  ports:
    description:
      - Each is C([[host_ip:]host_port:]container_port[/tcp|udp|both]), in quotes. Ports may be ranges.
      - With no host port, the device chooses a free one from 61000 on, and keeps it through replacements and reboots.
      - A port that another container or a service of the device holds is refused. It changes in place.
    type: list
    elements: raw
    aliases: [published_ports, publish]
  etc_hosts:
    description: Names to add to C(/etc/hosts), each with its address or with V(host-gateway) for the device.
    type: dict
    aliases: [add_hosts]
  dns_servers:
    description: Where this container's queries for other names go.
    type: list
    elements: str
    aliases: [dns]
  dns_search_domains:
    description: The default is the device's search list.
    type: list
    elements: str
    aliases: [dns_search]
  dns_opts:
    description: Options for its C(resolv.conf), such as V(timeout:2).
    type: list
    elements: str
    aliases: [dns_option]
    version_added: 0.2.0
  links:
    description:
      - Each is C(container[:alias]), of a container on one of its networks. The alias resolves for this one alone.
      - That container is a dependency too. Docker's variables, such as C(DB_PORT), are not set.
    type: list
    elements: str
    version_added: 0.2.0
  pid_mode:
    description:
      - V(host) shows it the device's processes, and V(container:NAME) that container's. The default is V(private).
      - One that joins another's namespace depends on it, and restarts with each new run of it.
    type: str
    aliases: [pid]
    version_added: 0.2.0
  ipc_mode:
    description:
      - V(host) shares IPC and C(/dev/shm) with the device, and V(container:NAME) with a container that has
        V(shareable). The default is V(private).
    type: str
    aliases: [ipc]
    version_added: 0.2.0
  uts:
    description: With V(host), its host name is the device's, and follows that. The default is V(private).
    type: str
    version_added: 0.2.0
  cgroupns_mode:
    description: With V(host), it sees its cgroup's whole path. The default is V(private).
    type: str
    aliases: [cgroupns]
    version_added: 0.2.0
  memory:
    description: The memory limit, such as V(64m). It changes in place.
    type: str
  memory_swap:
    description:
      - Memory and swap together, or V(-1) for any amount of swap. The default is twice C(memory). It changes in
        place.
    type: str
  memory_reservation:
    description: Memory that is taken from it last when the device runs short. It changes in place.
    type: str
    version_added: 0.2.0
  oom_score_adj:
    description: From -1000 to 1000. The higher, the sooner it is killed when the device runs out of memory.
    type: int
    version_added: 0.2.0
  cpus:
    description: How many CPUs' worth of time it may use, such as V(0.5). It changes in place.
    type: float
  cpu_period:
    description: The microseconds in which C(cpu_quota) counts, 100000 by default. It changes in place.
    type: int
    version_added: 0.2.0
  cpu_quota:
    description: The microseconds of CPU that it may use in each period, in place of C(cpus). It changes in place.
    type: int
    version_added: 0.2.0
  cpu_shares:
    description: Its weight when CPUs are busy, in proportion. An ordinary container has 1024. It changes in place.
    type: int
  cpuset_cpus:
    description: The CPUs that it may run on, such as V(0,2-3). It changes in place.
    type: str
  pids_limit:
    description: The most processes and threads that it may have. It changes in place.
    type: int
  ulimits:
    description: Each is C(name:soft[:hard]), such as V(nofile:1024:4096).
    type: list
    elements: str
    aliases: [ulimit]
  sysctls:
    description:
      - Kernel settings that are the container's own, under C(net), C(fs.mqueue) and the IPC ones of C(kernel).
    type: dict
    aliases: [sysctl]
  capabilities:
    description:
      - Capabilities to add to Docker's default 14, or V(ALL). Those named here also reach a user other than root.
    type: list
    elements: str
    aliases: [cap_add]
  cap_drop:
    description: Capabilities to take away, or V(ALL).
    type: list
    elements: str
  privileged:
    description: All capabilities and devices, and no seccomp filter. The container then has the run of the device.
    type: bool
  security_opts:
    description:
      - V(no-new-privileges), V(seccomp=unconfined), or V(seccomp=PATH) for a profile in Docker's format on the
        device.
      - V(systempaths=unconfined) shows C(/sys/firmware) and the parts of C(/proc) that are hidden or read-only. A bind
        on one of them shows that alone.
    type: list
    elements: str
    aliases: [security_opt]
  security_profile:
    description:
      - V(restricted) has no new privileges, no capabilities unless listed, nosuid and nodev mounts, and a PID
        limit. It shares no namespace but the network's.
      - V(maximum) adds a user namespace, a read-only root, a tighter seccomp list, memory, CPU and file limits, and
        no traffic to the device or to other containers.
    type: str
    choices: [default, restricted, maximum]
  isolation:
    description:
      - V(vm) runs the same image in a QEMU microVM, behind its own kernel. Limits then change only by replacement.
      - It refuses C(devices), C(device_cgroup_rules), C(memory_swap), C(memory_reservation), C(tty), C(interactive),
        C(subpath), shared namespaces, several networks and the V(maximum) profile.
    type: str
    choices: [container, vm]
  vm:
    description: For C(isolation=vm).
    type: dict
    suboptions:
      kit:
        description:
          - The guest kit on the controller, which the role tcr.fleet.build_host makes. It is sent as an image is.
          - Or the name of one that is on the device already, V(tcr-vm-kit).
        type: str
      accel:
        description: V(kvm) is the default. V(tcg) is software emulation for tests, and no security boundary.
        type: str
        choices: [kvm, tcg]
  restart_policy:
    description:
      - What happens when the process ends, V(no) by default. Restarts back off from 0.1 s to 60 s.
      - Under any policy, a container that was running when the device went down is started at boot. It changes in
        place.
    type: str
    choices: ["no", on-failure, always, unless-stopped]
  restart_retries:
    description: With V(on-failure), the most restarts. The default is no limit. It changes in place.
    type: int
  stop_signal:
    description: A name or number. The default is the image's, else SIGTERM.
    type: str
  stop_timeout:
    description:
      - Seconds between the stop signal and SIGKILL, 10 by default. Without C(image), it is for this stop alone.
      - It changes in place.
    type: int
  healthcheck:
    description: What is left out comes from the image's check, else from Docker's defaults.
    type: dict
    suboptions:
      test:
        description:
          - A shell command, or a list that begins with V(CMD) or V(CMD-SHELL). V([NONE]) turns the check off.
        type: raw
      interval:
        description: Such as V(30s), the default.
        type: str
      timeout:
        description: The default is V(30s).
        type: str
      start_period:
        description: A time after the start in which failures do not count.
        type: str
      start_interval:
        description: The longest pause between checks until the first passes, V(1s) by default.
        type: str
      retries:
        description: Failures in a row that make it unhealthy, 3 by default.
        type: int
      test_cli_compatible:
        description: It needs nothing, since without C(test) the image's is used. Only there is V(false) refused.
        type: bool
        version_added: 0.2.0
  on_unhealthy:
    description: V(restart) restarts a container that has become unhealthy.
    type: str
    choices: [none, restart]
  log_driver:
    description:
      - Output goes to flash with V(file) (the default), to RAM with V(memory), or nowhere. Docker's two names mean
        V(file).
    type: str
    choices: [file, memory, none, json-file, local]
  log_options:
    description: C(max-size) (V(512k)) and C(max-file) (V(2)).
    type: dict
    aliases: [log_opt]
  update_order:
    description:
      - With V(stop-first), the default, the old container is stopped before its replacement starts.
      - With V(start-first), the new one starts beside it, on another address. Ports and names move once it has proved
        itself and listens, and the old one is then stopped. C(restart) alone is still a stop and a start.
      - It refuses a static C(ip) or C(mac_address), C(devices), a writable disk and a namespace that it joins.
    type: str
    choices: [stop-first, start-first]
    version_added: 0.2.0
  depends_on:
    description: Containers that start before this one and stop after it. A health check or a job is waited for.
    type: list
    elements: str
    aliases: [requires]
"""
