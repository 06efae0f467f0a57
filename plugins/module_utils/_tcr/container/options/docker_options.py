"""Those options of docker_container that do nothing here. docs/from-docker.md has both tables, and a test compares.

Every task carries this file to the device, so it imports nothing.
"""

from __future__ import annotations

from typing import Any, NamedTuple


class Moot(NamedTuple):
    """An option whose effect holds already."""

    argument: dict[str, Any]
    holds_for: tuple[object, ...]  # empty for any value


def _moot(kind: str, *holds_for: object, **argument: object) -> Moot:
    return Moot({"type": kind, **argument}, holds_for)


_LOCAL_SOCKETS = [f"unix://{root}{run}/docker.sock" for root in ("/", "") for run in ("var/run", "run")]

MOOT = {
    "api_version": _moot("str", aliases=["docker_api_version"]),
    "command_handling": _moot("str", "correct"),
    "comparisons": _moot("dict"),
    "container_default_behavior": _moot("str", choices=["compatibility", "no_defaults"]),
    "debug": _moot("bool", False),
    "default_host_ip": _moot("str", "", "0.0.0.0"),
    "docker_host": _moot("str", *_LOCAL_SOCKETS, aliases=["docker_url"]),
    "exposed_ports": _moot("list", elements="str", aliases=["exposed", "expose"]),
    "ignore_image": _moot("bool", False),
    "image_comparison": _moot("str", choices=["desired-image", "current-image"]),
    "image_label_mismatch": _moot("str", "ignore"),
    "image_name_mismatch": _moot("str", choices=["recreate", "ignore"]),
    "kill_signal": _moot("str", "SIGKILL", "KILL", "9"),
    "networks_cli_compatible": _moot("bool", True),
    "oom_killer": _moot("bool", False),
    "output_logs": _moot("bool"),
    "paused": _moot("bool", False),
    "publish_all_ports": _moot("bool", False),
    "pull_check_mode_behavior": _moot("str", choices=["image_not_present", "always"]),
    "purge_networks": _moot("bool", True),
    "removal_wait_timeout": _moot("float"),
    "runtime": _moot("str", "runc", "crun"),
    "timeout": _moot("int"),
    "tls": _moot("bool", False),
    "use_ssh_client": _moot("bool", False),
    "userns_mode": _moot("str", "", "host"),
    "validate_certs": _moot("bool", False),
    "volume_driver": _moot("str", "local"),
}

_ROWS = {
    "blkio_weight device_read_bps device_write_bps device_read_iops device_write_iops": (
        "Remove it: there are no block I/O limits. `disk_limit` caps the writable layer."
    ),
    "cgroup_parent": "Remove it: each container has a cgroup of its own, with its own limits.",
    "command_handling": "Remove it, and give each argument as one item of a list, or all as one string.",
    "comparisons ignore_image purge_networks": (
        "Remove it: the whole spec is compared. To change only the state, leave `image` and the spec out."
    ),
    "cpuset_mems kernel_memory memory_swappiness oom_killer": (
        "Remove it, and use `memory`, `memory_swap`, `memory_reservation` or `oom_score_adj`."
    ),
    "debug": "Remove it: `actions` in the result lists the steps.",
    "default_host_ip": 'Put the address in each of `ports`, as in "127.0.0.1:8080:80".',
    "device_requests": "Name the GPU's nodes in `devices`, and put its libraries in the image.",
    "docker_host tls tls_hostname validate_certs use_ssh_client ca_path ca_cert tls_ca_cert cacert_path client_cert "
    "tls_client_cert cert_path client_key tls_client_key key_path": (
        "Remove it: there is no daemon to reach. Run the task on that host, or use `delegate_to`."
    ),
    "healthcheck.test_cli_compatible": 'To turn the image\'s check off, give `test: ["NONE"]`.',
    "image_label_mismatch": "Remove it: a container has only the `labels` of its task.",
    "kill_signal": "Use `stop_signal`, or `tcr kill -s` on the device.",
    "log_driver": "Use `file` or `memory`. Read the log with `tcr_info`, or have the application send its own.",
    "mounts.create_mountpoint": "Give the bind in `volumes`, which makes a missing folder.",
    "mounts.labels mounts.volume_driver mounts.volume_options volume_driver": (
        "A volume is a plain folder. Mount other storage on the device, and bind that."
    ),
    "mounts.non_recursive mounts.read_only_non_recursive mounts.read_only_force_recursive": (
        "Remove it: a bind takes what is mounted below it, and its flags hold there too."
    ),
    "mounts.tmpfs_options": "Use `noexec`, `nosuid` and `nodev` of the mount, or the option `tmpfs`.",
    "networks.driver_opts": "Remove it. `sysctls` has the settings of the container's links.",
    "networks.gw_priority": "List the network that is the way out first.",
    "networks.ipv6_address": "Give `ipv4_address`: the IPv6 address has the same host number in `subnet6`.",
    "networks_cli_compatible": "Remove it, and add `tcr_default` to `networks` if the container needs that too.",
    "paused": "Use `state: stopped`. An export by `tcr_volume` pauses a volume's users by itself.",
    "publish_all_ports": 'List the container\'s ports in `ports`, as in "80". Each gets a free host port.',
    "runtime": "Remove it: containers run with crun. `isolation: vm` gives one its own kernel.",
    "storage_opts": "Use `disk_limit`.",
    "userns_mode": "Remove it. `security_profile: maximum` gives a user namespace, and no other profile does.",
}
ADVICE = {name: advice for names, advice in _ROWS.items() for name in names.split()}
