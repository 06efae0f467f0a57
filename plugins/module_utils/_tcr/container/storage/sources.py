"""The device's paths that a container mounts: what they were when it last started, and whether they are back."""

from __future__ import annotations

import os
from collections.abc import Iterable
from contextlib import suppress

from ...daemon import protocol
from ...host import files, late_paths, mount_table
from ...host.errors import NotYet
from ...host.late_paths import Known
from ..model import Container
from ..options.spec import Spec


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
    table, before = mount_table.read() if of(container.spec) else [], recall(container)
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
