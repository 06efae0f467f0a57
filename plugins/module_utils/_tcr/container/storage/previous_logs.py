"""For each name, the end of the log of the container that had it before, or that was rejected for it."""

from __future__ import annotations

import os
from contextlib import suppress
from typing import TYPE_CHECKING

from ...daemon import logs, protocol
from ...host import files, paths, trees

if TYPE_CHECKING:
    from ...daemon.messages import Log

_KEPT = 64 << 10
_HOMES = (paths.PREVIOUS_LOGS, paths.PREVIOUS_MEMORY_LOGS)  # a log in RAM stays off the flash


def find(name: str) -> Log | None:
    path = next(filter(os.path.exists, (f"{home}/{name}" for home in _HOMES)), None)
    return {"path": path, "max_size": _KEPT, "max_file": 1} if path else None


def names() -> set[str]:
    return {name for home in _HOMES for name in files.list_folder(home)}


def remove(name: str) -> None:
    for home in _HOMES:
        files.remove(f"{home}/{name}")


def _end_of(folder: str) -> bytes:
    data = b""
    for path in (f"{folder}/log", f"{folder}/log.1"):
        with suppress(OSError), open(path, "rb") as stream:
            stream.seek(max(0, os.fstat(stream.fileno()).st_size - _KEPT))
            data = stream.read(_KEPT) + data
    end = data[-_KEPT:]
    return end[end.find(b"\n") + 1 :] if len(data) >= _KEPT and not end.startswith(logs.RS) else end


def put_away(folder: str) -> None:
    """Delete a container's folder, and keep the end of its log. The deleting may be what makes room for that."""
    container_id, _dash, name = os.path.basename(folder).partition("-")
    in_ram = _end_of(f"{paths.MEMORY_LOGS}/{container_id}")
    data, home = (in_ram, paths.PREVIOUS_MEMORY_LOGS) if in_ram else (_end_of(folder), paths.PREVIOUS_LOGS)
    has_run = data or os.path.exists(f"{folder}/{protocol.EXIT}")
    trees.remove(folder)
    if has_run:
        with suppress(OSError):
            remove(name)
            files.make_folder(home)
            files.write_atomic(f"{home}/{name}", data, durable=True)
