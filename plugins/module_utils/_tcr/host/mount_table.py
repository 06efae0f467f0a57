"""What is mounted where, read from /proc. Nothing here touches the mounts themselves."""

from __future__ import annotations

import os
import re
from typing import NamedTuple

from . import files

_SERVED_BY_OTHERS = ("9p", "afs", "autofs", "ceph", "cifs", "fuse", "nfs", "smb", "virtiofs")


class Entry(NamedTuple):
    id: bytes
    parent: bytes
    device: str  # major:minor
    point: str
    filesystem: str
    propagates: bool  # later mounts below it reach its copies


def _unescaped(field: bytes) -> str:
    return os.fsdecode(
        re.sub(rb"\\([0-7]{3})", lambda code: bytes([int(code[1], 8)]), field) if b"\\" in field else field
    )


def _entry(line: bytes) -> Entry:
    head, _dash, tail = line.partition(b" - ")
    fields = head.split(b" ")
    propagates = any(tag.startswith(b"shared:") for tag in fields[6:])
    return Entry(
        fields[0],
        fields[1],
        fields[2].decode(),
        _unescaped(fields[4]),
        os.fsdecode(tail.partition(b" ")[0]),
        propagates,
    )


def read(pid: int | str = "self") -> list[Entry]:
    """In the order in which they were mounted. Empty for a process that has ended."""
    try:
        return list(map(_entry, (files.read_bytes(f"/proc/{pid}/mountinfo") or b"").splitlines()))
    except OSError:
        return []


def is_within(path: str, folder: str) -> bool:
    return f"{path}/".startswith(f"{folder.rstrip('/')}/")


def holding(real_path: str, table: list[Entry]) -> Entry:
    """The mount that a path is on, or would be on if it were made."""
    above = [each for each in table if is_within(real_path, each.point)]
    ids = {each.id for each in above}
    found = Entry(b"", b"", "", "/", "", False)
    # From the root down, as the kernel goes: the first mount on the way hides those that were there beneath it.
    candidates = [each for each in above if each.parent not in ids or each.parent == each.id]
    while candidates:
        found = min(candidates, key=lambda each: len(each.point))
        candidates = [each for each in above if each.parent == found.id != each.id]
    return found


def may_hang(table: list[Entry]) -> bool:
    users = (each for each in table if not each.point.startswith(("/proc/", "/sys/")))
    return any(each.filesystem.startswith(_SERVED_BY_OTHERS) for each in users)
