"""What a container uses now."""

from __future__ import annotations

import os
from contextlib import suppress

from ...host import cgroups, files
from ..model import Container


def _numbers(group: str, file: str) -> dict[str, int]:
    """A file of one number has it under the empty key."""
    with suppress(OSError):  # it has just ended
        lines = files.read_text(cgroups.setting(group, file)).splitlines()
        return {key: int(value) for key, _space, value in (line.rpartition(" ") for line in lines)}
    return {}


def _memory(group: str) -> int | None:
    """As Docker has it: less the file cache that the kernel would drop first."""
    total = _numbers(group, "memory.current" if cgroups.is_v2() else "memory.usage_in_bytes").get("")
    idle = _numbers(group, "memory.stat").get("inactive_file" if cgroups.is_v2() else "total_inactive_file", 0)
    return total and max(0, total - idle)


def _cpu_seconds(group: str) -> float | None:
    file, key, unit = ("cpu.stat", "usage_usec", 1e6) if cgroups.is_v2() else ("cpuacct.usage", "", 1e9)
    used = _numbers(group, file).get(key)
    return used and round(used / unit, 3)


def _layer_bytes(container: Container) -> int:
    total = 0
    for top in (f"{container.layer_home}/upper", f"{container.bundle}/layer/upper"):
        for folder, _folders, names in os.walk(top):
            for name in names:
                with suppress(OSError):  # it has just been deleted
                    total += os.lstat(f"{folder}/{name}").st_blocks * 512
    if container.spec.disk_limit and not container.kit and not os.path.isdir(f"{container.bundle}/layer/upper"):
        with suppress(OSError):  # its disk is not mounted
            total = os.stat(f"{container.layer_home}/layer.ext4").st_blocks * 512
    return total


def of(container: Container, is_running: bool) -> dict[str, float | None]:
    """None where the kernel does not count it."""
    group = cgroups.name(container.id)
    return {
        "memory_bytes": _memory(group) if is_running else 0,
        "cpu_seconds": _cpu_seconds(group) if is_running else 0,
        "pids": _numbers(group, "pids.current").get("", len(cgroups.pids(group))) if is_running else 0,
        "layer_bytes": _layer_bytes(container),
    }
