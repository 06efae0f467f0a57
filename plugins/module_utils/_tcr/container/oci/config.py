"""The OCI runtime config. It is built from the spec alone: an image's own config.json is never handed to crun."""

from __future__ import annotations

import os
from typing import Any

from ...host import cgroups, devices, paths
from ...host.errors import TcrError
from ...host.mount_table import is_within
from ...network.model import HOST
from ..model import Container
from ..options.parsers import seccomp as parse_seccomp
from ..options.spec import Spec
from ..storage import layer
from ..storage.mounts import bind, tmpfs
from . import capabilities, generated_files, limits
from .seccomp import cache as seccomp_cache
from .seccomp import default_filter

_MASKED = """
    /proc/acpi /proc/asound /proc/interrupts /proc/kcore /proc/keys /proc/latency_stats /proc/sched_debug /proc/scsi
    /proc/timer_list /proc/timer_stats /sys/devices/virtual/powercap /sys/firmware
"""
_READ_ONLY = ("/proc/bus", "/proc/fs", "/proc/irq", "/proc/sys", "/proc/sysrq-trigger")
_INERT = ("nosuid", "noexec", "nodev")
_OWN_IN_DEV = ("/dev/pts/", "/dev/shm/", "/dev/mqueue/", "/dev/ptmx", "/dev/console")


def _pseudo(kind: str, target: str, *options: str) -> dict[str, Any]:
    return {"destination": target, "type": kind, "source": kind, "options": list(options)}


def _system_mounts(container: Container, runs_systemd: bool) -> list[dict[str, Any]]:
    spec = container.spec
    access = "rw" if spec.privileged else "ro"
    is_v2 = cgroups.is_v2() or spec.isolation == "vm"
    # A user namespace may not mount the sysfs of a network namespace that it does not own, so we mount it for it.
    sysfs = bind(f"{container.bundle}/sys", "/sys", *_INERT, "ro") if container.id_base else None
    entries = [
        _pseudo("proc", "/proc", *_INERT),
        tmpfs("/dev", "nosuid", "strictatime", "mode=755", "size=65536k"),
        _pseudo("devpts", "/dev/pts", "nosuid", "noexec", "newinstance", "ptmxmode=0666", "mode=0620", "gid=5"),
        tmpfs("/dev/shm", *_INERT, "mode=1777", f"size={spec.shm_size}"),
        _pseudo("mqueue", "/dev/mqueue", *_INERT),
        sysfs or _pseudo("sysfs", "/sys", *_INERT, access),
        _pseudo("cgroup", "/sys/fs/cgroup", *_INERT, "rw" if runs_systemd and is_v2 else access),
    ]
    if runs_systemd:
        entries += [tmpfs(target, "nosuid", "nodev", "mode=755") for target in ("/run", "/var/log/journal")]
        entries += [tmpfs(target, "nosuid", "nodev", "mode=1777") for target in ("/run/lock", "/tmp")]
        if not is_v2:
            entries.append(_systemd_hierarchy(container))
    return entries


def _systemd_hierarchy(container: Container) -> dict[str, Any]:
    """On v1 this is all that systemd must write, and it holds no limit."""
    hierarchy = f"{cgroups.ROOT}/systemd"
    if not os.path.isdir(hierarchy):
        raise TcrError(
            "handoff_init: systemd needs cgroup v2, or the v1 hierarchy name=systemd, and the device has neither",
            f"Mount it with `mount -t cgroup -o none,name=systemd cgroup {hierarchy}`.",
        )
    return bind(hierarchy + cgroups.name(container.id), hierarchy, *_INERT, "rw")


def _namespaces(container: Container) -> list[dict[str, str]]:
    """tcrd adds the paths of those that it joins, at each start."""
    modes = container.spec.namespace_modes()
    kinds = ["pid", "ipc", "uts", "mount", "cgroup", "network", *(["user"] if container.id_base else [])]
    own_network = {} if "network" in modes else {"network": {"path": paths.netns(container.id)}}
    return [{"type": kind, **own_network.get(kind, {})} for kind in kinds if modes.get(kind) != HOST]


def _device_rules(spec: Spec) -> list[dict[str, Any]]:
    """crun adds the harmless ones, like /dev/null. Those of `devices` are added at each start."""
    rules: list[dict[str, Any]] = [{"allow": spec.privileged, "access": "rwm"}]
    for text in spec.device_cgroup_rules:
        kind, pair, access = text.split()
        numbers = {key: int(value) for key, value in zip(("major", "minor"), pair.split(":")) if value != "*"}
        rules.append({"allow": True, "type": kind, **numbers, "access": access})
    return rules


def _seccomp(spec: Spec) -> dict[str, Any] | None:
    chosen = spec.security_opts.get("seccomp")
    if chosen == "unconfined" or (spec.privileged and chosen is None):
        return None
    machine, held = os.uname().machine, capabilities.granted(spec)
    if chosen is not None:
        return parse_seccomp.from_profile(chosen, machine, held)
    return default_filter.default_profile(machine, held, strict=spec.security_profile == "maximum")


def config(
    container: Container, process: dict[str, Any], mounts: list[dict[str, Any]], runs_systemd: bool
) -> dict[str, Any]:
    """Of two mounts on one target, the later is kept."""
    spec = container.spec
    is_open = spec.privileged or "systempaths" in spec.security_opts
    masked = [] if is_open else _MASKED.split()
    # A mask would hide what the user mounts there too. An empty tmpfs, mounted first, hides only the rest.
    used = [path for path in masked if any(is_within(mount["destination"], path) for mount in mounts)]
    covers = [tmpfs(path, *_INERT, "mode=755", "size=4k") for path in used]
    by_target = {mount["destination"]: mount for mount in [*_system_mounts(container, runs_systemd), *covers, *mounts]}
    every_device = devices.below("/dev", "/dev") if spec.privileged and by_target["/dev"]["type"] == "tmpfs" else []
    named = {device["target"] for device in spec.devices}
    profile = _seccomp(spec)
    linux = {
        "namespaces": _namespaces(container),
        "cgroupsPath": cgroups.name(container.id),
        "resources": {"devices": _device_rules(spec), **limits.resources(spec)},
        "devices": [
            node for node in every_device if not node["path"].startswith(_OWN_IN_DEV) and node["path"] not in named
        ],
        "sysctl": {key: value for key, value in spec.sysctls.items() if not key.startswith("net.")}
        | ({"kernel.domainname": spec.domainname} if spec.domainname else {}),
        "maskedPaths": [path for path in masked if path not in used],
        "readonlyPaths": [] if is_open else list(_READ_ONLY),
        "rootfsPropagation": "rslave",
        "seccomp": profile,
    }
    if container.id_base:
        linux |= {"uidMappings": layer.id_mappings(container), "gidMappings": layer.id_mappings(container)}
    return {
        "ociVersion": "1.0.2",
        "root": {"path": container.rootfs, "readonly": spec.read_only},
        **({} if spec.uts else {"hostname": generated_files.hostname(container)}),
        "process": process,
        "annotations": seccomp_cache.recall(paths.SECCOMP_CACHE, profile) if profile else {},
        "mounts": sorted(by_target.values(), key=lambda mount: mount["destination"].count("/")),
        "linux": {key: value for key, value in linux.items() if value is not None},
    }
