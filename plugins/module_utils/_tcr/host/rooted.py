"""Paths inside a container's root, where a symlink may point anywhere and still cannot lead out."""

from __future__ import annotations

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from .errors import TcrError

_MOST_LINKS = 40
_LARGEST_READ = 8 << 20


@contextmanager
def _lookup(root: str, path: str) -> Iterator[tuple[str, int | None]]:
    """The path without links and, if it exists, a handle on it.

    Each step is opened from the one before, so a running container cannot swap a link in behind it.
    """
    names: list[str] = []
    handles: list[int | None] = [os.open(root, os.O_PATH | os.O_DIRECTORY)]
    remaining = path.split("/")[::-1]
    links = 0

    def go_up() -> None:
        names.pop()
        if (handle := handles.pop()) is not None:
            os.close(handle)

    try:
        while remaining:
            name = remaining.pop()
            if name == ".." and names:
                go_up()
            if name in ("", ".", ".."):
                continue
            names.append(name)
            handles.append(_open_child(handles[-1], name))
            if handles[-1] is not None and stat.S_ISLNK(os.fstat(handles[-1]).st_mode):
                links += 1
                if links > _MOST_LINKS:
                    raise TcrError(f"{path} is a loop of symlinks in the image", "Rebuild the image without it.")
                target = os.readlink("", dir_fd=handles[-1])
                go_up()
                while target.startswith("/") and names:
                    go_up()
                remaining.extend(target.split("/")[::-1])
        yield "/" + "/".join(names), handles[-1]
    finally:
        for handle in handles:
            if handle is not None:
                os.close(handle)


def _open_child(folder: int | None, name: str) -> int | None:
    if folder is None:
        return None
    try:
        return os.open(name, os.O_PATH | os.O_NOFOLLOW, dir_fd=folder)
    except OSError as error:
        if error.errno not in (errno.ENOENT, errno.ENOTDIR, errno.ENAMETOOLONG):
            raise
        return None


def resolve(root: str, path: str) -> str:
    """Where `path` leads, as an absolute path inside the root. It need not exist."""
    with _lookup(root, path) as (resolved, _handle):
        return resolved


def stat_of(root: str, path: str) -> os.stat_result | None:
    with _lookup(root, path) as (_resolved, handle):
        return None if handle is None else os.fstat(handle)


def read(root: str, path: str, limit: int = _LARGEST_READ) -> bytes | None:
    """The start of a regular file. A FIFO or a device in its place counts as no file."""
    with _lookup(root, path) as (_resolved, handle):
        if handle is None or not stat.S_ISREG(os.fstat(handle).st_mode):
            return None
        with open(f"/proc/self/fd/{handle}", "rb") as stream:
            return stream.read(limit)


@contextmanager
def made_folder(root: str, path: str) -> Iterator[str]:
    """A name for it that no change in the root can lead elsewhere. What is made belongs to the root's owner."""
    names, owner = resolve(root, path).split("/")[1:], os.stat(root)
    handle = os.open(root, os.O_PATH | os.O_DIRECTORY)
    try:
        for name in filter(None, names):
            with suppress(FileExistsError):
                os.mkdir(name, 0o755, dir_fd=handle)
                os.chown(name, owner.st_uid, owner.st_gid, dir_fd=handle, follow_symlinks=False)
            child = _open_child(handle, name)
            if child is not None:
                os.close(handle)
                handle = child
            if child is None or not stat.S_ISDIR(os.fstat(handle).st_mode):
                raise TcrError(f"{path} is not a folder in {root}", "Correct the path, or remove what is in its way.")
        yield f"/proc/self/fd/{handle}"
    finally:
        os.close(handle)
