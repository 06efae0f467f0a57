"""Volumes: folders that outlive containers, filled from the image once."""

from __future__ import annotations

import hashlib
import os
import stat
from collections.abc import Mapping
from contextlib import suppress
from typing import Callable

from ...host import files, kernel, paths, rooted, scratch, trees

_HAS_OWNER = b"owner"
IMPORTED, _UNDO = "data", "undo.json"


def names() -> list[str]:
    return files.list_folder(paths.VOLUMES)


def path(name: str) -> str:
    return f"{paths.VOLUMES}/{name}"


def _unfilled_mark(folder: str) -> str:
    """It is there until the volume has had files, so a volume that its container has emptied stays empty."""
    home, name = os.path.split(folder)
    return f"{home}/.unfilled.{name}"


def remove(name: str) -> None:
    """Out of sight first: half a volume must never pass for the volume."""
    doomed = f"{paths.VOLUMES}/.removed"
    trees.remove(doomed)
    try:
        os.rename(path(name), doomed)
    except OSError:  # a full disk may have no room for the name
        doomed = path(name)
    trees.remove(doomed)
    files.remove(_unfilled_mark(path(name)))
    files.remove(_import_mark(name))
    files.remove(_seed_mark(name))


def _seed_mark(name: str) -> str:
    return f"{paths.VOLUMES}/.seeded.{name}"


def seed_of(name: str) -> dict[str, str]:
    """Empty unless it was made by `make_from`."""
    return files.read_json(_seed_mark(name)) or {}


def make_from(name: str, seed: Mapping[str, object], write: Callable[[str], None]) -> None:
    """`write` makes a folder at the path that it is given. The volume comes whole, or not at all."""
    draft = f"{paths.VOLUMES}/.new"
    files.make_folder(paths.VOLUMES)
    trees.remove(draft)
    write(draft)
    files.write_json(_seed_mark(name), seed)
    kernel.sync_filesystem(draft)
    os.rename(draft, path(name))
    files.sync(paths.VOLUMES)


def _import_mark(name: str) -> str:
    return f"{paths.VOLUMES}/.imported.{name}"


def _as_imported(name: str, archive: str) -> bytes:
    """It changes with any write to the volume, and needs no file to be read."""
    total = hashlib.sha256(archive.encode())
    for relative, found in trees.walk(path(name)):
        total.update(os.fsencode(relative) + b"\0%d %d %d\0" % (found.st_ino, found.st_size, found.st_ctime_ns))
    return total.hexdigest().encode()


def is_as_imported(name: str, archive: str) -> bool:
    mark = files.read_bytes(_import_mark(name))
    with suppress(FileNotFoundError):  # a container is changing it
        return mark is not None and mark == _as_imported(name, archive)
    return False


def has_data(name: str) -> bool:
    return os.path.isdir(path(name)) and not trees.is_empty(path(name))


def exchange(name: str, work: str, archive: str) -> None:
    """In one step, the volume gets that archive's data from the folder `work`. Until `confirm`, it can be undone."""
    if os.path.isdir(path(name)):
        files.write_json(f"{work}/{_UNDO}", {"name": name, "inode": os.stat(path(name)).st_ino}, durable=True)
        kernel.exchange(f"{work}/{IMPORTED}", path(name))
    else:
        os.rename(f"{work}/{IMPORTED}", path(name))
    files.remove(_unfilled_mark(path(name)))
    files.sync(paths.VOLUMES)
    with suppress(OSError):  # it only saves the next import
        files.write_atomic(_import_mark(name), _as_imported(name, archive))


def confirm(work: str) -> None:
    files.remove(f"{work}/{_UNDO}")
    files.sync(work)


def unconfirmed() -> dict[str, str]:
    """The volume of each such import, by its folder."""
    notes = {work: files.read_json(f"{work}/{_UNDO}") for work in scratch.all_in(paths.VOLUMES)}
    return {work: note["name"] for work, note in notes.items() if note}


def undo(work: str) -> None:
    note = files.read_json(f"{work}/{_UNDO}")
    if os.stat(f"{work}/{IMPORTED}").st_ino == note["inode"]:
        kernel.exchange(f"{work}/{IMPORTED}", path(note["name"]))
        files.sync(paths.VOLUMES)
    confirm(work)
    trees.remove(work)


def sweep() -> None:
    for leftover in (".removed", ".new"):
        trees.remove(f"{paths.VOLUMES}/{leftover}")


def take_owner(folder: str, source: str) -> None:
    found = os.stat(source)
    os.chown(folder, found.st_uid, found.st_gid)
    os.chmod(folder, stat.S_IMODE(found.st_mode))


def _copy_in(folder: str, source: str) -> None:
    draft = f"{os.path.dirname(folder)}/.new"
    trees.remove(draft)
    try:
        trees.copy(source, draft)
        kernel.sync_filesystem(draft)
        if not os.path.isdir(folder):
            os.rename(draft, folder)
        else:  # another container may have this very folder mounted
            take_owner(folder, source)
            for name in os.listdir(draft):
                os.rename(f"{draft}/{name}", f"{folder}/{name}")
    finally:
        trees.remove(draft)


def fill(folder: str, image_root: str, target: str | None) -> None:
    """It takes the files, owner and mode of the first image that has any at its `target`."""
    mark = _unfilled_mark(folder)
    is_new = not os.path.isdir(folder)
    if not is_new and not os.path.exists(mark):
        return
    files.make_folder(os.path.dirname(folder))
    found = rooted.stat_of(image_root, target) if target else None
    source = found and stat.S_ISDIR(found.st_mode) and image_root + rooted.resolve(image_root, target or "").rstrip("/")
    if not is_new and not trees.is_empty(folder):
        files.remove(mark)
    elif source and not trees.is_empty(source):
        _copy_in(folder, source)
        files.remove(mark)
        files.sync(os.path.dirname(folder))
    elif is_new or (source and files.read_bytes(mark) != _HAS_OWNER):
        if is_new:
            files.write_atomic(mark, b"")
            files.make_folder(folder, 0o755)
        if source:
            take_owner(folder, source)
            files.write_atomic(mark, _HAS_OWNER)
