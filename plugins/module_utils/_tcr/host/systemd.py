"""The cgroup that systemd delegates to us. Anywhere else, its next reload may turn controllers off."""

from __future__ import annotations

import os
import time

from . import cgroups, files, paths, programs

_HOLDER = f"{cgroups.SCOPE}/holder"
# systemd removes a scope once it is empty, so one process sleeps there. The script is constant.
_HOLD = "cd /; trap '' HUP; sleep 2147483647 </dev/null >/dev/null 2>&1 &"
# With no default dependencies, a shutdown leaves the containers to `tcr shutdown`, which stops them in order.
_PROPERTIES = ("Description=tcr containers", "Delegate=yes", "TasksMax=infinity", "DefaultDependencies=no")
_TIME_TO_GO = 5


def _is_populated() -> bool:
    return "populated 1" in files.read_text(f"{cgroups.ROOT}{cgroups.SCOPE}/cgroup.events")


def _unplaced() -> list[str]:
    """A group that holds a process cannot pass controllers down."""
    return files.read_text(f"{cgroups.ROOT}{cgroups.SCOPE}/cgroup.procs").split()


def lacks_scope() -> bool:
    return cgroups.needs_delegation() and (not _is_populated() or bool(_unplaced()))


def open_scope() -> None:
    """It is transient, and so needs no unit file on a read-only root."""
    import fcntl

    if not lacks_scope():
        return
    files.make_folder(paths.BUNDLES, 0o711)
    turn = os.open(paths.BUNDLES, os.O_RDONLY)
    try:
        fcntl.flock(turn, fcntl.LOCK_EX)
        if not _is_populated():
            _await_removal()
            options = [f"--unit={os.path.basename(cgroups.SCOPE)}", *(f"--property={each}" for each in _PROPERTIES)]
            programs.run("systemd-run", "--scope", "--quiet", "--collect", *options, "/bin/sh", "-c", _HOLD)
        os.makedirs(cgroups.ROOT + _HOLDER, exist_ok=True)
        for pid in _unplaced():
            files.write_setting(f"{cgroups.ROOT}{_HOLDER}/cgroup.procs", pid)
    finally:
        os.close(turn)


def _await_removal() -> None:
    deadline = time.monotonic() + _TIME_TO_GO
    while cgroups.exists(cgroups.SCOPE) and time.monotonic() < deadline:
        time.sleep(0.01)
    cgroups.remove(cgroups.SCOPE)  # systemd knows nothing of this one


def close_scope() -> None:
    if cgroups.needs_delegation() and not files.list_folder(paths.BUNDLES):
        cgroups.kill(_HOLDER)
