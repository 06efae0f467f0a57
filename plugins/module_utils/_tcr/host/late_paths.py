"""Paths on the device that may arrive after boot: what one is, and whether it is back as it was."""

from __future__ import annotations

import os
import stat

from . import mount_table

FOLDER = "folder"
_KINDS = {stat.S_IFDIR: FOLDER, stat.S_IFREG: "file", stat.S_IFSOCK: "socket", stat.S_IFIFO: "pipe"}

Known = dict[str, str]  # its `kind`, and the `mount_point` that it was on


def look(path: str, table: list[mount_table.Entry]) -> Known | None:
    try:
        kind = _KINDS.get(stat.S_IFMT(os.stat(path).st_mode), "device")
    except OSError:
        return None
    return {"kind": kind, "mount_point": mount_table.holding(os.path.realpath(path), table).point}


def version(path: str) -> list[int] | None:
    """It changes when the path is replaced, and when a file is edited."""
    try:
        found = os.stat(path)
    except OSError:
        return None
    return [found.st_dev, found.st_ino, found.st_mtime_ns if stat.S_ISREG(found.st_mode) else 0]


def why_not_back(path: str, known: Known, table: list[mount_table.Entry]) -> str | None:
    """None also for a folder that is missing where it is safe to make it."""
    now, point = look(path, table), known["mount_point"]
    if point != "/" and not any(each.point == point for each in table):
        # What shows through where the disk should be is not the disk.
        is_covered = mount_table.is_within(os.path.realpath(path), point)
        if not now or (is_covered and not mount_table.is_within(now["mount_point"], point)):
            return f"{point} is not mounted" + ("" if path == point else f", and {path} belongs on it")
    if not now and (known["kind"] != FOLDER or os.path.islink(path)):
        return f"the {known['kind']} {path} is missing"
    return None
