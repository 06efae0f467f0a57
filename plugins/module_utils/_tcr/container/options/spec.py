"""What a container is asked to be. Each option is declared here once; its argument spec, parser, comparison, diff
and update-or-replace rule all come from that line.

Every task carries this file to the device, so it imports no parser, and names each from parsers/by_name.py.
"""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

from .docker_options import MOOT

STR, BOOL, INT, FLOAT, DICT, RAW = ({"type": kind} for kind in ("str", "bool", "int", "float", "dict", "raw"))
STRS, RAWS = ({"type": "list", "elements": kind} for kind in ("str", "raw"))
SECRETS = "/run/secrets"
START_FIRST = "start-first"
JOINED = "container:"  # and the name of the one whose namespace it is


def _one_of(*choices: str) -> dict[str, Any]:
    return {**STR, "choices": list(choices)}


_MOUNT = {
    "type": "list",
    "elements": "dict",
    "options": {
        "type": {**_one_of("volume", "bind", "tmpfs", "disk"), "default": "volume"},
        "source": STR,
        "target": {**STR, "required": True},
        "read_only": BOOL,
        "noexec": BOOL,
        "nosuid": BOOL,
        "nodev": BOOL,
        "no_copy": BOOL,
        "subpath": STR,
        "consistency": _one_of("default", "consistent", "cached", "delegated"),
        "propagation": _one_of("private", "rprivate", "slave", "rslave"),
        "tmpfs_size": STR,
        "tmpfs_mode": RAW,
        "filesystem": {**STR, "aliases": ["fstype"]},
    },
}
_HEALTHCHECK = {
    **DICT,
    "options": {
        "test": RAW,
        "interval": STR,
        "timeout": STR,
        "start_period": STR,
        "start_interval": STR,
        "retries": INT,
        "test_cli_compatible": BOOL,
    },
}
_OWNERSHIP = {"mode": RAW, "owner": STR, "group": STR}
_FILES = {
    "type": "list",
    "elements": "dict",
    "options": {"dest": {**STR, "required": True}, "content": RAW, "src": STR, "template": BOOL, **_OWNERSHIP},
}
_SECRET_OPTIONS = {
    "type": "list",
    "elements": "dict",
    "no_log": False,
    "options": {"name": {**STR, "required": True}, "dest": STR, "base64": BOOL, **_OWNERSHIP},
}
_NETWORKS = {
    "type": "list",
    "elements": "dict",
    "options": {
        "name": {**STR, "required": True},
        "ipv4_address": STR,
        "mac_address": STR,
        "aliases": STRS,
        "links": STRS,
    },
}


@dataclass(frozen=True)
class Option:
    argument: dict[str, Any]  # for Ansible
    parser: str | None  # gives the one JSON value that all spellings share
    in_place: bool  # else a change replaces the container
    shown: str  # in diffs and results: as its "value", its "keys" alone, or a "digest"


def _option(
    argument: dict[str, Any],
    parser: str | None = None,
    default: Any = None,
    aliases: str = "",
    in_place: bool = False,
    shown: str = "value",
) -> Any:
    named = {**argument, "aliases": aliases.split()} if aliases else argument
    metadata = {"option": Option(named, parser, in_place, shown)}
    start = {"default_factory": default.copy} if isinstance(default, (list, dict)) else {"default": default}
    return field(metadata=metadata, **start)  # pylint: disable=invalid-field-call


class Attachment(NamedTuple):
    """What a container asks of one bridge network."""

    network: str
    ip: str | None
    mac_address: str | None
    aliases: list[str]


@dataclass(frozen=True, repr=False)
class Spec:
    labels: dict[str, str] = _option(DICT, "texts", {}, "label", in_place=True)

    platform: str | None = _option(STR, "platform", in_place=True)
    command: list[str] | None = _option(RAW, "argv")
    entrypoint: list[str] | None = _option(RAW, "argv")
    env: dict[str, str] = _option(DICT, "env", {}, shown="keys")
    user: str | None = _option(STR, "user")
    groups: list[str] = _option(STRS, "words", [], "group_add")
    working_dir: str | None = _option(STR, "path", aliases="workdir")
    hostname: str | None = _option(STR, "hostname")
    domainname: str | None = _option(STR, "hostname")
    tty: bool = _option(BOOL, default=False)
    interactive: bool = _option(BOOL, default=False)
    init: bool = _option(BOOL, default=False)
    handoff_init: str | None = _option(STR, "handoff")
    auto_remove: bool = _option(BOOL, default=False, aliases="rm")
    scripts: dict[str, str] = _option(DICT, "scripts", {}, shown="digest")
    files: list[dict[str, Any]] = _option(_FILES, "files", [])
    secrets: dict[str, str] = _option({**DICT, "no_log": False}, "secrets", {}, shown="keys")
    secret_options: dict[str, dict[str, Any]] = _option(_SECRET_OPTIONS, "secret_options", {})
    ca_certificates: list[str] = _option(STRS, "certificates", [], shown="digest")

    read_only: bool = _option(BOOL, default=False)
    volumes: list[dict[str, Any]] = _option(STRS, "volumes", [], "volume")
    mounts: list[dict[str, Any]] = _option(_MOUNT, "mounts", [])
    # What it gets from them is in `volumes`, `mounts` and `files` too, once the engine has looked it up.
    volumes_from: list[str] = _option(STRS, "lenders", [])
    tmpfs: list[dict[str, Any]] = _option(RAW, "tmpfs", [])
    devices: list[dict[str, str]] = _option(STRS, "devices", [], "device")
    device_cgroup_rules: list[str] = _option(STRS, "device_rules", [], "device_cgroup_rule")
    shm_size: int = _option(STR, "size", 64 << 20)
    disk_limit: int | None = _option(STR, "disk_limit")

    network: str = _option(RAW, "network", "tcr_default", "net")
    # All of them, if there are several. The first one's name, ip and mac_address are in those options too.
    networks: list[dict[str, Any]] = _option(_NETWORKS, "networks", [])
    ip: str | None = _option(STR, "ipv4")
    mac_address: str | None = _option(STR, "mac")
    aliases: list[str] = _option(STRS, "host_names", [], "network_aliases", in_place=True)
    ports: list[str] = _option(RAWS, "ports", [], "published_ports publish", in_place=True)
    etc_hosts: dict[str, str] = _option(DICT, "hosts", {}, "add_hosts")
    dns_servers: list[str] = _option(STRS, "addresses", [], "dns")
    dns_search_domains: list[str] = _option(STRS, "domains", [], "dns_search")
    dns_opts: list[str] = _option(STRS, "dns_opts", [], "dns_option")
    links: dict[str, str] = _option(STRS, "links", {})  # by alias

    pid_mode: str | None = _option(STR, "pid_mode", aliases="pid")
    ipc_mode: str | None = _option(STR, "ipc_mode", aliases="ipc")
    uts: str | None = _option(STR, "host_or_private")
    cgroupns_mode: str | None = _option(STR, "host_or_private", aliases="cgroupns")

    memory: int | None = _option(STR, "memory", in_place=True)
    memory_swap: int | None = _option(STR, "swap", in_place=True)
    memory_reservation: int | None = _option(STR, "size", in_place=True)
    oom_score_adj: int = _option(INT, "oom_score", 0)
    cpus: float | None = _option(FLOAT, "cpus", in_place=True)
    cpu_period: int | None = _option(INT, "cpu_period", in_place=True)
    cpu_quota: int | None = _option(INT, "cpu_quota", in_place=True)
    cpu_shares: int | None = _option(INT, "cpu_shares", in_place=True)
    cpuset_cpus: str | None = _option(STR, "cpu_list", in_place=True)
    pids_limit: int | None = _option(INT, "limit", in_place=True)
    ulimits: dict[str, list[int]] = _option(STRS, "ulimits", {}, "ulimit")
    sysctls: dict[str, str] = _option(DICT, "sysctls", {}, "sysctl")

    capabilities: list[str] = _option(STRS, "capabilities", [], "cap_add")
    cap_drop: list[str] = _option(STRS, "capabilities", [])
    privileged: bool = _option(BOOL, default=False)
    security_opts: dict[str, Any] = _option(STRS, "security_opts", {}, "security_opt", shown="digest")
    security_profile: str = _option(_one_of("default", "restricted", "maximum"), default="default")
    isolation: str = _option(_one_of("container", "vm"), default="container")
    vm: dict[str, str] = _option({**DICT, "options": {"kit": STR, "accel": _one_of("kvm", "tcg")}}, "vm", {})

    restart_policy: str = _option(_one_of("no", "on-failure", "always", "unless-stopped"), None, "no", in_place=True)
    restart_retries: int | None = _option(INT, "limit", in_place=True)
    stop_signal: int | None = _option(STR, "signal")
    stop_timeout: int = _option(INT, "count", 10, in_place=True)
    healthcheck: dict[str, Any] = _option(_HEALTHCHECK, "healthcheck", {})
    on_unhealthy: str = _option(_one_of("none", "restart"), default="none")
    log_driver: str = _option(_one_of("file", "memory", "none", "json-file", "local"), "log_driver", "file")
    log_options: dict[str, int] = _option(DICT, "log_options", {}, "log_opt")
    update_order: str = _option(_one_of("stop-first", START_FIRST), None, "stop-first", in_place=True)
    depends_on: list[str] = _option(STRS, "container_names", [], "requires")

    def all_mounts(self) -> list[dict[str, Any]]:
        return sorted(self.volumes + self.mounts + self.tmpfs, key=lambda mount: mount["target"])

    def secret_target(self, name: str) -> str:
        return self.secret_options.get(name, {}).get("dest", f"{SECRETS}/{name}")

    def supplied_targets(self) -> list[str]:
        return [*(each["dest"] for each in self.files), *map(self.secret_target, self.secrets)]

    def namespace_modes(self) -> dict[str, str]:
        """By OCI's name, each namespace that is not its own: "host", or JOINED and a name."""
        modes = {"network": self.network, "pid": self.pid_mode, "ipc": self.ipc_mode}
        modes |= {"uts": self.uts, "cgroup": self.cgroupns_mode}
        return {kind: mode for kind, mode in modes.items() if mode and (mode == "host" or mode.startswith(JOINED))}

    def joined(self) -> dict[str, str]:
        """The containers among those."""
        return {kind: mode.removeprefix(JOINED) for kind, mode in self.namespace_modes().items() if mode != "host"}

    def always_restarts(self) -> bool:
        return self.restart_policy in ("always", "unless-stopped")

    def reason_to_need(self, name: str) -> str:
        """Links and joined namespaces are in `depends_on` too."""
        joined = (f"its {kind} namespace" for kind, owner in self.joined().items() if owner == name)
        return next(joined, "links" if name in self.links.values() else "depends_on")

    def attachments(self) -> list[Attachment]:
        joined = self.networks or [{"name": self.network, "ipv4_address": self.ip, "mac_address": self.mac_address}]
        return [
            Attachment(
                each["name"], each.get("ipv4_address"), each.get("mac_address"), self.aliases + each.get("aliases", [])
            )
            for each in joined
            if each["name"] not in ("host", "none") and not each["name"].startswith(JOINED)
        ]

    def network_names(self) -> list[str]:
        return [each.network for each in self.attachments()]


OPTIONS: dict[str, Option] = {each.name: each.metadata["option"] for each in fields(Spec)}
DEFAULTS = Spec()

# Other spellings of options above, folded into them as they are read.
SPELLINGS: dict[str, dict[str, Any]] = {"env_file": RAW, "network_mode": STR}

# What a task does with a container, as opposed to what the container is.
TASK_OPTIONS: dict[str, dict[str, Any]] = {
    "name": {**STR, "required": True},
    "image": STR,
    "pull": RAW,
    "tls_verify": BOOL,
    "auth_file": {"type": "path", "aliases": ["authfile"]},
    "state": {**_one_of("started", "healthy", "completed", "stopped", "present", "absent"), "default": "started"},
    "restart": BOOL,
    "recreate": BOOL,
    "rollback": BOOL,
    "min_uptime": FLOAT,
    "may_exit": BOOL,
    "healthy_wait_timeout": FLOAT,
    "force_kill": {**BOOL, "aliases": ["forcekill"]},
    "keep_volumes": BOOL,
}
ONE_OFF_OPTIONS: dict[str, dict[str, Any]] = {"detach": BOOL, "cleanup": BOOL}  # not in a stack


def argument_spec() -> dict[str, Any]:
    moot = {name: option.argument for name, option in MOOT.items()}
    return {**TASK_OPTIONS, **SPELLINGS, **moot, **{name: option.argument for name, option in OPTIONS.items()}}


def stored(spec: Spec) -> dict[str, Any]:
    """Only what differs from the defaults, so a record stays true when options are added."""
    return {name: value for name in OPTIONS if (value := getattr(spec, name)) != getattr(DEFAULTS, name)}


def _without_aliases(spec: Spec) -> list[Attachment]:
    return [each._replace(aliases=[]) for each in spec.attachments()]


def differences(old: Spec, new: Spec) -> list[str]:
    changed = [name for name in OPTIONS if getattr(old, name) != getattr(new, name)]
    if "networks" in changed and _without_aliases(old) == _without_aliases(new):
        changed[changed.index("networks")] = "aliases"
    if old.all_mounts() == new.all_mounts():  # a mount may move between the three options that can spell it
        return [name for name in changed if name not in ("volumes", "mounts", "tmpfs")]
    return changed
