"""Which images have worked, last ones last, and which were rejected. Only pruning asks, so it may be lost."""

from __future__ import annotations

from collections.abc import Collection
from contextlib import suppress
from typing import NamedTuple

from ..host import files, paths, records


class TrackRecord(NamedTuple):
    worked: list[str]
    rejected: list[str]


def read() -> TrackRecord:
    stored = records.opened(paths.TRACK_RECORD, files.read_json(paths.TRACK_RECORD))
    return TrackRecord(stored.get("worked", []), stored.get("rejected", []))


def note(
    stored: Collection[str],
    worked: Collection[str] = (),
    rejected: Collection[str] = (),
    crashing: Collection[str] = (),
) -> None:
    """By SHA-256. An image that has worked is not to blame for being `rejected`; it is for `crashing`."""
    old = read()
    in_order = [*(each for each in old.worked if each not in crashing), *worked]
    good = [each for each in reversed(dict.fromkeys(reversed(in_order))) if each in stored]
    new = TrackRecord(good, sorted({*old.rejected, *rejected, *crashing}.intersection(stored).difference(good)))
    with suppress(OSError):
        if not any(new):
            files.remove(paths.TRACK_RECORD)
        elif new != old:
            files.write_json(paths.TRACK_RECORD, records.sealed(new._asdict()))
