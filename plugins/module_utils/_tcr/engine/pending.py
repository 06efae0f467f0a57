"""The note in /run that says a change is under way, with what is needed to undo it if its process dies."""

from __future__ import annotations

import os
from collections.abc import Collection
from contextlib import suppress
from typing import TYPE_CHECKING

from ..container.model import Container
from ..daemon import client, protocol
from ..host import files, paths, processes

if TYPE_CHECKING:
    from ..daemon.messages import Pending
    from ..host.processes import Identity


def exists() -> bool:
    return protocol.read_pending() is not None


def read() -> Pending:
    """Empty if there is none."""
    note: Pending = {"process": None, "interrupted": [], "unused_volumes": [], "folders": [], "outgoing": {}}
    note.update(protocol.read_pending() or note)
    return note


def _write(note: Pending) -> None:
    files.write_json(paths.PENDING, {**note, "process": processes.myself()})


def begin(interrupted: Collection[str], required: bool) -> None:
    """An earlier note is still there while its change is being undone, and what it asks for still holds."""
    client.have_me_watched()  # first, or a kill in between would leave a note that nobody acts on
    note = read()
    try:
        _write({**note, "interrupted": sorted({*note["interrupted"], *interrupted})})
    except OSError:
        if required:
            raise


def made(volumes: Collection[str] = (), folders: Collection[str] = ()) -> None:
    if volumes or folders:
        note = read()
        _write({**note, "unused_volumes": [*note["unused_volumes"], *volumes], "folders": [*note["folders"], *folders]})


def hand_over_from(container_id: str, dependants: list[Identity]) -> None:
    note = read()
    _write({**note, "outgoing": {**note["outgoing"], container_id: dependants}})


def keep_volumes_of(container: Container) -> None:
    """Before it starts: from then on they may hold data."""
    note = read()
    unused = [name for name in note["unused_volumes"] if not container.uses_volume(name)]
    if unused != note["unused_volumes"]:
        _write({**note, "unused_volumes": unused})


def remove_empty_folders(note: Pending, in_use: Collection[str]) -> None:
    for folder in sorted(set(note["folders"]).difference(in_use), reverse=True):
        with suppress(OSError):
            os.rmdir(folder)


def end() -> None:
    files.remove(paths.PENDING)
