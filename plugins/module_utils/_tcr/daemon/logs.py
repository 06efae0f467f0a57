"""A container's stored output, under a size cap.

Each write is RS, `o` or `e` for the stream, Unix seconds, a space, and then the bytes, in which RS is followed by a
dot. No lengths are stored, so a write torn by a power cut spoils nothing after it.
"""

from __future__ import annotations

import os
import time

from ..host import files, paths

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .messages import Log

RS = b"\x1e"
HEADER_ROOM = 24
_SMALL_LOG = 32 << 10


def now() -> int:
    """For people to read. Nothing is decided by it, since a device's clock may be anything."""
    return int(time.time())


def append(log: Log | None, stream: str, data: bytes) -> None:
    """Output that cannot be stored is dropped: the writer never waits."""
    if log is None:
        return
    header = b"%s%s%d " % (RS, b"e" if stream == "stderr" else b"o", now())
    step = (log["max_size"] - HEADER_ROOM) // 2  # escaping can double it
    try:
        for start in range(0, len(data), step):
            _store(log, header + data[start : start + step].replace(RS, RS + b"."))
    except OSError:
        return


def _crowds_run(path: str) -> bool:
    """Whatever its cap, a log in RAM leaves half of /run to everything else."""
    if not path.startswith(paths.MEMORY_LOGS):
        return False
    space = os.statvfs(path)
    return space.f_bavail < space.f_blocks // 2


def _store(log: Log, entry: bytes) -> None:
    path = log["path"]
    size = os.path.getsize(path) if os.path.exists(path) else 0
    if size and (size + len(entry) > log["max_size"] or (size > _SMALL_LOG and _crowds_run(path))):
        by_age = names(log)
        files.remove(by_age[0])
        for older, newer in zip(by_age, by_age[1:]):
            if os.path.exists(newer):
                os.rename(newer, older)
    fd = os.open(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o600)
    try:
        os.write(fd, entry)
    finally:
        os.close(fd)


def names(log: Log) -> list[str]:
    """Oldest first."""
    return [f"{log['path']}.{age}" for age in range(log["max_file"] - 1, 0, -1)] + [log["path"]]
