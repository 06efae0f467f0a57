"""An image's source on the controller: saying cheaply which image it is, and only when needed making its file."""

from __future__ import annotations

import base64
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Callable

from ..module_utils._build import api
from ..module_utils._tcr.engine.messages import DescribedImage
from ..module_utils._tcr.host import trees
from ..module_utils._tcr.host.errors import TcrError
from ..module_utils._tcr.host.files import signature
from ..module_utils._tcr.image import chunks, model
from ._cache import Cache


@dataclass(frozen=True)
class ImageFile:
    path: str
    size: int
    sha256: str
    manifest: str  # in base64


def _manifest(path: str) -> str:
    with open(path, "rb") as stream:
        return base64.b64encode(chunks.manifest(stream)).decode()


class Source:
    """`lasting` outlives the run. `of_task` makes one task ask a registry once, so its fleet gets one version."""

    def __init__(self, request: api.BuildRequest, lasting: Cache, of_task: Cache, rehash: bool) -> None:
        self._request, self._lasting, self._of_task = request, lasting, of_task
        self._facts = of_task if rehash else lasting
        self.kind = api.classify(request.src)
        path = os.path.expanduser(api.split_transport(request.src)[1])
        self._file = path if self.kind is not api.SourceKind.REMOTE and os.path.isfile(path) else None

    def _sha256(self, path: str) -> str:
        return self._facts.fact(["sha256", signature(path)], lambda: trees.file_sha256(path))

    def require_checksum(self, expected: str) -> None:
        if not self._file:
            raise TcrError("checksum is for a source that is one file", "Pin a registry's image as name@sha256:DIGEST.")
        try:
            model.require_checksum(expected, self._sha256(self._file))
        except TcrError as error:
            raise error.about(f"Image {self._file}") from None

    def describe(self, platform: str | None) -> DescribedImage:
        """The fields of the device's Image. Only a ready .sqfs has its size and SHA-256 before it is built."""
        if self.kind is api.SourceKind.SQFS and self._file:
            path = self._file
            image: DescribedImage = self._facts.fact(["image", signature(path)], lambda: api.inspect(path))
            return {**image, "sha256": self._sha256(path)}
        request = replace(self._request, platform=platform)
        key = ["identity", api.LAYOUT_REVISION, repr(request), self._file and signature(self._file)]
        lasts = self._file and self.kind is not api.SourceKind.STIM  # a STIM's password is tried on every run
        image = (self._facts if lasts else self._of_task).fact(key, lambda: api.identify(request).summary())
        return {**image, "pulled": self.kind is api.SourceKind.REMOTE}

    @contextmanager
    def opened(self, image: DescribedImage, platform: str, progress: Callable[[str], None]) -> Iterator[ImageFile]:
        def build(dest: Path | int) -> None:
            if api.build(replace(self._request, platform=platform), dest, progress)["digest"] != image["digest"]:
                if isinstance(dest, Path):
                    dest.unlink()
                raise TcrError(f"Image {self._request.src} changed while it was being built", "Run the task again.")

        if self.kind is api.SourceKind.STIM:  # its plaintext never touches the controller's disk
            with open(os.memfd_create("tcr-image"), "r+b") as memory:
                build(memory.fileno())
                path = f"/proc/self/fd/{memory.fileno()}"
                yield ImageFile(path, os.path.getsize(path), trees.file_sha256(path), _manifest(path))
            return
        is_ready = self.kind is api.SourceKind.SQFS
        path = self._file if is_ready and self._file else self._lasting.image([api.LAYOUT_REVISION, image], build)
        manifest = self._facts.fact(["manifest", signature(path)], lambda: _manifest(path))
        yield ImageFile(path, os.path.getsize(path), self._sha256(path), manifest)
