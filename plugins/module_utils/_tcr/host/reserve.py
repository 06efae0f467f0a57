"""A few blocks and inodes that are held back, to write a record or mount a root on a disk that has become full."""

from __future__ import annotations

import os
from contextlib import suppress

from . import files, paths

_BYTES = 256 << 10
_INODES = 8  # an overlay tries what the filesystem can do on a few files of its own


def _placeholders() -> dict[str, int]:
    return {**{f"{paths.RESERVE}.{number}": 0 for number in range(_INODES)}, paths.RESERVE: _BYTES}


def keep() -> None:
    if os.path.isdir(paths.RECORDS):
        for path, size in _placeholders().items():
            if not os.path.exists(path):
                with suppress(OSError):
                    files.write_atomic(path, os.urandom(size))


def give_up() -> None:
    for path in _placeholders():
        files.remove(path)
    files.sync(paths.STATE)


def is_not_needed() -> bool:
    """Whether the disk has room without it. Some filesystems count no inodes."""
    space = os.statvfs(paths.STATE)
    return space.f_bfree * space.f_frsize > 2 * _BYTES and (space.f_ffree > 2 * _INODES or not space.f_files)
