"""An image's source on the controller: saying cheaply which image it is, and only when needed making its file."""

from __future__ import annotations

import base64
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Callable

from ..module_utils._build import api
from ..module_utils._tcr.engine.messages import DescribedImage
from ..module_utils._tcr.host import trees
from ..module_utils._tcr.host.errors import TcrError
from ..module_utils._tcr.host.files import signature
from ..module_utils._tcr.image import chunks, model
from ._answers import RunAnswers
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
    """`lasting` outlives the run. `of_task` is for what another task may change, such as a folder."""

    def __init__(
        self, request: api.BuildRequest, lasting: Cache, of_task: Cache, answers: RunAnswers, rehash: bool
    ) -> None:
        self._request, self._lasting, self._of_task = request, lasting, of_task
        self._answers = answers
        self._facts = of_task if rehash else lasting
        self.kind = api.classify(request.src)
        path = os.path.expanduser(api.split_transport(request.src)[1])
        self._is_fetched_or_built = self.kind in (api.SourceKind.REMOTE, api.SourceKind.CONTAINERFILE)
        self._file = path if not self._is_fetched_or_built and os.path.isfile(path) else None

    def _sha256(self, path: str) -> str:
        return self._facts.fact(["sha256", signature(path)], lambda: trees.file_sha256(path))

    def require_checksum(self, expected: str) -> None:
        if not self._file:
            raise TcrError("checksum is for a source that is one file", "Pin a registry's image as name@sha256:DIGEST.")
        try:
            model.require_checksum(expected, self._sha256(self._file))
        except TcrError as error:
            raise error.about(f"Image {self._file}") from None

    def describe(self, platform: str | None, held: Sequence[DescribedImage] = ()) -> DescribedImage:
        """The fields of the device's Image. Only a ready .sqfs has its size and SHA-256 before it is built."""
        if self.kind is api.SourceKind.SQFS and self._file:
            path = self._file
            image: DescribedImage = self._facts.fact(["image", signature(path)], lambda: api.inspect(path))
            return {**image, "sha256": self._sha256(path)}
        request = replace(self._request, platform=platform)
        if self.kind is api.SourceKind.REMOTE:
            return {**self._identify_remote(request, held), "pulled": True}
        known = api.Knowledge(answers=self._answers)
        key = ["identity", api.LAYOUT_REVISION, repr(request), self._file and signature(self._file)]
        lasts = self._file and self.kind is not api.SourceKind.STIM  # a STIM's password is tried on every run
        image = (self._facts if lasts else self._of_task).fact(key, lambda: api.identify(request, known).summary())
        return {**image, "pulled": False}

    def _identify_remote(self, request: api.BuildRequest, held: Sequence[DescribedImage]) -> DescribedImage:
        images = [
            api.ImageIdentity(each["id"], each["name"], each["tag"], each["digest"], each["arch"], each["variant"])
            for each in held
        ]

        def identify() -> Any:
            return api.identify(request, api.Knowledge(images, self._answers)).summary()

        is_in_a_local_store = request.src.startswith(("docker-daemon:", "containers-storage:"))
        return self._of_task.fact(["identity", repr(request)], identify) if is_in_a_local_store else identify()

    def recipe(self) -> str:
        known = api.Knowledge(answers=self._answers)
        return self._of_task.fact(["recipe", repr(self._request)], lambda: api.recipe(self._request, known))

    def require_tools(self) -> None:
        if self.kind is not api.SourceKind.SQFS:
            api.require_tools(self._request.src)

    def _built(self, image: DescribedImage, build: Callable[[Path], None]) -> str:
        """A download or a build that has failed is not tried again by each of the run's other hosts."""
        request = self._request
        question: list[object] = [
            "layers",
            image["digest"],
            repr(replace(request, name=None)),
            request.registry_password,
        ]

        def build_unless_failed(dest: Path) -> None:
            self._answers.check(question)
            try:
                build(dest)
            except TcrError as error:
                if self._is_fetched_or_built:
                    self._answers.record_failure(question, error)
                raise

        return self._lasting.image([api.LAYOUT_REVISION, image], build_unless_failed)

    @contextmanager
    def opened(self, image: DescribedImage, platform: str, progress: Callable[[str], None]) -> Iterator[ImageFile]:
        def build(dest: Path | int) -> None:
            request, known = replace(self._request, platform=platform), api.Knowledge(answers=self._answers)
            if api.build(request, dest, progress, known)["digest"] != image["digest"]:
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
        path = self._file if is_ready and self._file else self._built(image, build)
        manifest = self._facts.fact(["manifest", signature(path)], lambda: _manifest(path))
        yield ImageFile(path, os.path.getsize(path), self._sha256(path), manifest)
