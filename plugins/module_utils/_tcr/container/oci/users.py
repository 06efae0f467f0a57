"""Users and groups, looked up in the container's own /etc/passwd and /etc/group as Docker does."""

from __future__ import annotations

import io
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

from ...host import rooted
from ...host.errors import TcrError

_LARGEST_ID = (1 << 31) - 1
_LARGEST_TABLE = 1 << 20
_MOST_GROUPS = 1024
_LONGEST_PATH = 4096


class User(NamedTuple):
    uid: int
    gid: int
    groups: list[int]
    home: str

    def oci(self) -> dict[str, Any]:
        return {"uid": self.uid, "gid": self.gid, "additionalGids": self.groups, "umask": 0o022}


def _number(text: str) -> int | None:
    return int(text) if text.isascii() and text.isdecimal() and len(text) <= 10 and int(text) <= _LARGEST_ID else None


def _rows(table: bytes) -> Iterator[list[str]]:
    for line in io.BytesIO(table):
        row = [*line.decode(errors="replace").strip().split(":", 6), *[""] * 6]
        if not line.startswith(b"#") and _number(row[2]) is not None:
            yield row


def _table(rootfs: str, path: str) -> bytes:
    """The container can write it, so only its start is read, and no row is kept."""
    data = rooted.read(rootfs, path, _LARGEST_TABLE) or b""
    return data if len(data) < _LARGEST_TABLE else data.rpartition(b"\n")[0]


def _find(table: bytes, wanted: str, kind: str, path: str) -> tuple[int, list[str] | None]:
    """A number needs no entry."""
    number = _number(wanted)
    row = next((row for row in _rows(table) if (row[0] == wanted if number is None else int(row[2]) == number)), None)
    if row:
        return int(row[2]), row
    if number is None:
        raise TcrError(f"the image's {path} has no {kind} {wanted!r}", f"Use a {kind} that it has, or a number.")
    return number, None


def resolve(rootfs: str, user: str, extra_groups: Sequence[str] = ()) -> User:
    name, _colon, group = user.partition(":")
    groups = _table(rootfs, "/etc/group")
    uid, account = _find(_table(rootfs, "/etc/passwd"), name or "0", "user", "/etc/passwd")
    gid = (_number(account[3]) or 0) if account else 0
    own = (int(row[2]) for row in _rows(groups) if account and f",{account[0]}," in f",{row[3]},")
    memberships = list(islice(own, _MOST_GROUPS))
    if group:  # a named group replaces the user's own
        gid, memberships = _find(groups, group, "group", "/etc/group")[0], []
    added = [_find(groups, extra, "group", "/etc/group")[0] for extra in extra_groups]
    home = account[5][:_LONGEST_PATH] if account else ""
    return User(uid, gid, list(dict.fromkeys([gid, *memberships, *added])), home or "/")
