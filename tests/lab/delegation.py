"""Getting a lab a cgroup in which devices can set limits, and leaving the caller's own as it was.

On cgroup v2, a group passes controllers down only while it holds no process, and the caller's holds the caller.
"""

from __future__ import annotations

import contextlib
import errno
import fcntl
import os
from collections.abc import Iterator
from pathlib import Path

from .cgroups import CONTROLLERS, UNIFIED, Cgroup, pass_controllers_down
from .commands import LabError, wait_until

# Where a group's processes wait while it has labs below it.
_LEAF = "callers-of-labs"
# On the leaf, since the last lab to leave need not be the first that came.
_ADDED_CONTROLLERS = "trusted.tcr-lab.added"


def in_own_scope(name: str, argv: list) -> list:
    """The command line that runs `argv` in a group that is ours to divide. A login's scope is systemd's."""
    if not (Cgroup.own().only_v2 and Path("/run/systemd/system").is_dir()):
        return argv
    properties = ["--property=Delegate=yes", "--property=TasksMax=infinity"]
    return ["systemd-run", "--quiet", "--scope", "--collect", f"--unit={name}", *properties, "--", *argv]


@contextlib.contextmanager
def lab_cgroup(name: str) -> Iterator[Cgroup]:
    """A new group below this process's own. `name` begins with "lab-", and the block must destroy the group."""
    own = Cgroup.own()
    if not own.only_v2:
        yield own.child(name).create()
        return
    folder = own.folders[UNIFIED]
    top = folder.parent if folder.name == _LEAF else folder
    _check_controllers(top)
    try:
        with _locked(top):
            _vacate(top)
            cgroup = Cgroup({UNIFIED: top / name}).create()
        yield cgroup
    finally:
        with _locked(top):
            if (top / _LEAF).exists() and not any(top.glob("lab-*")):
                _restore(top)


def _check_controllers(top: Path) -> None:
    if missing := sorted(set(CONTROLLERS) - set(_words(top / "cgroup.controllers"))):
        raise LabError(f"the lab needs the cgroup controllers {', '.join(missing)}, which {top} is not given")


@contextlib.contextmanager
def _locked(top: Path) -> Iterator[None]:
    descriptor = os.open(top, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


def _vacate(top: Path) -> None:
    leaf = top / _LEAF
    if not leaf.exists():
        added = set(CONTROLLERS) - set(_words(top / "cgroup.subtree_control"))
        leaf.mkdir()
        os.setxattr(leaf, _ADDED_CONTROLLERS, " ".join(added).encode())
    # The machine's root group, which alone has no type, may hold processes.
    if (top / "cgroup.type").exists():
        _move_all(top, leaf, then=lambda: pass_controllers_down(top))


def _restore(top: Path) -> None:
    leaf = top / _LEAF
    added = os.getxattr(leaf, _ADDED_CONTROLLERS).decode().split()
    (top / "cgroup.subtree_control").write_text(" ".join(f"-{name}" for name in added))
    _move_all(leaf, top, then=leaf.rmdir)


def _move_all(source: Path, dest: Path, then) -> None:
    """`then` needs `source` empty. It is tried again if a process forked while the others were moved."""

    def attempt() -> bool:
        for pid in _words(source / "cgroup.procs"):
            with contextlib.suppress(ProcessLookupError):
                (dest / "cgroup.procs").write_text(pid)
        try:
            then()
        except OSError as error:
            if error.errno != errno.EBUSY:
                raise
            return False
        return True

    wait_until(attempt, f"every process to leave {source}")


def _words(file: Path) -> list[str]:
    return file.read_text().split()
