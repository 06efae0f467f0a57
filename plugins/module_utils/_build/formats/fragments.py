"""Keeping a change to one small file from spreading through a squashfs.

mksquashfs packs small files, and the tails of large ones, into shared blocks (fragments), one after another. When a
file grows, its neighbours slide into other blocks, often for a megabyte, and a delta has to carry them all. So the
files are cut into short runs, at points that their names decide, and each run starts a block of its own.

mksquashfs has no option for that, but a file that fills a fragment by itself has the same effect. These spacers
are nearly all zeros, take a few dozen bytes each, and lie outside the root filesystem.
"""

from __future__ import annotations

import hashlib
import itertools
import stat
from collections.abc import Iterator

from ..files.tree import Entry, Folder, Inode

BLOCK_SIZE = 128 << 10
SPACER_FOLDER = b"spacers"
# Shorter runs make deltas hardly smaller, and leave more blocks half empty.
_LONGEST_RUN = 4 * BLOCK_SIZE


class _Spacer:
    def __init__(self, label: bytes) -> None:
        # mksquashfs stores equal files once, and compares every pair that has the same size.
        self._label = label
        self.size = BLOCK_SIZE - 1 - int(label[-2:], 16)

    def read_at(self, offset: int, size: int) -> bytes:
        return self._label.ljust(self.size, b"\0")[offset : offset + size]


def with_spacers(entries: list[Entry]) -> Iterator[Entry]:
    ends = _ends_of_runs(entries)
    if ends:
        yield SPACER_FOLDER, Folder()
    for path, inode in entries:
        yield path, inode
        if path in ends:
            spacer = Inode(stat.S_IFREG | 0o444)
            spacer.content = _Spacer(_label(path))
            yield SPACER_FOLDER + b"/" + _label(path), spacer


def _ends_of_runs(entries: list[Entry]) -> set[bytes]:
    """Cut each run that is too long after its file with the lowest hash. A change then moves only the nearest cuts."""
    tails = [(path, tail) for path, inode in entries if (tail := inode.content.size % BLOCK_SIZE)]
    labels = [_label(path) for path, _tail in tails]
    bytes_before = list(itertools.accumulate((tail for _path, tail in tails), initial=0))
    ends = set()
    runs = [(0, len(tails))]
    while runs:
        start, stop = runs.pop()
        if bytes_before[stop] - bytes_before[start] > _LONGEST_RUN:
            last = min(range(start, stop - 1), key=labels.__getitem__)
            ends.add(tails[last][0])
            runs += [(start, last + 1), (last + 1, stop)]
    # What follows the entries differs in every version.
    return ends | {tails[-1][0]} if ends else ends


def _label(path: bytes) -> bytes:
    return hashlib.sha256(path).hexdigest()[:24].encode()
