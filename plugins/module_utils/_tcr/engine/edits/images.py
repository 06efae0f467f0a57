"""What loading, removing and pruning images does to the records."""

from __future__ import annotations

from dataclasses import replace

from ...container.storage import previous_logs, volumes
from ...host.errors import TcrError
from ...image import model, staging, track_record
from ...image.model import Image
from .. import releases
from ..draft import Draft
from . import containers as edit_containers


def ensure(draft: Draft, image: Image, tag: str | None, verified_file: str | None) -> None:
    """`tag` moves to this image. The one that had it stays, for its containers and as a base for deltas."""
    images = draft.new.images
    known = images.get(image.sha256)
    tags = known.tags if known else []
    is_newest = known is None or (tag is not None and tag not in tags)
    for other in list(images.values()):
        if tag in other.tags:
            images[other.sha256] = replace(other, tags=[each for each in other.tags if each != tag])
    images[image.sha256] = replace(
        image if verified_file or not known else known,
        tags=sorted({*tags, *filter(None, [tag])}),
        sequence=known.sequence
        if known and not is_newest
        else 1 + max((each.sequence for each in images.values()), default=0),
    )
    draft.new.damaged.discard(f"images/{image.sha256}")
    if verified_file:
        draft.incoming[image.sha256] = verified_file
    if image.sha256 in draft.new.images_to_keep_mounted():
        draft.mount.add(image.sha256)


def remove(draft: Draft, name: str, force: bool, platform: str | None = None) -> None:
    """By one of several tags, only that tag goes."""
    draft.new.damaged.discard(f"images/{name}")
    tag = model.tag_named(name)
    while image := model.find(model.of_platform(draft.new.images.values(), platform), name):
        if tag and len(image.tags) > 1:
            draft.new.images[image.sha256] = replace(image, tags=[each for each in image.tags if each != tag])
            continue
        if (unknown := draft.new.damaged_names("containers")) and not force:
            raise TcrError(
                f"Image {name} cannot be removed: it may be in use by {', '.join(unknown)}, whose record is damaged",
                "Run that container's task again, or use `force`.",
            )
        edit_containers.remove_users(draft, draft.new.users(image), f"Image {name} cannot be removed", force)
        _warn_of_lost_releases(draft, image)
        del draft.new.images[image.sha256]


def _warn_of_lost_releases(draft: Draft, image: Image) -> None:
    for stack in draft.new.stacks.values():
        for release in draft.new.earlier_releases(stack):
            if image.sha256 in releases.images_of(release["members"]):
                draft.warnings.append(
                    f"Without {image.label}, stack {stack.name} cannot go back to {release['version']}."
                )


def _worth_keeping(newest_first: list[Image], keep: int, draft: Draft) -> set[str]:
    """The last that have worked, and of the last loaded those that have yet to be tried."""
    record, own = track_record.read(), [image.sha256 for image in newest_first]
    in_use = [(each.image, draft.live.container(each.id)) for each in draft.new.containers.values()]
    crashing = {image for image, seen in in_use if seen.is_crashing}
    in_order = [
        *(each for each in record.worked if each not in crashing),
        *(each for each, seen in in_use if seen.is_steady),
    ]
    worked = [each for each in dict.fromkeys(reversed(in_order)) if each in own]
    loaded = [each for each in own if each not in {*record.rejected, *crashing}][:keep]
    return {*worked[:keep], *(each for each in loaded if each not in worked)}


def prune(draft: Draft, keep: int, unused_volumes: bool, spared: list[str]) -> None:
    """Of each repository, what is in use stays, and so do its last `keep` versions."""
    versions: dict[str, list[Image]] = {}
    for image in sorted(draft.new.images.values(), key=lambda each: -each.sequence):
        versions.setdefault(image.name, []).append(image)
    if draft.new.damaged_names("containers") or draft.new.damaged_names("stacks"):
        draft.warnings.append("No image or volume was pruned: a container or stack whose record is damaged may use it.")
    else:
        kept = {each for newest_first in versions.values() for each in _worth_keeping(newest_first, keep, draft)}
        kept |= releases.images_of(member for stack in draft.new.stacks.values() for member in stack.members())
        for image in draft.old.images.values():
            if not (
                image.sha256 in kept or draft.new.users(image) or any(model.find([image], name) for name in spared)
            ):
                del draft.new.images[image.sha256]
        containers = draft.new.containers.values()
        candidates = volumes.names() if unused_volumes else []
        draft.remove_volumes = [name for name in candidates if not any(each.uses_volume(name) for each in containers)]
        for stack in draft.new.stacks.values():
            for name in releases.volumes_of(stack.members()).intersection(draft.remove_volumes):
                draft.warnings.append(f"An earlier version of stack {stack.name} would find its volume {name} empty.")
        draft.new.damaged.difference_update(
            [
                f"images/{each}"
                for each in draft.new.damaged_names("images")
                if each not in draft.new.images_to_keep_mounted()
            ]
        )
    draft.remove_paths = staging.folders()
    draft.remove_logs = sorted(previous_logs.names() - draft.new.containers.keys())
