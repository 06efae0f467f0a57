"""Uploading ranges of a file in pieces, straight into the device's staging folder, by the connection's own means."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterable, Iterator
from typing import IO, Callable

from ..module_utils._tcr.image.chunks import EXTENT, LARGEST_PIECE


def _pieces(ranges: Iterable[list[int]]) -> Iterator[list[tuple[int, int]]]:
    piece: list[tuple[int, int]] = []
    room = LARGEST_PIECE
    for offset, length in ranges:
        while length:
            taken = min(length, room)
            piece.append((offset, taken))
            offset, length, room = offset + taken, length - taken, room - taken
            if not room:
                yield piece
                piece, room = [], LARGEST_PIECE
    if piece:
        yield piece


def _file_in_memory(is_over_ssh: bool) -> tuple[IO[bytes], str]:
    """One without a name cannot be left behind. But other connections, such as `local`, resolve the link to it."""
    if is_over_ssh:
        unnamed = os.memfd_create("tcr-piece")
        return open(unnamed, "wb"), f"/proc/{os.getpid()}/fd/{unnamed}"
    named = tempfile.NamedTemporaryFile(prefix="tcr-piece-", dir="/dev/shm")  # noqa: SIM115
    return named, named.name


def put_piece(parts: Iterable[bytes], target: str, put_file: Callable[[str, str], object], is_over_ssh: bool) -> None:
    """It passes through memory, so it is never written on the controller."""
    piece, source = _file_in_memory(is_over_ssh)
    with piece:
        piece.writelines(parts)
        piece.flush()
        put_file(source, target)


def upload(
    path: str, ranges: list[list[int]], folder: str, put_file: Callable[[str, str], object], is_over_ssh: bool
) -> Iterator[int]:
    """Yields each piece's size once it is there."""
    attempt = os.urandom(4).hex()
    with open(path, "rb") as image:
        for number, extents in enumerate(_pieces(ranges)):
            parts = (EXTENT.pack(offset, size) + os.pread(image.fileno(), size, offset) for offset, size in extents)
            put_piece(parts, f"{folder}/{attempt}-{number:06}", put_file, is_over_ssh)
            yield sum(size for _offset, size in extents)
