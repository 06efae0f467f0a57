"""Naming a process so that a reused PID is never taken for it."""

from __future__ import annotations

import os

from .files import read_text, write_setting

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Optional

    Identity = Optional[list[int]]  # PID and start time in ticks; a list, as it is kept in JSON

_OOM_SCORE = "/proc/self/oom_score_adj"
KILLED_LAST = -999  # at -1000, a leak of our own could never be ended


def _stat(pid: int) -> list[str]:
    return read_text(f"/proc/{pid}/stat").rpartition(")")[2].split()


def identify(pid: int) -> Identity:
    """Also for a process that has ended and is not yet reaped."""
    fields = _stat(pid)
    return [pid, int(fields[19])] if fields else None


def myself() -> Identity:
    return identify(os.getpid())


def is_alive(identity: Identity) -> bool:
    if not identity:
        return False
    fields = _stat(identity[0])
    if not fields or int(fields[19]) != identity[1]:
        return False
    # A leader that has left its threads to go on reads as a zombie too.
    return fields[0] not in "ZX" or int(fields[17]) > 1


def living_pid(identity: Identity) -> int | None:
    return identity[0] if identity and is_alive(identity) else None


def parent(pid: int) -> int | None:
    fields = _stat(pid)
    return int(fields[1]) if fields else None


def set_oom_score(adjustment: int) -> int:
    """Returns the one before. Children inherit it. Lowering it takes CAP_SYS_RESOURCE, and without that it stays."""
    before = int(read_text(_OOM_SCORE))
    try:  # noqa: SIM105 - contextlib is too heavy for tcrd
        write_setting(_OOM_SCORE, adjustment)
    except PermissionError:
        pass
    return before


def zombie_status(pid: int) -> int | None:
    fields = _stat(pid)
    return int(fields[49]) if fields and fields[0] == "Z" else None
