"""A few blocks and inodes that are held back, to write a record or mount a root on a disk that has become full.

`home` is a folder on that disk: the device's own, or the one that `disk_limit` gives a container.
"""

from __future__ import annotations

import os
from contextlib import suppress

from . import files, paths

_INODES = 8  # an overlay tries what the filesystem can do on a few files of its own


def _bytes(home: str) -> int:
    return 256 << 10 if home == paths.STATE else 16 << 10


def placeholders(home: str) -> dict[str, int]:
    return {**{f"{home}/reserve.{number}": 0 for number in range(_INODES)}, f"{home}/reserve": _bytes(home)}


def keep(home: str) -> None:
    for path, size in placeholders(home).items():
        if not os.path.exists(path):
            with suppress(OSError):
                files.write_atomic(path, os.urandom(size))


def give_up(home: str) -> None:
    for path in placeholders(home):
        files.remove(path)
    files.sync(home)


def is_not_needed(home: str) -> bool:
    """Whether the disk has room without it. Some filesystems count no inodes."""
    space = os.statvfs(home)
    return space.f_bavail * space.f_frsize > 2 * _bytes(home) and (space.f_ffree > 2 * _INODES or not space.f_files)
