"""Giving a volume an archive's data: it is unpacked beside the volume, and the two change places."""

from __future__ import annotations

import gzip
import io
import os
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ..container.storage import archives, volumes
from ..host import files, kernel, paths, processes, scratch, trees
from ..host.errors import TcrError
from ..image import chunks, staging, store
from .draft import Context, Draft, NeedsController
from .edits import volumes as edit_volumes
from .transaction import Outcome, converge

if TYPE_CHECKING:
    from .messages import Import


class _Consumed(io.RawIOBase):
    """Each piece goes as it is read, so the disk never holds the archive and all of its content."""

    def __init__(self, folder: str, count: int) -> None:
        self._paths = (f"{folder}/{number}" for number in range(count))
        self._piece = io.BytesIO()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not (size := self._piece.readinto(buffer)) and (path := next(self._paths, None)):
            with open(os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK), "rb") as piece:
                self._piece = io.BytesIO(piece.read(chunks.LARGEST_PIECE))
            os.unlink(path)
        return size


class VolumeImport:
    def __init__(self, name: str, archive: Import, force: bool, context: Context) -> None:
        self._name, self._archive, self._force, self._context = name, archive, force, context
        self._area = staging.Staging(archive["sha256"], archive["size"], volatile=False)
        self._scratch = scratch.of(paths.VOLUMES, processes.myself())
        self._data = f"{self._scratch}/{volumes.IMPORTED}"

    def _edit(self, draft: Draft) -> None:
        users = edit_volumes.require_importable(draft, self._name, self._force)
        edit_volumes.exchange(draft, self._name, users, self._scratch, self._archive["sha256"])
        if self._context.check_mode:
            try:
                self._require_space()
            except TcrError as error:
                draft.assume(error)

    def _require_space(self) -> None:
        store.require_space(max(0, self._archive["size"] - staging.used_bytes(self._area.folder)), volatile=False)

    def _ask_for_pieces(self) -> None:
        converge(lambda draft: setattr(draft, "install_runtime", True), self._context)
        self._require_space()
        self._area.open_uploads(self._archive["uploader"])
        sizes = {
            name: os.lstat(f"{self._area.uploads}/{name}").st_size for name in files.list_folder(self._area.uploads)
        }
        raise NeedsController({"sending": {"folder": self._area.uploads, "sizes": sizes}})

    def _unpack(self) -> list[str]:
        files.make_folder(paths.VOLUMES)
        files.make_folder(self._scratch)
        files.make_folder(self._data, 0o755)
        with suppress(FileNotFoundError):  # for an archive with no entry for the folder itself
            volumes.take_owner(self._data, volumes.path(self._name))
        try:
            with gzip.GzipFile(
                fileobj=io.BufferedReader(_Consumed(self._area.uploads, self._archive["pieces"]))
            ) as stream:
                warnings = archives.extract(stream, self._data)
        finally:
            self._area.discard()
        kernel.sync_filesystem(self._data)
        return warnings

    def run(self) -> Outcome:
        """Raises NeedsController until the archive is there."""
        if not volumes.unconfirmed() and volumes.is_as_imported(self._name, self._archive["sha256"]):
            return converge(lambda _draft: None, self._context)
        foreseen = converge(self._edit, replace(self._context, check_mode=True))
        if self._context.check_mode:
            return foreseen
        if "pieces" not in self._archive:
            self._ask_for_pieces()
        try:
            warnings = self._unpack()
            outcome = converge(self._edit, self._context)
        finally:
            if self._scratch not in volumes.unconfirmed():
                trees.remove(self._scratch)
        return replace(outcome, warnings=outcome.warnings + warnings)
