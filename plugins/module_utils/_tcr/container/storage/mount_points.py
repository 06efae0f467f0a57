"""The empty files and folders on which `files` and secrets are mounted, where those lie in a volume or a bind.

They go with the last container that needs them: an earlier release would take an empty file for its own.
"""

from __future__ import annotations

import os
import stat
from collections.abc import Collection, Iterator
from contextlib import suppress

from ...host import files, paths, rooted
from ...host.errors import TcrError
from ..model import Container
from ..options.parsers.mounts import Mount
from .mounts import source_of

_NOTE = "mount-points.json"  # in a container's folder


def _nested(container: Container, planned: list[Mount]) -> Iterator[tuple[str, Mount, list[str]]]:
    """Each target that lies directly in a volume or a bind, that mount, and its root and path on the device."""
    by_target = {each["target"]: each for each in planned}
    targets = [*container.spec.supplied_targets(), *by_target]
    for target in targets:
        above = max((each for each in targets if target.startswith(f"{each}/")), key=len, default="")
        mount = by_target.get(above)
        if mount and mount["type"] in ("volume", "bind") and os.path.isdir(root := source_of(container, mount)):
            yield target, mount, [root, rooted.resolve(root, mount.get("subpath", "") + target.removeprefix(above))]


def _noted(folder: str) -> list[list[str]]:
    return files.read_json(f"{folder}/{_NOTE}") or []


def _place(point: list[str]) -> str:
    """Two binds may lead to it."""
    return os.path.realpath(point[0]) + point[1]


def all_places() -> list[str]:
    """Each once for every container that needs it."""
    folders = (f"{paths.CONTAINERS}/{name}" for name in files.list_folder(paths.CONTAINERS))
    return [place for folder in folders for place in set(map(_place, _noted(folder)))]


def check(container: Container, planned: list[Mount]) -> None:
    for target, mount, point in _nested(container, planned):
        if mount["type"] == "bind" and "ro" in mount["flags"] and not rooted.stat_of(*point):
            raise TcrError(
                f"{target} lies in the read-only {mount['target']}, which has nothing of that name to mount it on",
                f"Make an empty {''.join(point)} on the device, or choose another place.",
            )


def make(container: Container, planned: list[Mount], folders: Collection[str]) -> None:
    """`folders` are the targets that need one."""
    nested, supplied = list(_nested(container, planned)), container.spec.supplied_targets()
    missing = {target: point for target, _mount, point in nested if target in supplied and not rooted.stat_of(*point)}
    ours = [*map(_place, missing.values()), *(all_places() if nested else ())]
    if (needed := [point for _target, _mount, point in nested if _place(point) in ours]) != _noted(container.folder):
        files.write_json(f"{container.folder}/{_NOTE}", needed, durable=True)
    for target, (root, path) in missing.items():
        with rooted.made_folder(root, path if target in folders else os.path.dirname(path)) as folder:
            if target not in folders:
                os.mknod(f"{folder}/{os.path.basename(path)}", stat.S_IFREG | 0o644)


def give_up(folder: str) -> None:
    """Of a container that has stopped for good. Removing one that another has mounted on would undo that mount."""
    for root, path in _noted(folder):
        with suppress(OSError, TcrError):
            found = rooted.stat_of(root, path) if all_places().count(_place([root, path])) == 1 else None
            if found and (stat.S_ISDIR(found.st_mode) or not found.st_size):
                with rooted.made_folder(root, os.path.dirname(path)) as parent:
                    (os.rmdir if stat.S_ISDIR(found.st_mode) else os.unlink)(f"{parent}/{os.path.basename(path)}")
    files.remove(f"{folder}/{_NOTE}")
