"""From an index or manifest to the one image that suits a platform, for registries and layouts alike."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass

from ..._tcr.host.errors import TcrError
from ..._tcr.image.platform import best_platform, device_platform, parse_platform
from .. import documents, limits
from ..documents import Document
from .source import require_runnable

_CONFIG_TYPES = ("application/vnd.oci.image.config.v1+json", "application/vnd.docker.container.image.v1+json")
_MANIFEST_TYPES = ("application/vnd.oci.image.manifest.v1+json", "application/vnd.docker.distribution.manifest.v2+json")
_ATTACHMENT_ANNOTATIONS = frozenset({"io.containerd.manifest.subject", "vnd.docker.reference.type"})
_LAYER_TYPES = {
    base + ending
    for base, endings in (
        ("application/vnd.oci.image.layer.v1.tar", ("", "+gzip", "+zstd")),
        ("application/vnd.oci.image.layer.nondistributable.v1.tar", ("", "+gzip", "+zstd")),
        ("application/vnd.docker.image.rootfs.diff.tar", ("", ".gzip", ".zstd")),
        ("application/vnd.docker.image.rootfs.foreign.diff.tar", ("", ".gzip")),
    )
    for ending in endings
}


@dataclass(frozen=True)
class Manifest:
    digest: str
    config_digest: str
    layers: list[Document]
    listed_platform: str | None  # What the index says, if there was one.


@dataclass(frozen=True)
class ImageConfig:
    data: bytes
    arch: str
    variant: str | None
    diff_ids: list[str]


def choose_image(
    data: bytes,
    digest: str,
    platform: str | None,
    fetch: Callable[[str], bytes],
    is_present: Callable[[str], bool] = bool,
    listed_platform: str | None = None,
) -> tuple[str, str | None]:
    """Descend from the document `data` to a manifest's digest, and to the platform that its index lists.

    `fetch` gets another document by its digest. It is not called for what an index says is a manifest.
    """
    for depth in range(limits.INDEX_DEPTH + 1):
        document = _verified(data, digest)
        if "manifests" not in document:
            return digest, listed_platform
        if depth == limits.INDEX_DEPTH:
            break
        documents.validate(document, "the index", documents.INDEX)
        # `docker save` lists every platform of an image, but stores only those that were pulled.
        chosen = choose_entry([entry for entry in document["manifests"] or [] if is_present(entry["digest"])], platform)
        digest, listed_platform = chosen["digest"], platform_of_entry(chosen)
        if chosen.get("mediaType") in _MANIFEST_TYPES:
            return digest, listed_platform
        data = fetch(digest)
    raise limits.exceeded("the nesting of indexes", limits.INDEX_DEPTH)


def read_manifest(data: bytes, digest: str, listed_platform: str | None = None) -> Manifest:
    document = _verified(data, digest)
    layers = _checked_layers(document)
    return Manifest(digest, document["config"]["digest"], layers, listed_platform)


def _verified(data: bytes, digest: str) -> Document:
    documents.check_digest(documents.digest_of(data, digest), digest, "the manifest")
    return documents.parse(data, "the manifest", {"type": "object"})


def is_listed_as_attachment(entry: Document) -> bool:
    """Whether an index says that this is an attestation, a signature or the like, which is about an image."""
    return (
        platform_of_entry(entry) == "unknown/unknown"
        or not _ATTACHMENT_ANNOTATIONS.isdisjoint(entry.get("annotations") or {})
        or (entry.get("artifactType") or _CONFIG_TYPES[0]) not in _CONFIG_TYPES
    )


def is_attachment(data: bytes) -> bool:
    """The same, told from the manifest or index itself. One that is damaged is left for its reader to refuse."""
    with contextlib.suppress(TcrError):
        document = documents.parse(data, "the manifest", {"type": "object"})
        if "manifests" in document:
            documents.validate(document, "the index", documents.INDEX)
            return bool(document["manifests"]) and all(map(is_listed_as_attachment, document["manifests"]))
        documents.validate(document, "the manifest", documents.MANIFEST)
        # cosign's have an image's config and no subject.
        holds_files = [".tar" in layer.get("mediaType", ".tar") for layer in document["layers"] or []] or [True]
        is_artifact = document["config"].get("mediaType", _CONFIG_TYPES[0]) not in _CONFIG_TYPES
        return "subject" in document or is_artifact or not any(holds_files)
    return False


def choose_entry(entries: list[Document], platform: str | None) -> Document:
    entries = [entry for entry in entries if not is_listed_as_attachment(entry)]
    if len(entries) == 1 and not (platform and platform_of_entry(entries[0])):
        return entries[0]
    wanted = platform or device_platform()
    labelled = [entry for entry in entries if platform_of_entry(entry)]
    offered = [platform_of_entry(entry) or "" for entry in labelled]
    position = best_platform(wanted, offered)
    if position is None:
        raise TcrError(
            f"it has no image that {wanted} can run (it offers {', '.join(dict.fromkeys(offered)) or 'no platform'})",
            "Set platform to one of those, or use another image.",
        )
    return labelled[position]


def platform_of_entry(entry: Document) -> str | None:
    platform = entry.get("platform") or {}
    return _platform_text(platform) if platform.get("architecture") else None


def _checked_layers(manifest: Document) -> list[Document]:
    if manifest.get("schemaVersion") == 1:
        raise TcrError("it uses Docker's retired schema 1", "Convert it with `skopeo copy --format v2s2`.")
    if isinstance(manifest.get("layers"), list):
        check_layer_count(len(manifest["layers"]))
    documents.validate(manifest, "the manifest", documents.MANIFEST)
    config_type = manifest["config"].get("mediaType", _CONFIG_TYPES[0])
    if config_type not in _CONFIG_TYPES:
        raise TcrError(f"it is an artifact of type {config_type}, not a container image", "Check src.")
    documents.check_size(manifest["config"]["size"], "the image config")
    layers = manifest["layers"] or []
    for number, layer in enumerate(layers, 1):
        if layer.get("mediaType") not in _LAYER_TYPES:
            raise TcrError(
                f"layer {number} has the unsupported media type {layer.get('mediaType')}",
                "Use an image whose layers are unencrypted tars: plain, gzip or zstd.",
            )
    return layers


def check_layer_count(count: int) -> None:
    if count > limits.LAYERS:
        raise limits.exceeded(f"the number of layers, {count},", limits.LAYERS)


def checked_config(data: bytes, manifest: Manifest, platform: str | None) -> ImageConfig:
    documents.check_digest(
        documents.digest_of(data, manifest.config_digest), manifest.config_digest, "the image config"
    )
    config = read_config(data, manifest.listed_platform, platform)
    if len(config.diff_ids) != len(manifest.layers):
        raise TcrError(
            f"the image config lists {len(config.diff_ids)} layers, but the manifest has {len(manifest.layers)}",
            documents.DAMAGED,
        )
    return config


def read_config(data: bytes, listed_platform: str | None, platform: str | None) -> ImageConfig:
    config = documents.parse(data, "the image config", documents.IMAGE_CONFIG)
    actual = parse_platform(_platform_text(config))
    variant = actual.variant or config.get("variant")
    if listed_platform:
        listed = parse_platform(listed_platform)
        if listed.architecture != actual.architecture:
            raise TcrError(
                f"the index lists an image for {listed}, but its config says {actual}",
                "The image is mislabelled; ask its publisher to correct it.",
            )
        variant = variant or listed.variant
    require_runnable(platform, str(actual._replace(variant=variant)))
    return ImageConfig(data, actual.architecture, variant, config.get("rootfs", {}).get("diff_ids") or [])


def _platform_text(fields: Document) -> str:
    return "/".join(filter(None, (fields.get("os") or "linux", fields["architecture"], fields.get("variant"))))
