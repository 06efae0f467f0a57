"""tcr_image. With the controller, a load is a short exchange:

1. `survey`: what the device is and has. For an unchanged image, that is all.
2. `offer`: the controller names the image and its chunks; the device takes what it can from its own images, and
   answers with the byte ranges that it still needs.
3. `offer` again, once those are uploaded: the device checks the SHA-256 and commits.
"""

from __future__ import annotations

import base64
import os
from contextlib import AbstractContextManager, nullcontext
from dataclasses import fields, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Callable, cast

from ..engine import state
from ..engine.draft import Context, Draft, NeedsController
from ..engine.edits import images as edit_images
from ..engine.transaction import converge
from ..host import files, lock, paths, trees
from ..host.errors import MissingFile, TcrError
from ..host.explain import explained
from ..image import model, platform, squashfs, staging, store
from ..image.model import Image
from ..image.reference import parse_reference
from . import results
from .results import Params, Result

if TYPE_CHECKING:
    from ..engine.messages import Offer, Survey, SurveyedImage


def staging_lock(context: Context) -> AbstractContextManager[None]:
    """Staging has a lock of its own, so that hashing a large file holds up no container."""
    return nullcontext() if context.check_mode else lock.exclusive(paths.INCOMING_LOCK)


def _tag(params: Params, image: Image) -> str | None:
    name = params.get("name") or (f"{image.name}:{image.tag}" if image.name and image.tag else None)
    if name and model.tag_named(name) is None and model.find([image], name) is None:
        raise TcrError(f"name pins {name}, and the source is {image.digest}", "Correct `name`, or leave it out.")
    return model.tag_named(name) if name else None


def _named(image: Image, tag: str | None) -> Image:
    reference = parse_reference(tag) if tag else None
    return replace(image, name=reference.name, tag=reference.tag) if reference else image


def _require_runnable(image: Image, asked: str | None) -> None:
    wanted = platform.for_this_device(asked)
    platform.require_of(asked and wanted, image.platform)
    if not platform.can_run(wanted, image.platform):
        remedy = f"Build it with `platform: {wanted}`."
        if platform.can_run(platform.kernel_platform(), image.platform):
            remedy = f"Its kernel can run it all the same: set `platform: {platform.normalised(image.platform)}`."
        raise TcrError(f"it is for {image.platform}, and this device is {wanted}", remedy)


def _is_another_platform_s(tag: str | None, asked: str | None) -> bool:
    holder = model.find(state.load().images.values(), tag) if tag else None
    return holder is not None and not platform.is_of(asked, holder.platform)


def _held(image: Image, params: Params) -> Image | None:
    """The same image, whole, in the store. One that is not built yet is known by its digest."""
    stored = state.load().images.values()
    same = [
        each for each in stored if each.sha256 == image.sha256 or (not image.sha256 and each.digest == image.digest)
    ]
    rehash = bool(params.get("verify") or params.get("force"))
    same.sort(key=lambda each: -each.sequence)
    return next((each for each in same if each.volatile == image.volatile and store.is_intact(each, rehash)), None)


def _commit(image: Image, tag: str | None, verified_file: str | None, context: Context) -> Result:
    outcome = converge(partial(edit_images.ensure, image=image, tag=tag, verified_file=verified_file), context)
    old, new = outcome.draft.old.images, outcome.draft.new.images[image.sha256]
    before = model.find(old.values(), tag) if tag else old.get(image.sha256)
    after = new.view(tag)
    return results.of(outcome, before and before.view(tag), after, image=after, transferred_bytes=0)


def _load(image: Image, params: Params, context: Context, fill: Callable[[staging.Staging], None]) -> Result:
    """`fill` brings the file, verified, if the store lacks it."""
    tag = _tag(params, image)
    image = _named(image, tag)
    _require_runnable(image, params.get("platform"))
    with staging_lock(context):
        if context.from_controller.get("offer", {}).get("spares_tag") and _is_another_platform_s(
            tag, params["platform"]
        ):
            tag = None
        if held := _held(image, params):
            return _commit(held, tag, None, context)
        area = staging.Staging(image.sha256, image.size, image.volatile)
        area.require_space()
        if not context.check_mode:
            fill(area)
        return _commit(image, tag, area.file, context)


def _survey(params: Params, context: Context) -> Result:
    wanted = platform.for_this_device(params.get("platform"))
    outcome = converge(lambda _draft: None, replace(context, check_mode=True))
    draft = outcome.draft
    images: list[SurveyedImage] = [
        {
            **cast("SurveyedImage", vars(image)),
            "intact": store.is_intact(image),
            "needs_mounting": bool(image.tags) and not draft.live.is_mounted(image.mount_point),
        }
        for image in draft.old.images.values()
    ]
    survey: Survey = {
        "platform": wanted,
        "images": images,
        "has_begun": bool(staging.folders()),
        "has_drifted": outcome.changed,
    }
    return {"changed": False, "warnings": outcome.warnings, "survey": survey}


def _install_runtime(draft: Draft) -> None:
    draft.install_runtime = True


def _bases(image: Image) -> list[str]:
    """The likeliest first: a damaged copy of itself, then its own earlier versions."""
    stored = sorted(state.load().images.values(), key=lambda each: (each.name != image.name, -each.sequence))
    return list(dict.fromkeys([image.path, *(each.path for each in stored)]))


def _receive(image: Image, area: staging.Staging, offer: Offer, context: Context) -> None:
    """Raises NeedsController, with what the controller must do, until the file is there and verified."""
    if "uploader" not in offer:
        raise NeedsController({"file": True})
    if offer.get("afresh"):
        area.discard()
    if not offer.get("uploaded") or not area.has_begun():
        if context.runtime:  # so that it need not travel with each of the next calls
            converge(_install_runtime, context)
        area.open(offer["uploader"])
        missing = (
            area.gather(base64.b64decode(offer["manifest"]), _bases(image))
            if offer.get("manifest")
            else [[0, image.size]]
        )
        if missing:
            raise NeedsController({"upload": {"folder": area.uploads, "ranges": missing}})
    if not area.is_complete():
        raise NeedsController({"file": True})
    try:
        squashfs.examine(area.file)
    except TcrError:
        area.discard()
        raise


def _take_offer(params: Params, offer: Offer, context: Context) -> Result:
    known = {each.name for each in fields(Image)}
    described: dict[str, Any] = {key: value for key, value in offer["image"].items() if key in known}
    image = Image(**{"sha256": "", "size": 0, **described, "volatile": bool(params.get("volatile"))})
    return _load(image, params, context, lambda area: _receive(image, area, offer, context))


def _from_file(path: str, params: Params) -> Image:
    """A file that an earlier load saw exactly as it is now is not read again."""
    origin = files.signature(path)
    known = next((each for each in state.load().images.values() if each.origin == origin), None)
    identity = squashfs.examine(path)
    sha256 = known.sha256 if known and not params.get("verify") else trees.file_sha256(path)
    model.require_checksum(params.get("checksum"), sha256)
    return Image(sha256, os.path.getsize(path), **identity, volatile=bool(params.get("volatile")), origin=origin)


def _load_file(params: Params, context: Context) -> Result:
    path = params["src"]
    if not os.path.isfile(path):
        raise MissingFile(
            "there is no such file on the device", "With remote_src, `src` is a .sqfs that is already there."
        )
    image = _from_file(path, params)

    def copy(area: staging.Staging) -> None:
        area.copy_from(path)
        if not area.is_complete():
            area.discard()
            raise TcrError("it changed while it was being copied", "Load it again once it is whole.")

    return _load(image, params, context, copy)


def _remove(name: str, params: Params, context: Context) -> Result:
    force, asked = bool(params.get("force")), params.get("platform")
    outcome = converge(partial(edit_images.remove, name=name, force=force, platform=asked), context)
    before = model.find(model.of_platform(outcome.draft.old.images.values(), asked), name)
    return results.of(outcome, before and before.view(model.tag_named(name)), None, image=None, transferred_bytes=0)


def run(params: Params, context: Context) -> Result:
    sent = context.from_controller
    if params["state"] == "absent" and params.get("name"):
        return _remove(params["name"], params, context)
    with explained(f"Image {params.get('src') or params['name']}"):
        if sent.get("survey"):
            return _survey(params, context)
        if params["state"] == "absent":
            return _remove(squashfs.examine(params["src"])["digest"], params, context)
        return _take_offer(params, sent["offer"], context) if "offer" in sent else _load_file(params, context)
