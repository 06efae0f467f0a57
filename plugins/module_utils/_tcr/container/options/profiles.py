"""What each `security_profile` adds to a spec, and what it will not go with."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from ...host.errors import TcrError
from .parsers import capabilities as parse_capabilities
from .parsers import values
from .spec import Spec

ID_RANGE = 1 << 16
FIRST_ID = 1 << 30  # far above the ranges that useradd puts in /etc/subuid

_SHARING = ("pid_mode", "ipc_mode", "uts", "cgroupns_mode")
_RESTRICTED_PIDS = 512
_MAXIMUM_PIDS = 256
_MAXIMUM_NPROC = 1024  # well above the PID limit, which can then be raised in place, as a ulimit cannot
_MAXIMUM_MEMORY = 128 << 20
_MAXIMUM_CPUS = 1.0
_MAXIMUM_FILES = 1024
_MAXIMUM_FILE_SIZE = 256 << 20


def _contradictions(spec: Spec, given: dict[str, Any]) -> Iterator[str]:
    found = {
        "privileged": spec.privileged,
        "capabilities: ALL": parse_capabilities.ALL in spec.capabilities,
        "capabilities: SYS_ADMIN": "CAP_SYS_ADMIN" in spec.capabilities,  # it could remount
        "security_opts: seccomp=unconfined": spec.security_opts.get("seccomp") == "unconfined",
        "security_opts: systempaths=unconfined": "systempaths" in spec.security_opts,
        "security_opts: no-new-privileges=false": spec.security_opts.get("no_new_privileges") is False,
        **{f"{option}: {getattr(spec, option)}": getattr(spec, option) for option in _SHARING},
        "a negative oom_score_adj": spec.oom_score_adj < 0,
        "an unlimited pids_limit": "pids_limit" in given and spec.pids_limit is None,
        "a mount with suid or dev": any({"suid", "dev"} & set(mount["flags"]) for mount in spec.all_mounts()),
    }
    if spec.security_profile == "maximum":
        found |= {
            "read_only: false": given.get("read_only") is False,
            f"network: {spec.network}": "network" in spec.namespace_modes(),
            "links": bool(spec.links),
            "volumes_from": bool(spec.volumes_from),
            "devices": bool(spec.devices),
            "device_cgroup_rules": bool(spec.device_cgroup_rules),
            "handoff_init": bool(spec.handoff_init),
            "security_opts: seccomp": "seccomp" in spec.security_opts,
            "an unlimited memory": "memory" in given and not values.size(given["memory"]),
            "an unlimited memory_swap": spec.memory_swap == -1,
            "an unlimited cpus": bool({"cpus", "cpu_quota"} & given.keys()) and not (spec.cpus or spec.cpu_quota),
            "cpu_period without cpu_quota": bool(spec.cpu_period) and not spec.cpu_quota,
            "unlimited ulimits": any(-1 in spec.ulimits.get(name, ()) for name in ("nofile", "fsize", "nproc")),
        }
    return (what for what, present in found.items() if present)


def applied(spec: Spec, given: dict[str, Any]) -> Spec:
    """The spec with its profile's limits filled in. They are stored, so a later release does not move them."""
    if spec.security_profile == "default":
        return spec
    if clashes := list(_contradictions(spec, given)):
        raise TcrError(
            f"security_profile: {spec.security_profile} does not allow {', '.join(clashes)}",
            "Remove that, or choose a looser profile.",
        )
    spec = replace(spec, security_opts={**spec.security_opts, "no_new_privileges": True})
    if spec.security_profile == "restricted":
        return replace(spec, pids_limit=spec.pids_limit or _RESTRICTED_PIDS)
    processes = max(spec.pids_limit or 0, _MAXIMUM_NPROC)
    ulimits = {"fsize": [_MAXIMUM_FILE_SIZE] * 2, "nofile": [_MAXIMUM_FILES] * 2, "nproc": [processes] * 2}
    return replace(
        spec,
        read_only=True,
        pids_limit=spec.pids_limit or _MAXIMUM_PIDS,
        memory=spec.memory or _MAXIMUM_MEMORY,
        cpus=spec.cpus or (None if spec.cpu_quota else _MAXIMUM_CPUS),
        ulimits={**ulimits, **spec.ulimits},
    )
