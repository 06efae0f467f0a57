"""The containers that boot or a rollback could not start yet. While this note is in /run, tcrd has them tried again."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping

from ..daemon import client
from ..host import files, paths


def exists() -> bool:
    return os.path.exists(paths.WAITING)


def reasons() -> dict[str, str]:
    """By container id. One that has been started, stopped or removed since may still be among them."""
    return (files.read_json(paths.WAITING) or {}).get("reasons", {})


def awaited() -> list[str]:
    """The ids of the dependencies that they wait for."""
    return (files.read_json(paths.WAITING) or {}).get("awaited", [])


def write(why: Mapping[str, str], dependencies: Collection[str]) -> None:
    files.write_json(paths.WAITING, {"reasons": why, "awaited": sorted(dependencies)})
    if client.running_version():
        client.ask("watch-engine")


def end() -> None:
    files.remove(paths.WAITING)
