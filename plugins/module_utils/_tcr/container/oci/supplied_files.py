"""A container's own copy of its `files`, with their owners and modes. It is made once, so a boot needs no space."""

from __future__ import annotations

import os
from typing import Any

from ...host import files, kernel, mounts, trees
from ...host.errors import TcrError
from ..model import Container
from ..options.profiles import ID_RANGE
from ..storage.file_store import FILE, FOLDER, FileStore
from ..storage.mounts import bind, require_same_kind
from . import users

_FLAGS = kernel.MS_RDONLY | kernel.MS_NOSUID | kernel.MS_NODEV


def _home(container: Container) -> str:
    return f"{container.folder}/files"


def is_in_place(container: Container) -> bool:
    return all(os.path.lexists(f"{_home(container)}/{index}") for index in range(len(container.spec.files)))


def folders(container: Container) -> list[str]:
    entries = enumerate(container.spec.files)
    return [entry["dest"] for index, entry in entries if os.path.isdir(f"{_home(container)}/{index}")]


def owner_of(container: Container, entry: dict[str, Any], user: dict[str, Any], root: str) -> tuple[int, int]:
    uid, gid = users.resolve(root, entry["owner"])[:2] if "owner" in entry else (user["uid"], user["gid"])
    gid = users.resolve(root, f"0:{entry['group']}").gid if "group" in entry else gid
    if container.id_base and max(uid, gid) >= ID_RANGE:
        raise TcrError(f"security_profile: maximum maps ids below {ID_RANGE} only", "Choose another owner and group.")
    return uid + (container.id_base or 0), gid + (container.id_base or 0)


def _mode(entry: dict[str, Any], kind: str) -> int:
    """Whoever may read a folder's files may enter it."""
    if "mode" not in entry:
        return 0o644 if kind == FILE else 0o755
    mode = int(entry["mode"], 8)
    return mode | (mode & 0o444) >> 2 if kind == FOLDER else mode


def copy_out(entry: dict[str, Any], top: str, owner: tuple[int, int]) -> None:
    store = FileStore()
    for each in store.listing(entry["sha256"]):
        if each.kind == FOLDER:
            os.mkdir(top + each.path)
        else:
            with open(top + each.path, "xb") as stream:
                stream.writelines(map(store.read, each.chunks))
        os.chown(top + each.path, *owner)
        os.chmod(top + each.path, _mode(entry, each.kind))


def _make_mount_points(top: str, dest: str, others: dict[str, bool]) -> None:
    """crun cannot, in a folder that is read-only. `others` says of each target whether it is a folder."""
    for target, is_folder in others.items():
        if target.startswith(f"{dest}/") and not os.path.lexists(point := top + target.removeprefix(dest)):
            if not os.path.isdir(top):
                raise TcrError(f"{dest} is a file, and {target} would be inside it", "Correct one of the two.")
            missing = [point if is_folder else os.path.dirname(point)]
            while not os.path.lexists(missing[-1]):
                missing.append(os.path.dirname(missing[-1]))
            for folder in reversed(missing[:-1]):
                os.mkdir(folder)
                os.chmod(folder, 0o755)
            if not is_folder:
                files.write_atomic(point, b"")


def _make(container: Container, user: dict[str, Any], root: str, beside: list[dict[str, Any]]) -> None:
    draft = f"{container.folder}/.files.new"
    trees.remove(draft)
    files.make_folder(draft, 0o755)
    tops = {entry["dest"]: f"{draft}/{index}" for index, entry in enumerate(container.spec.files)}
    for entry in container.spec.files:
        copy_out(entry, tops[entry["dest"]], owner_of(container, entry, user, root))
    sources = {**{each["destination"]: each["source"] for each in beside}, **tops}
    is_folder = {target: os.path.isdir(source) or not os.path.exists(source) for target, source in sources.items()}
    for dest, top in tops.items():
        _make_mount_points(top, dest, is_folder)
    kernel.sync_filesystem(draft)
    trees.remove(_home(container))
    os.rename(draft, _home(container))
    files.sync(container.folder)


def prepare(
    container: Container, user: dict[str, Any], root: str, image_root: str, beside: list[dict[str, Any]]
) -> list[dict[str, Any]]:
    """Their mounts, to go `beside` the others. They come through the bundle, which a user namespace can enter."""
    if not container.spec.files:
        return []
    staged = f"{container.bundle}/supplied"
    try:
        if not is_in_place(container):
            _make(container, user, root, beside)
        mounts.unmount_below(staged)
        files.make_folder(staged, 0o755)
        kernel.mount(_home(container), staged, flags=kernel.MS_BIND)
        kept = os.statvfs(staged).f_flag & kernel.MS_NOEXEC
        kernel.mount("", staged, flags=kernel.MS_REMOUNT | kernel.MS_BIND | _FLAGS | kept)
        entries = [
            bind(f"{staged}/{index}", entry["dest"], "ro", "nosuid", "nodev")
            for index, entry in enumerate(container.spec.files)
        ]
        targets = [each["destination"] for each in (*beside, *entries)]
        for each in entries:
            require_same_kind(each["source"], each["destination"], image_root, targets, "what it is given")
    except TcrError as error:
        raise error.about("files") from None
    return entries
