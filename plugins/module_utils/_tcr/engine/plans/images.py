"""The steps that store, mount and unmount images."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from ...container.model import Container
from ...host import files, paths
from ...image import store
from ...image.model import Image
from ..draft import Draft, Step


def _admit(image: Image, verified_file: str) -> None:
    store.admit(image, verified_file)
    store.unmount(image.sha256)  # if it is mounted, that is the damaged file


def store_and_mount(draft: Draft, containers: list[Container]) -> Iterator[Step]:
    for sha256, verified_file in draft.incoming.items():
        image = draft.new.images[sha256]
        yield Step(f"store image {image.label}", partial(_admit, image, verified_file))
    for sha256 in sorted(draft.mount.union(*(container.images for container in containers)) & set(draft.new.images)):
        image = draft.new.images[sha256]
        if sha256 in draft.incoming or not draft.live.is_mounted(image.mount_point):
            yield Step(f"mount image {image.label}", partial(store.mount, image))


def unmount(draft: Draft) -> Iterator[Step]:
    kept = draft.new.images_to_keep_mounted()
    for sha256 in files.list_folder(paths.IMAGE_MOUNTS):
        if sha256 not in kept and f"images/{sha256}" not in draft.new.damaged:
            yield Step(f"unmount image {sha256[:12]}", partial(store.unmount, sha256))
