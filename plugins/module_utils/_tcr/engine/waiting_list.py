"""The containers that boot or a rollback could not start yet. While this note is in /run, tcrd has them tried again."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

from ..daemon import client, protocol
from ..host import files, paths

if TYPE_CHECKING:
    from ..daemon.messages import Waiting


def exists() -> bool:
    return os.path.exists(paths.WAITING)


def awaited() -> list[str]:
    return protocol.read_waiting()["awaited"]


def write(note: Waiting) -> None:
    files.write_json(paths.WAITING, note)
    client.have_me_watched()


def end() -> None:
    files.remove(paths.WAITING)
