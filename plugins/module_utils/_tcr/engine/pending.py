"""The note in /run that says a change is under way, with what is needed to undo it if its process dies."""

from __future__ import annotations

import os
from collections.abc import Collection
from contextlib import suppress
from typing import NamedTuple

from ..container.model import Container
from ..daemon import client
from ..host import files, paths, processes


class Note(NamedTuple):
    process: processes.Identity
    interrupted: list[str]  # the containers to start again
    unused_volumes: list[str]  # made by the change, and no container has run with them
    folders: list[str]  # made for binds


def read() -> Note | None:
    stored = files.read_json(paths.PENDING)
    return Note(*(stored.get(key) or [] for key in Note._fields)) if stored else None


def current() -> Note:
    return read() or Note(None, [], [], [])


def _write(note: Note) -> None:
    files.write_json(paths.PENDING, note._replace(process=processes.myself())._asdict())


def begin(interrupted: Collection[str], required: bool) -> None:
    """An earlier note is still there while its change is being undone, and what it asks for still holds."""
    note = current()
    try:
        _write(note._replace(interrupted=sorted({*note.interrupted, *interrupted})))
    except OSError:
        if required:
            raise
    if client.running_version():
        client.ask("watch-engine")


def made(volumes: Collection[str] = (), folders: Collection[str] = ()) -> None:
    if volumes or folders:
        note = current()
        _write(note._replace(unused_volumes=[*note.unused_volumes, *volumes], folders=[*note.folders, *folders]))


def keep_volumes_of(container: Container) -> None:
    """Before it starts: from then on they may hold data."""
    note = current()
    if any(map(container.uses_volume, note.unused_volumes)):
        _write(note._replace(unused_volumes=[name for name in note.unused_volumes if not container.uses_volume(name)]))


def remove_empty_folders(note: Note, in_use: Collection[str]) -> None:
    for folder in sorted(set(note.folders).difference(in_use), reverse=True):
        with suppress(OSError):
            os.rmdir(folder)


def end() -> None:
    files.remove(paths.PENDING)
