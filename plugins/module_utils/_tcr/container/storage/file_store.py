"""What `files` hold, stored by content: chunks, and for each entry a listing of them. Both are named by SHA-256."""

from __future__ import annotations

import base64
import hashlib
import json
import os
import zlib
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from typing import NamedTuple

from ...host import files, paths
from ...host.errors import TcrError

CHUNK = 1 << 20
FOLDER, FILE, PROGRAM = "folder", "file", "program"


class Listed(NamedTuple):
    path: str  # "" for the entry itself, else "/" and the way down from it
    kind: str
    chunks: list[str]


def name_of(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def packed(content: bytes) -> str:
    """As it travels in a module's arguments."""
    return base64.b64encode(zlib.compress(content)).decode()


class FileStore:
    """`sent` has come with this call, and is not on the disk yet. Whatever is read is checked against its name."""

    def __init__(self, sent: Mapping[str, str] | None = None) -> None:
        self._sent = sent or {}

    def find(self, name: str) -> bytes | None:
        if name in self._sent:
            content = zlib.decompress(base64.b64decode(self._sent[name]))
            return content if name_of(content) == name else None
        return _stored(name)

    def read(self, name: str) -> bytes:
        if (content := self.find(name)) is None:
            raise TcrError("the stored copy of its `files` is damaged or gone", "Run the task that gave them again.")
        return content

    def listing(self, name: str) -> list[Listed]:
        return [Listed(*each) for each in json.loads(self.read(name))]

    def _parts(self, listing: str) -> list[str]:
        listed = self.listing(listing) if self.find(listing) is not None else []
        return [listing, *(chunk for each in listed for chunk in each.chunks)]

    def missing(self, listings: Iterable[str]) -> list[str]:
        needed = dict.fromkeys(part for listing in listings for part in self._parts(listing))
        return [name for name in needed if self.find(name) is None]

    def keep_what_was_sent(self) -> None:
        """It is synced with the first container that is given it."""
        for name in self._sent:
            if _stored(name) is None:
                files.make_folder(paths.FILES)
                files.write_atomic(f"{paths.FILES}/{name}", self.read(name))

    def keep_only(self, listings: Collection[str]) -> None:
        if os.path.isdir(paths.FILES):
            for name in set(os.listdir(paths.FILES)).difference(*map(self._parts, listings)):
                files.remove(f"{paths.FILES}/{name}")


def _stored(name: str) -> bytes | None:
    with suppress(OSError):  # a bad block
        content = files.read_bytes(f"{paths.FILES}/{name}")
        if content is not None and name_of(content) == name:
            return content
    return None
