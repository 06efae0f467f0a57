"""The system calls that Python 3.9 does not wrap."""

from __future__ import annotations

import ctypes
import errno
import os

MS_RDONLY = 1
MS_NOSUID = 2
MS_NODEV = 4
MS_NOEXEC = 8
MS_REMOUNT = 32
MS_NOATIME = 1 << 10
MS_BIND = 1 << 12
MS_REC = 1 << 14
MS_SILENT = 1 << 15
MS_SLAVE = 1 << 19
MS_SHARED = 1 << 20
MNT_DETACH = 2
CLONE_NEWNS = 0x00020000
CLONE_NEWUSER = 0x10000000
CLONE_NEWNET = 0x40000000

_UMOUNT_NOFOLLOW = 8
_PR_SET_CHILD_SUBREAPER = 36
_AT_FDCWD = -100
_RENAME_EXCHANGE = 2
_AT_EMPTY_PATH = 0x1000
_OPEN_TREE_CLONE = 1
_MOVE_MOUNT_F_EMPTY_PATH = 4
_MOUNT_ATTR_IDMAP = 0x100000
# Calls this new have one number on every architecture; MIPS adds the base of its ABI.
_MIPS_BASE = 5000 if ctypes.sizeof(ctypes.c_long) == 8 else 4000
_BASE = _MIPS_BASE if os.uname().machine.startswith("mips") else 0
_OPEN_TREE, _MOVE_MOUNT, _MOUNT_SETATTR = _BASE + 428, _BASE + 429, _BASE + 442

_libc = ctypes.CDLL(None, use_errno=True)


def _checked(result: int, subject: str | None = None) -> int:
    if result < 0:
        number = ctypes.get_errno()
        raise OSError(number, os.strerror(number), subject)
    return result


def _syscall(number: int, *arguments: object) -> int:
    wide = [ctypes.c_long(value) if isinstance(value, int) else value for value in arguments]
    return _checked(_libc.syscall(ctypes.c_long(number), *wide))


def mount(source: str, target: str, filesystem: str = "", flags: int = 0, options: str = "") -> None:
    encoded = os.fsencode(source), os.fsencode(target), filesystem.encode() or None
    _checked(_libc.mount(*encoded, ctypes.c_ulong(flags), os.fsencode(options) or None), target)


def unmount(target: str, flags: int = 0) -> None:
    _checked(_libc.umount2(os.fsencode(target), flags | _UMOUNT_NOFOLLOW), target)


def mount_idmapped(source: str, target: str, user_namespace: int) -> None:
    """Show `source` at `target` with its owners shifted as the namespace maps them."""
    tree = _syscall(_OPEN_TREE, _AT_FDCWD, os.fsencode(source), _OPEN_TREE_CLONE | os.O_CLOEXEC)
    try:
        attributes = (ctypes.c_uint64 * 4)(_MOUNT_ATTR_IDMAP, 0, 0, user_namespace)
        _syscall(_MOUNT_SETATTR, tree, b"", _AT_EMPTY_PATH, attributes, ctypes.sizeof(attributes))
        _syscall(_MOVE_MOUNT, tree, b"", _AT_FDCWD, os.fsencode(target), _MOVE_MOUNT_F_EMPTY_PATH)
    finally:
        os.close(tree)


def has_mount_setattr() -> bool:
    """Linux 5.12. With it, a mount can be restricted together with all beneath it."""
    try:
        _syscall(_MOUNT_SETATTR, -1, b"", 0, None, 0)
    except OSError as error:
        return error.errno != errno.ENOSYS
    return True


def exchange(one: str, other: str) -> None:
    """Swap two paths in one step."""
    arguments = _AT_FDCWD, os.fsencode(one), _AT_FDCWD, os.fsencode(other), _RENAME_EXCHANGE
    if hasattr(_libc, "renameat2"):
        _checked(_libc.renameat2(*arguments), other)
        return
    machine, is_wide = os.uname().machine, ctypes.sizeof(ctypes.c_long) == 8  # musl has no wrapper
    if machine.endswith("86") or machine == "x86_64":
        _syscall(316 if is_wide else 353, *arguments)
    elif machine.startswith(("arm", "aarch", "riscv64")):
        _syscall(276 if is_wide else 382, *arguments)
    else:
        raise OSError(errno.ENOSYS, "the C library has no renameat2", other)


def unshare(flags: int) -> None:
    _checked(_libc.unshare(flags))


def unshare_mounts() -> None:
    """From here on, nobody else sees what this process mounts or unmounts."""
    unshare(CLONE_NEWNS)
    mount("", "/", flags=MS_REC | MS_SLAVE)


def setns(fd: int, kind: int) -> None:
    _checked(_libc.setns(fd, kind))


def become_subreaper() -> None:
    """Inherit orphaned descendants. The setting survives exec."""
    _checked(_libc.prctl(_PR_SET_CHILD_SUBREAPER, *map(ctypes.c_ulong, (1, 0, 0, 0))))


def sync_filesystem(path: str) -> None:
    fd = os.open(path, os.O_RDONLY)
    try:
        _checked(_libc.syncfs(fd), path)
    finally:
        os.close(fd)
