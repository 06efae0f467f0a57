"""Mounts of `type: disk`: a filesystem in a file or on a block device."""

from __future__ import annotations

import errno
import fcntl
import os
import stat
from contextlib import nullcontext

from ...daemon.client import polling
from ...host import files, kernel, mounts
from ...host.errors import TcrError

_PROBED = ("ext4", "squashfs", "erofs", "xfs", "btrfs", "f2fs", "vfat", "exfat", "iso9660")


def _lock(fd: int, source: str, read_only: bool) -> None:
    """The loop device keeps the lock. Two writers through two loop devices would wreck the filesystem."""
    for _poll in polling(2):  # the last user's loop device may still be going
        try:
            fcntl.flock(fd, (fcntl.LOCK_SH if read_only else fcntl.LOCK_EX) | fcntl.LOCK_NB)
            return
        except BlockingIOError:
            continue
    raise TcrError(f"mounts: the disk {source} is in use", "Stop its other container, or make both read_only.")


def mount(source: str, target: str, filesystem: str | None, read_only: bool) -> None:
    files.make_folder(target)
    flags = kernel.MS_SILENT | kernel.MS_NOATIME | (kernel.MS_RDONLY if read_only else 0)
    with open(source, "rb" if read_only else "r+b") as disk:
        is_block = stat.S_ISBLK(os.fstat(disk.fileno()).st_mode)
        if not is_block:
            _lock(disk.fileno(), source, read_only)
        with nullcontext(source) if is_block else mounts.loop_device(disk.fileno(), read_only) as device:
            for candidate in [filesystem] if filesystem else _PROBED:
                try:
                    kernel.mount(device, target, candidate, flags)
                    return
                except OSError as error:
                    if error.errno not in (errno.EINVAL, errno.ENODEV, errno.EIO, errno.EUCLEAN, errno.EROFS):
                        raise
    raise TcrError(
        f"mounts: the kernel finds no {filesystem or 'known'} filesystem on {source}",
        "Make one with mkfs (no partition table), or correct `filesystem`.",
    )
