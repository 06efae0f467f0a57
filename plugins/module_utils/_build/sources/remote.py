"""Images that skopeo fetches: from a registry, or from Docker's or Podman's own store.

Docker Hub meters requests for manifests, and each run of skopeo makes one. So an image that is known takes one run,
for its tag. A new one takes two more, for its config and for its layers.
"""

from __future__ import annotations

import contextlib
import functools
import os
import re

from ..._tcr.host.errors import TcrError
from ..._tcr.image.reference import Reference, parse_reference
from .. import documents
from ..files.tree import Folder
from ..identity import ImageIdentity
from ..request import BuildRequest
from ..workspace import Workspace
from . import manifests
from .kinds import Location
from .knowledge import Knowledge
from .layers import Layer, flatten_layers
from .saved import skopeo_dir_blob
from .skopeo import RegistryDown, Skopeo
from .source import Source, require_runnable
from .stores import FolderStore

_REGISTRY = "docker://"


class Unanswered(TcrError):
    """The registry has not said which image the name stands for."""


def open_remote(location: Location, request: BuildRequest, cleanup: contextlib.ExitStack, known: Knowledge) -> Source:
    remote = _Remote(location.where, request, cleanup, known)
    try:
        top = remote.top()
    except TcrError as error:
        raise Unanswered(error.problem, error.remedy) from None
    name = remote.name
    top_digest = (remote.in_registry and name.digest) or documents.digest_of(top)
    digest, listed_platform = manifests.choose_image(top, top_digest, request.platform, remote.manifest)
    if digest == top_digest:
        manifests.read_manifest(top, digest)

    @functools.cache
    def config() -> manifests.ImageConfig:
        return manifests.read_config(remote.config(digest), listed_platform, request.platform)

    def read_tree(workspace: Workspace) -> Folder:
        workspace.report(f"fetching {name}")
        store = remote.copy(digest, os.path.join(workspace.folder, "blobs"))
        copied = store.document("manifest.json")
        # A local store hands out its layers unpacked, under other digests. The config's diff_ids hold either way.
        manifest = manifests.read_manifest(copied, digest if remote.in_registry else documents.digest_of(copied))
        diff_ids = manifests.checked_config(config().data, manifest, None).diff_ids
        layers = [
            Layer(store.blob(skopeo_dir_blob(layer["digest"]), workspace), layer["digest"], diff_id)
            for layer, diff_id in zip(manifest.layers, diff_ids)
        ]
        return flatten_layers(layers, workspace)

    # Kept only when it was asked for: otherwise a new image for another platform would change this one's bytes.
    asked_for = (name.digest, request.name and parse_reference(request.name).digest)
    index_digest = top_digest if top_digest != digest and top_digest in asked_for else None
    described = known.image(digest) or config()
    identity = ImageIdentity.of(name, digest, described.arch, described.variant, index_digest)
    require_runnable(request.platform, identity.platform)
    return Source(identity, lambda: config().data, read_tree)


def digest_of(name: str, request: BuildRequest, cleanup: contextlib.ExitStack, known: Knowledge) -> str:
    """What a name in a registry stands for, on all platforms."""
    return documents.digest_of(_Remote(f"{_REGISTRY}{parse_reference(name)}", request, cleanup, known).top())


class _Remote:
    def __init__(self, where: str, request: BuildRequest, cleanup: contextlib.ExitStack, known: Knowledge) -> None:
        self._where, self.name, self.in_registry = where, _name(where), where.startswith(_REGISTRY)
        self._skopeo = Skopeo(request, self.name.registry if self.in_registry else None, cleanup)
        self._answers = (known if self.in_registry else Knowledge()).answers  # an earlier task may fill a local store
        self._route = [self.name.registry, request.tls_verify, request.cert_dir]
        self._login = [request.auth_file, request.username, request.registry_password]

    def top(self) -> bytes:
        """What the name stands for. Each login must get an answer of its own, but all go by the first."""
        reference = self._pinned(self.name.digest) if self.name.digest else self._where
        own = self._inspect(reference)
        return self._answers.get(["stands for", reference], lambda: own)

    def manifest(self, digest: str) -> bytes:
        return self._inspect(self._pinned(digest))

    def config(self, digest: str) -> bytes:
        """skopeo checks it against the manifest, and that against `digest`."""
        return self._inspect(self._pinned(digest), "--config")

    def copy(self, digest: str, folder: str) -> FolderStore:
        self._skopeo.copy(self._pinned(digest), folder)
        return FolderStore(folder)

    def _inspect(self, reference: str, *what: str) -> bytes:
        def ask() -> bytes:
            self._answers.check(["down", *self._route])
            try:
                return self._skopeo.inspect(reference, *what)
            except RegistryDown as error:
                self._answers.record_failure(["down", *self._route], error)
                raise

        return self._answers.get([reference, *what, *self._route, *self._login], ask)

    def _pinned(self, digest: str) -> str:
        """A tag can move between two requests."""
        return f"{_REGISTRY}{self.name.name}@{digest}" if self.in_registry else self._where


def _name(reference: str) -> Reference:
    """The image name in `docker://NAME`, `docker-daemon:NAME` or `containers-storage:[STORE]NAME`."""
    return parse_reference(re.sub(r"^(docker://|docker-daemon:|containers-storage:(\[.*\])?)", "", reference))
