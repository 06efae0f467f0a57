"""A stored image, and finding one by id, digest or name."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import Any

from ..host import paths
from ..host.errors import TcrError
from .platform import is_of
from .reference import is_digest, parse_reference


@dataclass(frozen=True)
class Image:
    sha256: str  # of the file, and the record's key: one digest can be packed in more ways than one
    size: int
    id: str
    digest: str
    arch: str
    name: str  # registry/repository and tag, as it was loaded
    tag: str | None
    variant: str | None = None
    index_digest: str | None = None
    tags: list[str] = field(default_factory=list)  # the full names that lead to it now
    sequence: int = 0  # orders versions, since a device's clock cannot
    volatile: bool = False
    pulled: bool = False
    origin: list[Any] | None = None  # the file on the device that it was copied from, as stat saw it

    @property
    def platform(self) -> str:
        return f"{self.arch}/{self.variant}" if self.variant else self.arch

    @property
    def label(self) -> str:
        return self.tags[0] if self.tags else f"{self.name} ({self.id})"

    @property
    def path(self) -> str:
        return f"{paths.VOLATILE if self.volatile else paths.IMAGES}/{self.sha256}.sqfs"

    @property
    def mount_point(self) -> str:
        return f"{paths.IMAGE_MOUNTS}/{self.sha256}"

    def view(self, asked_as: str | None = None) -> dict[str, Any]:
        """For results. `name` and `tag` are those asked for, else those that it has now."""
        current = [each for each in (asked_as, f"{self.name}:{self.tag}", *self.tags) if each and each in self.tags]
        name, _colon, tag = current[0].rpartition(":") if current else (self.name, "", None)
        keys = ("id", "digest", "arch", "variant", "size", "sha256", "tags", "volatile")
        return {"name": name, "tag": tag, **{key: getattr(self, key) for key in keys}}


def is_id(text: str) -> bool:
    return re.fullmatch(r"[0-9a-f]{16}|[0-9a-f]{64}", text) is not None or is_digest(text)


def is_source(text: str) -> bool:
    """Whether it names a file on the controller or a skopeo transport, and not an image."""
    transports = "docker://|oci:|oci-archive:|docker-archive:|docker-daemon:|containers-storage:"
    return re.search(rf"^([/~.]|{transports})|^[^:@]*\.(sqfs|s?tim|tar)$", text) is not None


def tag_named(text: str) -> str | None:
    """The full name:tag that `text` spells; None if it pins an id or a digest."""
    if is_id(text):
        return None
    reference = parse_reference(text)
    return None if reference.digest else str(reference)


def require_checksum(expected: str | None, sha256: str) -> None:
    if expected and expected.strip().lower().removeprefix("sha256:") != sha256:
        raise TcrError(
            f"its checksum is sha256:{sha256}, not {expected}", "Fetch the file again, or correct `checksum`."
        )


def of_platform(images: Iterable[Image], platform: str | None) -> list[Image]:
    return [image for image in images if image.arch and is_of(platform, image.platform)]


def find_for(images: Collection[Image], text: str, platform: str | None) -> Image | None:
    """A tag leads to one image. While that is another platform's, the last one loaded under the name stands in."""
    suitable = of_platform(images, platform)
    if (found := find(suitable, text)) or not find(images, text):
        return found
    namesakes = (image for image in suitable if f"{image.name}:{image.tag}" == tag_named(text))
    return max(namesakes, key=lambda image: image.sequence, default=None)


def find(images: Iterable[Image], text: str) -> Image | None:
    if tag := tag_named(text):
        return next((image for image in images if tag in image.tags), None)
    wanted = text.rpartition("@")[2]
    matches = (
        image
        for image in images
        if wanted in (image.id, image.digest, image.index_digest, image.sha256, image.digest.partition(":")[2])
    )
    return max(matches, key=lambda image: image.sequence, default=None)
