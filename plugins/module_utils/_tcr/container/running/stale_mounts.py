"""Comparing what a running container has mounted with what the device has at those paths now."""

from __future__ import annotations

import os
import stat
from contextlib import suppress

from ...daemon import protocol
from ...host import files, mount_table, paths
from ..model import Container
from ..storage import sources

_NOT_DISKS = ("/dev", "/proc", "/run", "/sys", paths.STATE)  # mounts come and go there


def _is_another_disk(path: str, mounted: mount_table.Entry) -> bool:
    found = os.stat(path)
    if stat.S_ISBLK(found.st_mode):  # btrfs shows numbers of its own, with the major 0
        numbers = f"{os.major(found.st_rdev)}:{os.minor(found.st_rdev)}"
        return not mounted.device.startswith("0:") and mounted.device != numbers
    return files.read_text(f"/sys/dev/block/{mounted.device}/loop/backing_file").endswith(" (deleted)")


def _is_another_bind(path: str, mounted: mount_table.Entry, pid: int, table: list[mount_table.Entry]) -> bool:
    if mounted.filesystem == "proc":  # it may lead through /proc/self
        return False
    if mounted.device != mount_table.holding(os.path.realpath(path), table).device:
        return True  # the old one may hang, so it is not looked at
    return not os.path.samestat(os.stat(path), os.stat(f"/proc/{pid}/root{mounted.point}"))


def _unseen_below(path: str, target: str, table: list[mount_table.Entry], inside: list[mount_table.Entry]) -> set[str]:
    real, seen = os.path.realpath(path).rstrip("/"), {each.point for each in inside}
    below = {each.point for each in table if each.point.startswith(f"{real}/") and each.point != "/"}
    disks = (point for point in below if not any(mount_table.is_within(point, each) for each in _NOT_DISKS))
    return {point for point in disks if target + point.removeprefix(real) not in seen}


def compare(container: Container, pid: int, table: list[mount_table.Entry]) -> tuple[list[str], list[str]]:
    """Those that are no longer what the running container has mounted; and mounts below them that it has missed."""
    planned, inside = protocol.settings_of(container.id)["mounts"], mount_table.read(pid)
    staged = {f"{container.bundle}/mounts/{index}": mount for index, mount in enumerate(planned)}
    wanted, replaced, unseen = sources.of(container.spec), set(), set()
    for bind in files.read_json(f"{container.bundle}/{protocol.CONFIG}")["mounts"]:
        origin = staged.get(bind["source"], bind)
        path, mounted = origin.get("source"), [each for each in inside if each.point == bind["destination"]]
        if path not in wanted or len(mounted) != 1:  # it has changed its root, or mounted something over it
            continue
        with suppress(OSError):  # it has just ended, or the path has gone
            is_disk = origin["type"] == "disk"
            if _is_another_disk(path, mounted[0]) if is_disk else _is_another_bind(path, mounted[0], pid, table):
                replaced.add(path)
            unseen |= _unseen_below(path, bind["destination"], table, inside)
    return sorted(replaced), sorted(unseen)
