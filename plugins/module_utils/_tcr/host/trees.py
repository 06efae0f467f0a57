"""Walking, copying, hashing and deleting folder trees that a container may have written: links are never followed."""

from __future__ import annotations

import errno
import hashlib
import os
import stat
from collections.abc import Iterable, Iterator
from itertools import islice

_CHUNK = 1 << 18
HOLE = bytes(_CHUNK)
_PAGE = 4096
_EMPTY_PAGE = bytes(_PAGE)
_REMEMBERED = 4096


def walk(root: str) -> Iterator[tuple[str, os.stat_result]]:
    """Every entry by its path below `root` ("" for the root itself), sorted, parents first."""
    waiting = [""]
    while waiting:
        relative = waiting.pop()
        found = os.lstat(root + relative)
        yield relative, found
        if stat.S_ISDIR(found.st_mode):
            waiting.extend(f"{relative}/{name}" for name in sorted(os.listdir(root + relative), reverse=True))


def size(root: str) -> int:
    return sum(found.st_size for _relative, found in walk(root) if stat.S_ISREG(found.st_mode))


def _remove_one(path: str, folder: int | None = None) -> bool:
    """False for a folder that is not empty. A mount point is an error, so what is mounted is never entered."""
    try:
        try:
            os.unlink(path, dir_fd=folder)
        except IsADirectoryError:
            os.rmdir(path, dir_fd=folder)
    except OSError as error:
        if error.errno not in (errno.ENOENT, errno.ENOTEMPTY):
            raise
        return error.errno == errno.ENOENT
    return True


def _empty_out(folder: int, most: int) -> list[str]:
    """Remove its entries, until `most` have turned out to be folders that are not empty. Returns those."""
    with os.scandir(folder) as entries:
        return list(islice((entry.name for entry in entries if not _remove_one(entry.name, folder)), most))


def remove(root: str) -> None:
    """At any depth and width, in little memory and no free space: it neither recurses nor builds long paths."""
    while not _remove_one(root):
        here, depth = os.open(root, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW), 0
        to_enter: list[tuple[int, str]] = []  # each with the depth of its parent
        try:
            while True:
                if not to_enter or to_enter[-1][0] != depth:
                    to_enter += [(depth, name) for name in _empty_out(here, max(1, _REMEMBERED - len(to_enter)))]
                if to_enter and to_enter[-1][0] == depth:
                    here, depth = _step(here, to_enter.pop()[1]), depth + 1
                elif depth:
                    here, depth = _step(here, ".."), depth - 1
                else:
                    break
        finally:
            os.close(here)


def is_empty(folder: str) -> bool:
    with os.scandir(folder) as entries:
        return next(entries, None) is None


def _step(folder: int, name: str) -> int:
    entered = os.open(name, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW, dir_fd=folder)
    os.close(folder)
    return entered


def xattrs(path: str) -> list[tuple[str, bytes]]:
    try:
        names = os.listxattr(path, follow_symlinks=False)
    except OSError as error:
        if error.errno != errno.EOPNOTSUPP:
            raise
        return []
    return [(name, os.getxattr(path, name, follow_symlinks=False)) for name in sorted(names)]


def _chunks(path: str) -> Iterator[bytes]:
    with open(path, "rb") as stream:
        while chunk := stream.read(_CHUNK):
            yield chunk


def without_holes(chunks: Iterable[bytes]) -> Iterator[tuple[int, bytes]]:
    """Less the pages of zeros, each part with its offset. The last is empty, and at the end."""
    offset = 0
    for chunk in chunks:
        if _EMPTY_PAGE not in chunk:
            yield offset, chunk
        elif chunk != HOLE:
            pages = ((start, chunk[start : start + _PAGE]) for start in range(0, len(chunk), _PAGE))
            yield from ((offset + start, page) for start, page in pages if page != _EMPTY_PAGE)
        offset += len(chunk)
    yield offset, b""


def write_sparse(chunks: Iterable[bytes], target: str) -> None:
    """A new file, with holes for pages of zeros."""
    with open(os.open(target, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as stream:
        for offset, data in without_holes(chunks):
            if offset != stream.tell():
                stream.seek(offset)
            stream.write(data)
        stream.truncate()


def _copy_attributes(source: str, target: str, found: os.stat_result) -> None:
    os.chown(target, found.st_uid, found.st_gid, follow_symlinks=False)  # first: it clears setuid and capabilities
    if not stat.S_ISLNK(found.st_mode):
        os.chmod(target, stat.S_IMODE(found.st_mode))
    for name, value in xattrs(source):
        try:
            os.setxattr(target, name, value, follow_symlinks=False)
        except OSError as error:
            if error.errno != errno.EOPNOTSUPP:
                raise
    os.utime(target, ns=(found.st_atime_ns, found.st_mtime_ns), follow_symlinks=False)


def copy(source: str, target: str) -> None:
    """With owners, modes, times, xattrs, hard links and special files. Nothing may be writing to `source`."""
    first_names: dict[int, str] = {}
    folders = []
    for relative, found in walk(source):
        old, new = source + relative, target + relative
        if stat.S_ISDIR(found.st_mode):
            os.mkdir(new, 0o700)
            folders.append((old, new, found))
            continue
        if found.st_nlink > 1 and first_names.setdefault(found.st_ino, new) != new:
            os.link(first_names[found.st_ino], new, follow_symlinks=False)
            continue
        if stat.S_ISREG(found.st_mode):
            write_sparse(_chunks(old), new)
        elif stat.S_ISLNK(found.st_mode):
            os.symlink(os.readlink(old), new)
        else:
            os.mknod(new, found.st_mode, found.st_rdev)
        _copy_attributes(old, new, found)
    for old, new, found in reversed(folders):
        _copy_attributes(old, new, found)


def digest(root: str) -> str:
    """A streamed SHA-256 of every entry's path, type, mode, owner, xattrs and content. Times do not count."""
    total = hashlib.sha256()

    def add(field: bytes) -> None:
        total.update(len(field).to_bytes(8, "big") + field)

    for relative, found in walk(root):
        path = root + relative
        attributes = xattrs(path)
        add(os.fsencode(relative))
        add(b"%o %d %d %d %d" % (found.st_mode, found.st_uid, found.st_gid, found.st_rdev, len(attributes)))
        for name, value in attributes:
            add(os.fsencode(name))
            add(value)
        if stat.S_ISLNK(found.st_mode):
            add(os.fsencode(os.readlink(path)))
        elif stat.S_ISREG(found.st_mode):
            add(file_sha256(path).encode())
    return total.hexdigest()


def file_sha256(path: str) -> str:
    total = hashlib.sha256()
    for chunk in _chunks(path):
        total.update(chunk)
    return total.hexdigest()
