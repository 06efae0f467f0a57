"""One build: what the source is, what dest holds, and the step from the one to the other."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterable
from dataclasses import replace

from .._tcr.host.errors import TcrError
from .._tcr.image.reference import parse_reference
from . import documents
from .dependencies import program
from .destination import Destination
from .documents import Document
from .files.content import Content, OpenFile, chunks, digest_chunks
from .formats import tim
from .formats.runtime_config import usable_runtime_config
from .formats.squashfs_reader import Squashfs
from .formats.squashfs_writer import write_squashfs
from .formats.stim import Stim
from .identity import ImageIdentity, creation_time
from .request import FOR_A_CONTAINERFILE, BuildRequest
from .sources import bundles
from .sources.containerfile import context_of, open_containerfile
from .sources.kinds import Location, SourceKind, locate
from .sources.knowledge import Knowledge
from .sources.remote import open_remote
from .sources.saved import open_saved
from .sources.source import Source
from .workspace import Progress, Workspace

# Raise this when the same source would be laid out differently, so that files built before are built again.
LAYOUT_REVISION = 1

_OPENERS = {
    SourceKind.SQFS: bundles.open_squashfs,
    SourceKind.TIM: bundles.open_tim,
    SourceKind.STIM: bundles.open_stim,
    SourceKind.ROOTFS: bundles.open_rootfs,
    SourceKind.IMAGE: open_saved,
}


def open_source(location: Location, request: BuildRequest, cleanup: contextlib.ExitStack, known: Knowledge) -> Source:
    if location.kind is SourceKind.CONTAINERFILE:
        if request.username:
            raise TcrError("a Containerfile may name several registries, and username is for one", "Use auth_file.")
        source = open_containerfile(location, request, cleanup, known)
    elif stray := [option for option in FOR_A_CONTAINERFILE if getattr(request, option)]:
        raise TcrError(f"it is no Containerfile, so {', '.join(stray)} would have no effect", "Remove that.")
    elif location.kind is SourceKind.REMOTE:
        source = open_remote(location, request, cleanup, known)
    else:
        source = _OPENERS[location.kind](location, request, cleanup)
    if request.name is None:
        return source
    return Source(source.identity.renamed(parse_reference(request.name)), source.read_config, source.read_tree)


class BuildPlan:
    """Making a plan fetches no layer and writes nothing. The source stays open until `cleanup` ends."""

    def __init__(
        self,
        request: BuildRequest,
        destination: Destination,
        cleanup: contextlib.ExitStack,
        known: Knowledge,
        reuse: bool,
    ) -> None:
        """With `reuse`, what dest says of an image is not asked of a registry again."""
        self._request, self._destination = request, destination
        self._format = request.format_for(destination.path)
        self._location = locate(request.src)
        self._refuse_overlap()
        build: Document = {"format": self._format, "revision": LAYOUT_REVISION}
        if self._format == "sqfs":
            build.update(compression=request.compressor, level=request.level)
        self.current = self._current_info()
        earlier = self.current if reuse and self.current and self.current.get("build") == build else None
        if earlier and self._location.kind is SourceKind.REMOTE:
            known = replace(known, images=[ImageIdentity.from_info(earlier)])
        self._source = open_source(self._location, request, cleanup, known)
        self.identity = self._source.identity
        if earlier and known.image(self.identity.digest):
            created = earlier["created"]
        elif self._location.kind is SourceKind.CONTAINERFILE:  # it has no config until it is built
            created = 0
        else:
            created = creation_time(documents.parse(self._source.read_config(), "the image config"))
        self.info = self.identity.info(created, build)
        self._ready_file = self._take_ready_file(cleanup) if self._location.kind is SourceKind.SQFS else None

    @property
    def uses_password(self) -> bool:
        return self._format == "stim" or self._location.kind is SourceKind.STIM

    def _current_info(self) -> Document | None:
        """What dest says of itself. None when it is missing, damaged, in another format or under another password."""
        path = self._destination.path
        if self._destination.is_open_file or not os.path.exists(path):
            return None
        with contextlib.suppress(TcrError), contextlib.ExitStack() as cleanup:
            file = OpenFile(path, cleanup)
            if self._format == "sqfs":
                return bundles.read_info(Squashfs(file, path))
            if self._format == "stim":
                return tim.recorded_info(usable_runtime_config(Stim(file).open(self._request.password)[0]))
            if locate(path).kind is SourceKind.TIM:
                return tim.recorded_info(usable_runtime_config(tim.read_config(file)))
        return None

    def check_feasible(self) -> None:
        self._destination.check_writable()
        if self._format == "sqfs" and self._ready_file is None:
            program("mksquashfs", "write images")
        if self._location.kind is SourceKind.CONTAINERFILE:
            program("buildah", "build a Containerfile")

    def apply(self, progress: Progress | None = None) -> Document:
        self.check_feasible()
        # What was encrypted should not become readable to every user.
        mode = 0o600 if self._location.kind is SourceKind.STIM and self._format != "stim" else 0o666
        with Workspace(self._destination.folder, progress) as space, self._destination.writing(space, mode) as output:
            self._write(output, space)
            return describe_file(self.identity, f"/proc/self/fd/{output}")

    def _write(self, output: int, workspace: Workspace) -> None:
        if self._ready_file:
            _write_all(output, workspace.reporting("copying", chunks(self._ready_file), self._ready_file.size))
            return
        root = self._source.read_tree(workspace)
        if self._format == "sqfs":
            write_squashfs(root, self.info, self._source.read_config(), output, workspace)
        else:
            password = self._request.password if self._format == "stim" else None
            _write_all(output, tim.bundle_stream(root, self.info, self._source.read_config(), password, workspace))

    def _take_ready_file(self, cleanup: contextlib.ExitStack) -> Content | None:
        """A .sqfs that already is what was asked for is copied byte for byte."""
        file = OpenFile(self._location.where, cleanup)
        image = Squashfs(file, self._location.where)
        info = bundles.read_info(image)
        if (
            self._format != "sqfs"
            or ImageIdentity.from_info(info) != self.identity
            or self._request.compression not in (None, image.compression)
            or self._request.compression_level is not None
        ):
            return None
        self.info = info
        return file

    def _refuse_overlap(self) -> None:
        if self._location.kind is SourceKind.REMOTE or self._destination.is_open_file:
            return
        source, dest = os.path.realpath(self._location.where), os.path.realpath(self._destination.path)
        if self._location.kind is SourceKind.CONTAINERFILE and context_of(self._location, self._request).holds(dest):
            raise TcrError(f"{dest} would change the build's context", "Put it elsewhere, or in .dockerignore.")
        if source == dest or (self._location.kind is SourceKind.ROOTFS and dest.startswith(os.path.join(source, ""))):
            raise TcrError(f"dest {self._destination.path} would change the source itself", "Put dest outside src.")


def describe_file(identity: ImageIdentity, path: str) -> Document:
    with contextlib.ExitStack() as cleanup:
        file = OpenFile(path, cleanup)
        return {**identity.summary(), "size": file.size, "sha256": digest_chunks(chunks(file)).partition(":")[2]}


def _write_all(output: int, parts: Iterable[bytes]) -> None:
    with open(output, "wb", closefd=False) as file:
        file.writelines(parts)
