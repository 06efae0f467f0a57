"""An image on its way in: one folder for each, holding the file so far and the pieces that the controller uploads.

Whatever is in that folder counts towards the next attempt, so a cut transfer resumes.
"""

from __future__ import annotations

import os
from collections.abc import Iterable
from contextlib import suppress
from typing import BinaryIO

from ..host import files, paths, trees
from . import chunks, store

_SUFFIX = ".incoming"


def folders() -> list[str]:
    homes = (paths.INCOMING, paths.VOLATILE)
    return [
        f"{home}/{name}"
        for home in homes
        for name in files.list_folder(home)
        if name[64:] == _SUFFIX and "-" not in name
    ]


def used_bytes(folder: str) -> int:
    return sum(found.st_blocks * 512 for _relative, found in trees.walk(folder)) if os.path.isdir(folder) else 0


class Staging:
    def __init__(self, sha256: str, size: int, volatile: bool) -> None:
        self._sha256, self._size, self._volatile = sha256, size, volatile
        self.folder = f"{paths.VOLATILE if volatile else paths.INCOMING}/{sha256}{_SUFFIX}"
        self.file = f"{self.folder}/image"
        self.uploads = f"{self.folder}/uploads"

    def has_begun(self) -> bool:
        return os.path.exists(self.file)

    def require_space(self) -> None:
        """A piece is there twice for a moment, while it is merged."""
        piece = min(self._size, chunks.LARGEST_PIECE)
        store.require_space(max(0, self._size - used_bytes(self.folder)) + piece, self._volatile)

    def open_uploads(self, uploader: int) -> None:
        """`uploader` is the SSH user, who need not be root."""
        if self._volatile:
            store.open_volatile_area()
        files.make_folder(self.folder, 0o711)
        files.make_folder(self.uploads)
        if uploader and os.stat(self.uploads).st_uid != uploader:  # it could not finish another login's piece
            trees.remove(self.uploads)
            files.make_folder(self.uploads)
        os.chown(self.uploads, uploader, -1)

    def open(self, uploader: int = 0) -> None:
        self.open_uploads(uploader)
        if self.has_begun() and os.stat(self.file).st_nlink > 1:  # it is in the store too: never write to that
            files.remove(self.file)
        os.close(os.open(self.file, os.O_WRONLY | os.O_CREAT, 0o600))
        os.truncate(self.file, self._size)

    def discard(self) -> None:
        trees.remove(self.folder)
        store.close_volatile_area_if_empty()

    def copy_from(self, source: str) -> None:
        import shutil  # it brings three compressors, which no other task needs

        self.open()
        shutil.copyfile(source, self.file)

    def _merge_uploads(self, image: BinaryIO) -> None:
        """A piece that was cut short still gives what it has."""
        for name in files.list_folder(self.uploads):
            path = f"{self.uploads}/{name}"
            with open(os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK), "rb") as piece:
                while len(header := piece.read(chunks.EXTENT.size)) == chunks.EXTENT.size:
                    offset, length = chunks.EXTENT.unpack(header)
                    if offset + length > self._size or length > chunks.LARGEST_PIECE:
                        break
                    image.seek(offset)
                    image.write(piece.read(length))
            image.flush()
            files.remove(path)

    def gather(self, manifest: bytes, bases: Iterable[str]) -> list[list[int]]:
        """Fill in what earlier attempts and other images have. Returns the offsets and lengths still missing."""
        missing: dict[bytes, list[tuple[int, int]]] = {}
        with open(self.file, "r+b") as image:
            self._merge_uploads(image)
            is_blank = os.fstat(image.fileno()).st_blocks == 0
            for offset, length, mark in chunks.entries(manifest):
                if is_blank or chunks.fingerprint(os.pread(image.fileno(), length, offset)) != mark:
                    missing.setdefault(mark, []).append((offset, length))
            for base in bases:
                if missing:
                    _take_chunks(base, image, missing)
        runs: list[list[int]] = []
        for offset, length in sorted(place for places in missing.values() for place in places):
            if runs and sum(runs[-1]) == offset:
                runs[-1][1] += length
            else:
                runs.append([offset, length])
        return runs

    def is_complete(self) -> bool:
        with open(self.file, "r+b") as image:
            self._merge_uploads(image)
        return trees.file_sha256(self.file) == self._sha256


def _take_chunks(base: str, image: BinaryIO, missing: dict[bytes, list[tuple[int, int]]]) -> None:
    with suppress(FileNotFoundError), open(base, "rb") as stream:
        pieces = chunks.split(stream)
        while missing:
            try:
                chunk = next(pieces)
            except (StopIteration, OSError):  # an unreadable base only costs bandwidth
                return
            for offset, _length in missing.pop(chunks.fingerprint(chunk), ()):
                image.seek(offset)
                image.write(chunk)
