"""The versioned JSON records on disk. A commit of several is all or nothing, through a journal that is replayed.

Each has a copy beside it, which stands in when it is damaged.
"""

from __future__ import annotations

import errno
import json
import os
import zlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, Optional

from . import files, paths, reserve
from .errors import TcrError

FORMAT = 1
KINDS = (
    "stacks",
    "containers",
    "networks",
    "images",
)  # users before what they use: the order in which they are deleted

_JOURNAL = f"{paths.RECORDS}/journal.json"
_COPY = ".copy"

Changes = Mapping[str, Optional[dict[str, Any]]]  # by "kind/name"; None deletes


def _path(key: str) -> str:
    return f"{paths.RECORDS}/{key}.json"


def _checksum(record: Mapping[str, Any]) -> int:
    return zlib.crc32(json.dumps(record, sort_keys=True).encode())


def sealed(record: Mapping[str, Any]) -> dict[str, Any]:
    return {"format": FORMAT, "crc32": _checksum(record), **record}


def opened(name: str, stored: object) -> dict[str, Any]:
    """The record in what was stored; empty if that is damaged. One mended by hand may leave `crc32` out."""
    if not isinstance(stored, dict) or not isinstance(stored.get("format"), int):
        return {}
    record = {key: value for key, value in stored.items() if key not in ("format", "crc32")}
    is_whole = stored.get("crc32") == _checksum(record)
    # The checksum leaves the format out. Later formats must put it in, or they would look like a flipped bit.
    if is_whole and bin(stored["format"] ^ FORMAT).count("1") == 1:
        return {}
    if stored["format"] > FORMAT:
        raise TcrError(
            f"The record {name} is in format {stored['format']}, from a newer tcr.fleet; this one reads {FORMAT}",
            "Upgrade the collection on the controller.",
        )
    return record if is_whole or "crc32" not in stored else {}


def _read(path: str) -> object:
    try:
        return files.read_json(path)
    except OSError:  # a bad block
        return None


def read_all() -> dict[str, object]:
    """What is stored for each "kind/name", to be `opened`."""
    names = ((kind, name) for kind in KINDS for name in files.list_folder(f"{paths.RECORDS}/{kind}"))
    keys = [f"{kind}/{name[:-5]}" for kind, name in names if name.endswith(".json")]
    found = {key: stored for key in keys if (stored := _read(_path(key))) is not None or os.path.lexists(_path(key))}
    for key, record in _journalled().items():
        if record is None:
            found.pop(key, None)
        else:
            found[key] = sealed(record)
    return found


def lone_copies() -> list[str]:
    """The keys whose record has gone, as fsck may have it, and whose copy has not."""
    found = {kind: set(files.list_folder(f"{paths.RECORDS}/{kind}")) for kind in KINDS}
    copied = ((kind, name.removesuffix(_COPY)) for kind in KINDS for name in found[kind] if name.endswith(_COPY))
    return [f"{kind}/{name.removesuffix('.json')}" for kind, name in copied if name not in found[kind]]


def read_copy(key: str) -> object:
    return _read(_path(key) + _COPY)


def _journalled() -> Changes:
    return opened("journal", _read(_JOURNAL)).get("changes", {})


def _write(path: str, record: Mapping[str, Any]) -> None:
    data = json.dumps(sealed(record), indent=1).encode() + b"\n"
    try:
        _write_durably(path, data)
    except OSError as error:
        if error.errno != errno.ENOSPC:
            raise
        # Whoever has filled the disk would take any space that we freed. A power cut spoils only one of the two.
        compact = json.dumps(sealed(record)).encode()
        files.overwrite_json(path + _COPY, compact)
        if not files.overwrite_json(path, compact):
            reserve.give_up(paths.STATE)
            _write_durably(path, data)


def _write_durably(path: str, data: bytes) -> None:
    folder = os.path.dirname(path)
    if not os.path.isdir(folder):
        files.make_folder(folder)
        files.sync(paths.RECORDS)
        files.sync(paths.STATE)
    files.write_atomic(path, data, durable=True)


def _carry_out(changes: Changes) -> None:
    for key in sorted(changes, key=lambda key: KINDS.index(key.partition("/")[0])):
        record = changes[key]
        if record is not None:
            _write(_path(key), record)
        elif os.path.lexists(_path(key)) or os.path.lexists(_path(key) + _COPY):
            files.remove(_path(key) + _COPY)
            files.remove(_path(key))
            files.sync(os.path.dirname(_path(key)))


def _finish_journal() -> None:
    if os.path.exists(_JOURNAL):
        _carry_out(_journalled())
        files.remove(_JOURNAL)
        files.sync(paths.RECORDS)


def commit(changes: Changes, together: bool = True) -> None:
    """Unless they must go `together`, each of them leaves a valid state, and they need no journal and no space."""
    if together or set(changes) & set(_journalled()):
        _finish_journal()
    if len(changes) == 1 or not together:
        _carry_out(changes)
        return
    _write(_JOURNAL, {"changes": changes})
    with suppress(OSError):  # it is committed: readers see the journal, and the next commit finishes it
        _finish_journal()


def refresh_copies(sound: Iterable[str]) -> None:
    """They are not synced: boot refreshes them too. One that cannot be refreshed goes, and cannot mislead."""
    unwritten = _journalled()
    for key in sound:
        copy = _path(key) + _COPY
        if key in unwritten:
            files.remove(copy)
        elif _read(copy) != _read(_path(key)):
            try:
                files.write_atomic(copy, files.read_bytes(_path(key)) or b"")
            except OSError:
                files.remove(copy)


def mend(key: str) -> None:
    """From its copy, which follows any change or removal since."""
    if record := opened(key, read_copy(key)):
        _write(_path(key), record)
