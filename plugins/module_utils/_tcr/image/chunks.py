"""Cutting an image file into chunks that other versions of it share. The controller and the device cut alike.

A cut comes before each occurrence of the first two bytes of zstd's frame magic. That is the start of every compressed
block, and in any other dense data a pseudo-random place about every 64 KiB that moves with the content. So no
decompressor or index is needed, and an image of any origin can serve as a base.
"""

from __future__ import annotations

import hashlib
import struct
from collections.abc import Iterator
from typing import BinaryIO

_ANCHOR = b"\x28\xb5"
_SMALLEST, _LARGEST = 2 << 10, 256 << 10
_SUPERBLOCK = 96
_READ = 1 << 20

ENTRY = struct.Struct(">I8s")  # of a manifest: a chunk's length and fingerprint
EXTENT = struct.Struct(">QI")  # before each run of bytes in an uploaded piece: its offset and length
LARGEST_PIECE = 4 << 20


def fingerprint(chunk: bytes) -> bytes:
    """Short, since the whole file's SHA-256 has the last word."""
    return hashlib.sha256(chunk).digest()[:8]


def split(stream: BinaryIO) -> Iterator[bytes]:
    if superblock := stream.read(_SUPERBLOCK):  # it differs in every version, and the block after it need not
        yield superblock
    window, start = b"", 0
    while True:
        if len(window) - start < _LARGEST:
            window, start = window[start:] + stream.read(_READ), 0
        if start == len(window):
            return
        end = window.find(_ANCHOR, start + _SMALLEST, start + _LARGEST)
        if end < 0:
            end = min(start + _LARGEST, len(window))
        yield window[start:end]
        start = end


def manifest(stream: BinaryIO) -> bytes:
    return b"".join(ENTRY.pack(len(chunk), fingerprint(chunk)) for chunk in split(stream))


def entries(packed: bytes) -> Iterator[tuple[int, int, bytes]]:
    """Offset, length and fingerprint of each chunk in a manifest."""
    offset = 0
    for length, mark in ENTRY.iter_unpack(packed):
        yield offset, length, mark
        offset += length
