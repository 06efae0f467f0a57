"""Unmounting, and mounting files through loop devices that free themselves."""

from __future__ import annotations

import errno
import fcntl
import os
import stat
import struct
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from . import files, kernel, mount_table
from .errors import TcrError

_LOOP_SET_FD, _LOOP_SET_STATUS64, _LOOP_CONFIGURE, _LOOP_CTL_GET_FREE = 0x4C00, 0x4C04, 0x4C0A, 0x4C82
_LO_FLAGS_READ_ONLY, _LO_FLAGS_AUTOCLEAR = 1, 4
_ATTACH_TRIES = 100


def points_below(folder: str) -> list[str]:
    """Its own too. The table grows with each container, so it is not read for a folder that is yet to be made."""
    real = os.path.realpath(folder)
    if os.path.basename(real) not in files.list_folder(os.path.dirname(real)):
        return []
    return [each.point for each in mount_table.read() if mount_table.is_within(each.point, real)]


def unmount_below(folder: str) -> None:
    """Unmount `folder` and all beneath it, newest first, even while someone stands in it."""
    for point in reversed(points_below(folder)):
        try:
            kernel.unmount(point, kernel.MNT_DETACH)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOENT):  # it went with a mount above it
                raise


def _attach(loop: int, backing: int, read_only: bool) -> None:
    flags = _LO_FLAGS_AUTOCLEAR | (_LO_FLAGS_READ_ONLY if read_only else 0)
    info = struct.pack("=52xI176x", flags)
    try:
        fcntl.ioctl(loop, _LOOP_CONFIGURE, struct.pack("=II", backing, 0) + info + bytes(64))
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTTY):
            raise
        fcntl.ioctl(loop, _LOOP_SET_FD, backing)  # before Linux 5.8 it takes two steps
        fcntl.ioctl(loop, _LOOP_SET_STATUS64, info)


def _open_free_loop(mode: int) -> tuple[str, int]:
    try:
        control = os.open("/dev/loop-control", os.O_RDWR)
    except OSError as error:
        raise TcrError(
            f"The kernel offers no loop devices ({error.strerror})",
            "Run `modprobe loop`, or use a kernel with CONFIG_BLK_DEV_LOOP.",
        ) from error
    try:
        number = fcntl.ioctl(control, _LOOP_CTL_GET_FREE)
    finally:
        os.close(control)
    path = f"/dev/loop{number}"
    if not os.path.exists(path):  # a static /dev does not grow by itself
        major, minor = files.read_text(f"/sys/block/loop{number}/dev").split(":")
        with suppress(FileExistsError):
            os.mknod(path, stat.S_IFBLK | 0o600, os.makedev(int(major), int(minor)))
    return path, os.open(path, mode)


@contextmanager
def loop_device(backing: int, read_only: bool) -> Iterator[str]:
    """A loop device on an open file. It goes when this block ends, or else with what the block mounted from it."""
    for tries_left in reversed(range(_ATTACH_TRIES)):
        loop = None
        try:
            path, loop = _open_free_loop(os.O_RDONLY if read_only else os.O_RDWR)
            _attach(loop, backing, read_only)
            break
        except OSError as error:
            if loop is not None:
                os.close(loop)
            # Someone else was offered the same device, or it is still being torn down.
            if error.errno not in (errno.EBUSY, errno.EAGAIN, errno.ENXIO) or not tries_left:
                raise
            time.sleep(0.01)
    try:
        yield path
    finally:
        if loop is not None:
            os.close(loop)


def mount_file(path: str, target: str, filesystem: str, flags: int, options: str = "") -> None:
    read_only = bool(flags & kernel.MS_RDONLY)
    with open(path, "rb" if read_only else "r+b") as backing, loop_device(backing.fileno(), read_only) as device:
        kernel.mount(device, target, filesystem, flags, options)
