"""The device's paths that a container mounts: what they were when it last started, and what has become of them."""

from __future__ import annotations

import os
import stat
from collections.abc import Iterable
from contextlib import suppress

from ...daemon import protocol
from ...host import files, late_paths, mount_table, paths
from ...host.errors import NotYet
from ...host.late_paths import Known
from ..model import Container
from ..options.spec import Spec

_NOT_DISKS = ("/dev", "/proc", "/run", "/sys", paths.STATE)  # mounts come and go there


def of(spec: Spec) -> set[str]:
    return {mount["source"] for mount in spec.all_mounts() if mount["type"] in ("bind", "disk")}


def device_paths(spec: Spec) -> set[str]:
    """All that a start will look at outside our own folders."""
    return of(spec) | {device["source"] for device in spec.devices if not device["source"].startswith("/dev/")}


def absent_folders(spec: Spec) -> list[str]:
    """Those that a start will make."""
    absent = []
    for path in (mount["source"] for mount in spec.volumes if mount["type"] == "bind"):
        while not os.path.lexists(path):
            absent.append(path)
            path = os.path.dirname(path)
    return absent


def lost_folders(spec: Spec, known: dict[str, Known]) -> list[str]:
    """Those that a start will make again. One in RAM is lost with every reboot, and does not count."""
    lost = [path for path in absent_folders(spec) if path in known]
    table = mount_table.read() if lost else []
    return [path for path in lost if mount_table.holding(os.path.realpath(path), table).filesystem != "tmpfs"]


def recall(container: Container | None) -> dict[str, Known]:
    return protocol.read_sources(container.folder) if container else {}


def known(spec: Spec, lineage: Iterable[Container | None], others: Iterable[Container]) -> dict[str, Known]:
    """A path that is new to a container may be on a disk that it, or another, has had before."""
    found = {path: each for container in lineage for path, each in recall(container).items()}
    unknown = of(spec) - found.keys()
    disks = {each["mount_point"] for container in others for each in recall(container).values()} if unknown else ()
    for path in unknown:
        if above := [point for point in disks if mount_table.is_within(os.path.realpath(path), point)]:
            found[path] = {"kind": late_paths.FOLDER, "mount_point": max(above, key=len)}
    return found


def remember(container: Container) -> None:
    table, before = mount_table.read(), recall(container)
    now = {path: known for path in sorted(of(container.spec)) if (known := late_paths.look(path, table))}
    if {**before, **now} != before:
        with suppress(OSError):  # a full disk must not keep it from starting
            files.write_json(f"{container.folder}/{protocol.SOURCES}", {**before, **now}, durable=True)


def problems(spec: Spec, known: dict[str, Known], start_afresh: bool = False) -> list[NotYet]:
    """Why it cannot start. As in Docker, `volumes` makes a folder that is missing and `mounts` does not."""
    table = mount_table.read() if known else []
    needed = {mount.get("source") for mount in spec.mounts}
    found = []
    for path in sorted(of(spec)):
        is_there = os.path.exists(path)
        is_compared = path in known and not (start_afresh and is_there)
        if is_compared and (reason := late_paths.why_not_back(path, known[path], table)):
            remedy = f"Bring it back, or correct the path. Or make {path}, and use `recreate: true` once."
            found.append(NotYet(reason, remedy))
        elif not is_there and path in needed:
            found.append(
                NotYet(f"mounts: {path} does not exist on the device", "Create it first, or correct `source`.")
            )
    return found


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
    wanted, replaced, unseen = of(container.spec), set(), set()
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
