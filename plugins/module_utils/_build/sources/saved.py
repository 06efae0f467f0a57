"""Images saved on the build host: OCI layouts, `docker save` output and skopeo's dir: format."""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Callable
from typing import TypeVar

from ..._tcr.host.errors import TcrError
from ..._tcr.image.reference import Reference, parse_reference
from .. import documents
from ..documents import Document
from ..files.content import OpenFile
from ..files.tree import Folder
from ..identity import ImageIdentity, name_from_path
from ..request import BuildRequest
from ..workspace import Workspace
from . import manifests
from .kinds import Location
from .layers import Layer, flatten_layers
from .source import Source
from .stores import ArchiveStore, FolderStore, Store

# containerd's holds a full name. OCI's holds either a full name or only a tag.
_NAME_ANNOTATIONS = ("io.containerd.image.name", "org.opencontainers.image.ref.name")

_Image = TypeVar("_Image")


def open_saved(location: Location, request: BuildRequest, cleanup: contextlib.ExitStack) -> Source:
    path = location.where
    store: Store = FolderStore(path) if os.path.isdir(path) else ArchiveStore(OpenFile(path, cleanup))
    saved = _SavedImages(store, location, request)
    # Since version 25, `docker save` writes both an OCI index and the old manifest.json.
    if store.has("index.json"):
        entries = documents.parse(store.document("index.json"), "index.json", documents.INDEX)["manifests"]
        if entries or not store.has("manifest.json"):
            return saved.from_layout(entries or [])
    listing = store.document("manifest.json" if store.has("manifest.json") else "index.json")
    if listing.lstrip().startswith(b"["):
        return saved.from_docker_save(documents.parse(listing, "manifest.json", documents.DOCKER_SAVE))
    return saved.from_skopeo_dir(listing)


def skopeo_dir_blob(digest: str) -> str:
    return digest.partition(":")[2]


def _layout_blob(digest: str) -> str:
    return "blobs/" + digest.replace(":", "/")


class _SavedImages:
    def __init__(self, store: Store, location: Location, request: BuildRequest) -> None:
        self._store, self._location, self._request = store, location, request

    def from_layout(self, entries: list[Document]) -> Source:
        def fetch(digest: str) -> bytes:
            return self._store.document(_layout_blob(digest))

        def is_stored(digest: str) -> bool:
            return self._store.has(_layout_blob(digest))

        def is_image(entry: Document) -> bool:
            digest = entry["digest"]
            return not (
                manifests.is_listed_as_attachment(entry)
                or (is_stored(digest) and manifests.is_attachment(fetch(digest)))
            )

        # With no image among them, the refusal says what they are.
        entries = list(filter(is_image, entries)) or entries
        candidates, label = self._select([(entry, _labels(entry)) for entry in entries])
        if len({entry["digest"] for entry in candidates}) == 1:
            top = candidates[0]
        elif all(map(manifests.platform_of_entry, candidates)) and len({tuple(_labels(e)) for e in candidates}) == 1:
            top = manifests.choose_entry(candidates, self._request.platform)
        else:
            raise self._ambiguous([_labels(entry) for entry in entries])
        digest, listed = manifests.choose_image(
            fetch(top["digest"]),
            top["digest"],
            self._request.platform,
            fetch,
            is_stored,
            manifests.platform_of_entry(top),
        )
        return self._source(manifests.read_manifest(fetch(digest), digest, listed), _layout_blob, label, top["digest"])

    def from_skopeo_dir(self, data: bytes) -> Source:
        top = documents.digest_of(data)

        def fetch(digest: str) -> bytes:
            return data if digest == top else self._store.document(f"{skopeo_dir_blob(digest)}.manifest.json")

        digest, listed = manifests.choose_image(data, top, self._request.platform, fetch)
        return self._source(manifests.read_manifest(fetch(digest), digest, listed), skopeo_dir_blob, None, top)

    def from_docker_save(self, images: list[Document]) -> Source:
        candidates, label = self._select([(image, image.get("RepoTags") or []) for image in images])
        if len(candidates) != 1:
            raise self._ambiguous([image.get("RepoTags") or [] for image in images])
        names = candidates[0]["Layers"] or []
        manifests.check_layer_count(len(names))
        config = self._store.document(candidates[0]["Config"])
        # This format has no manifest digest. The config's, which Docker shows as the image ID, covers the layers too.
        digest = documents.digest_of(config)
        named = re.search(r"[a-f0-9]{64}", candidates[0]["Config"])
        expected = f"sha256:{named[0]}" if named else digest
        manifest = manifests.Manifest(digest, expected, [{"digest": None} for _name in names], None)
        return self._assemble(manifest, config, names, label, digest)

    def _source(self, manifest: manifests.Manifest, blob: Callable[[str], str], label: str | None, top: str) -> Source:
        config = self._store.document(blob(manifest.config_digest))
        return self._assemble(manifest, config, [blob(layer["digest"]) for layer in manifest.layers], label, top)

    def _assemble(
        self, manifest: manifests.Manifest, config_data: bytes, blobs: list[str], label: str | None, top: str
    ) -> Source:
        config = manifests.checked_config(config_data, manifest, self._request.platform)
        for number, name in enumerate(blobs, 1):
            if not self._store.has(name):
                raise TcrError(f"the image is incomplete: layer {number} ({name}) is missing", documents.DAMAGED)

        def read_tree(workspace: Workspace) -> Folder:
            layers = [
                Layer(self._store.blob(name, workspace), layer["digest"], diff_id)
                for name, layer, diff_id in zip(blobs, manifest.layers, config.diff_ids)
            ]
            return flatten_layers(layers, workspace)

        pinned = self._request.name and parse_reference(self._request.name).digest
        index_digest = top if pinned == top != manifest.digest else None
        identity = ImageIdentity.of(self._name(label), manifest.digest, config.arch, config.variant, index_digest)
        return Source(identity, lambda: config.data, read_tree)

    def _select(self, images: list[tuple[_Image, list[str]]]) -> tuple[list[_Image], str | None]:
        """The images that `src`'s selector, or failing that `name`, picks out, and the label to name them by."""
        if not images:
            raise TcrError("it lists no image", documents.DAMAGED)
        selector = self._location.selector
        wanted = selector or self._request.name
        matches = [(image, label) for image, labels in images if (label := _matching(labels, wanted))]
        if matches:
            return [image for image, _label in matches], matches[0][1]
        if selector:
            raise TcrError(
                f"it holds no image called {selector} (it holds {_listed([labels for _image, labels in images])})",
                "Correct the name at the end of src.",
            )
        return [image for image, _labels in images], next(iter(images[0][1]), None)

    def _ambiguous(self, labels: list[list[str]]) -> TcrError:
        return TcrError(
            f"it holds several images ({_listed(labels)})", "Pick one with name, or with src like oci:PATH:NAME."
        )

    def _name(self, label: str | None) -> Reference:
        with contextlib.suppress(TcrError):  # OCI allows labels that are neither a name nor a tag.
            if label:
                return parse_reference(label) if _is_full_name(label) else name_from_path(self._location.where, label)
        return name_from_path(self._location.where)


def _labels(entry: Document) -> list[str]:
    annotations = entry.get("annotations") or {}
    return [annotations[key] for key in _NAME_ANNOTATIONS if annotations.get(key)]


def _is_full_name(label: str) -> bool:
    return "/" in label or ":" in label


def _matching(labels: list[str], wanted: str | None) -> str | None:
    """The best name of an image that answers to `wanted`, or None."""
    if wanted is None:
        return None
    if wanted in labels and not _is_full_name(wanted):
        return labels[0]
    for label in labels:
        with contextlib.suppress(TcrError):
            name = parse_reference(wanted)
            if parse_reference(label) == name if _is_full_name(label) else labels == [name.tag]:
                return label
    return None


def _listed(labels: list[list[str]]) -> str:
    return ", ".join(names[0] if names else "one without a name" for names in labels[:20])
