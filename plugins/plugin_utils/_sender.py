"""Bringing an image to a device: the controller's side of the exchange that operations/tcr_image.py describes."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from ansible import constants
from ansible.errors import AnsibleConnectionFailure, AnsibleError

from ..module_utils._build import api
from ..module_utils._build.request import FOR_A_CONTAINERFILE
from ..module_utils._tcr.engine.messages import DescribedImage, FromController, Offer, Survey, SurveyedImage
from ..module_utils._tcr.host.errors import ASSUMED, TcrError
from ..module_utils._tcr.image import model, platform
from . import _cache
from ._action import DeviceAction, Result, reply_in
from ._answers import RunAnswers
from ._source import ImageFile, Source
from ._upload import upload

_FOR_THE_DEVICE = ("name", "platform", "state", "verify", "volatile", "force")
FOR_THE_BUILDER = ("password", "tls_verify", "auth_file", "cert_dir", "username", "registry_password")
_DELTA_ATTEMPTS = 3  # another task may be sending the same image, and each round keeps what has arrived


class Sender:
    def __init__(self, action: DeviceAction, args: dict[str, Any], spares_tag: bool = False) -> None:
        self._action, self._spares_tag = action, spares_tag
        self._args = {key: value for key, value in args.items() if value is not None}
        self._sent = 0

    def _call(self, message: FromController) -> Result:
        args = {key: self._args[key] for key in _FOR_THE_DEVICE if key in self._args}
        src = {"src": self._args["src"]} if "src" in self._args else {}
        return self._action.call("tcr_image", {**args, **src}, message)

    def _located(self, src: str) -> str:
        """A relative path is looked for where `copy` would look."""
        transport, path, selector = api.split_transport(src)
        try:
            found = path if "://" in path else self._action.find_file(path)
        except AnsibleError:
            return src
        if not transport and os.path.isdir(found) and not model.is_source(src) and "/" not in src:
            return found if _holds_an_image(found) else src
        return ":".join(filter(None, (transport, found, selector)))

    def _source(self, src: str) -> Source:
        name = self._args.get("name")
        options = {key: self._args[key] for key in (*FOR_THE_BUILDER, *FOR_A_CONTAINERFILE) if key in self._args}
        request = api.BuildRequest(self._located(src), None if not name or model.is_id(name) else name, **options)
        lasting = _cache.Cache(_cache.home(), read_only=self._action.check_mode)
        of_task = _cache.Cache(Path(constants.DEFAULT_LOCAL_TMP, f"tcr-{self._action.task_id}"))
        answers = RunAnswers(_cache.Cache(Path(constants.DEFAULT_LOCAL_TMP, "tcr-answers")))  # it goes with the run
        source = Source(request, lasting, of_task, answers, rehash=bool(self._args.get("verify")))
        if "checksum" in self._args:
            source.require_checksum(self._args["checksum"])
        if "password" in self._args and source.kind is not api.SourceKind.STIM:
            self._action.warn(f"{src} is not a STIM, so `password` was not used.")
        return source

    def recipe(self) -> str:
        return self._source(self._args["src"]).recipe()

    def remove(self) -> Result:
        if "name" not in self._args:
            image = self._source(self._args["src"]).describe(self._args.get("platform"))
            self._args["name"] = f"{image['name']}:{image['tag']}" if image["tag"] else image["digest"]
        return self._call({})

    def ensure(self) -> Result:
        src = self._args.get("src")
        if src and self._action.check_mode and _is_missing_file(self._located(src)):
            return self._assumed(f"{src} does not exist")
        source = self._source(src) if src else None
        surveyed = self._call({"survey": True})
        survey = reply_in(surveyed)["survey"]
        if "platform" in self._args:
            self._args["platform"] = survey["platform"]
        source, image = (
            (source, source.describe(survey["platform"], survey["images"])) if source else self._by_name(survey)
        )
        if not image:
            return self._assumed(f"Image {self._args['name']} is not on the device")
        self._require_platform(image)
        if src and "context" not in self._args:  # a project's builds are pinned by their recipes
            self._action.pin(src, image["digest"], survey["platform"], self._args.get("name"))
        held = self._held(image, survey)
        if held and (unchanged := self._unchanged(held, image, survey)):
            return {**{key: value for key, value in surveyed.items() if key != "survey"}, **unchanged}
        if source and not held and self._action.check_mode:
            source.require_tools()
        if held or self._action.check_mode:
            result = self._call({"offer": {"image": image, "spares_tag": self._spares_tag}})
            if "needs" not in result:
                return result
        if source is None:
            raise TcrError(f"Image {self._args['name']} is damaged on the device", "Give `src`, to send it again.")
        with source.opened(image, survey["platform"], self._action.say_if_verbose) as file:
            return self._transfer({**image, "sha256": file.sha256, "size": file.size}, file, survey)

    def _require_platform(self, image: DescribedImage) -> None:
        """Before it is built."""
        try:
            platform.require_of(
                self._args.get("platform"), "/".join(filter(None, (image["arch"], image.get("variant"))))
            )
        except TcrError as error:
            raise error.about(f"Image {self._args.get('src') or self._args['name']}") from None

    def _assumed(self, problem: str) -> Result:
        if not self._action.check_mode:
            raise TcrError(problem, "Give `src`.")
        self._action.warn(f"{problem}. {ASSUMED}")
        return {"changed": True, "transferred_bytes": 0}

    def _by_name(self, survey: Survey) -> tuple[Source | None, DescribedImage | None]:
        """An image that came from a registry follows its tag there; one that came from a file stays as it is."""
        name = self._args["name"]
        held = model.find(model.of_platform(map(_as_image, survey["images"]), self._args.get("platform")), name)
        described = next((each for each in survey["images"] if held and each["sha256"] == held.sha256), None)
        if model.is_id(name):
            return None, described
        is_whole = bool(described and described["intact"])
        if held and is_whole and not self._args.get("force") and not (held.pulled and model.tag_named(name)):
            return (self._source(f"docker://{name}") if held.pulled else None), described
        try:
            source = self._source(f"docker://{name}")
            return source, source.describe(survey["platform"], survey["images"])
        except api.Unanswered as error:  # after any other failure, other devices may be getting a new image
            if not is_whole or self._args.get("force"):
                raise
            self._action.warn(f"The device keeps the {name} that it has: {error}")
            return None, described

    def _held(self, image: DescribedImage, survey: Survey) -> SurveyedImage | None:
        key = "sha256" if image.get("sha256") else "digest"
        same = [each for each in survey["images"] if each.get(key) == image.get(key) and each["intact"]]
        return max(same, key=lambda each: each["sequence"], default=None)

    def _unchanged(self, held: SurveyedImage, image: DescribedImage, survey: Survey) -> Result | None:
        name = self._args.get("name") or (f"{image['name']}:{image['tag']}" if image["tag"] else image["digest"])
        found = model.find(map(_as_image, survey["images"]), name)
        is_as_asked = found and found.sha256 == held["sha256"] and held["volatile"] == bool(self._args.get("volatile"))
        must_look = (
            self._args.get("verify") or self._args.get("force") or survey["has_drifted"] or held["needs_mounting"]
        )
        if not found or not is_as_asked or must_look:
            return None
        return {"actions": [], "image": found.view(model.tag_named(name)), "transferred_bytes": 0}

    def _transfer(self, image: DescribedImage, file: ImageFile, survey: Survey) -> Result:
        offer: Offer = {"image": image, "spares_tag": self._spares_tag, "uploader": self._action.login_user_id()}
        delta: Offer = {"manifest": file.manifest}
        first: Offer = delta if survey["images"] or survey["has_begun"] else {}
        trouble = "what arrived did not have its SHA-256"
        whole: Offer = {"afresh": True}
        for attempt in [first, *[delta] * (_DELTA_ATTEMPTS - 1), whole]:
            result = self._call({"offer": {**offer, **attempt}})
            if wanted := reply_in(result).get("needs", {}).get("upload"):
                try:
                    self._upload(file, wanted["ranges"], wanted["folder"])
                except AnsibleConnectionFailure:
                    raise
                except AnsibleError as error:
                    trouble = str(error).strip()
                    continue
                result = self._call({"offer": {**offer, "uploaded": True}})
            if "needs" not in result:
                return {**result, "transferred_bytes": self._sent}
        raise TcrError(
            f"Image {image['name']} could not be sent: {trouble}",
            "Check the link and the device's storage, then run the task again; it resumes.",
        )

    def _upload(self, file: ImageFile, ranges: list[list[int]], folder: str) -> None:
        total, done = sum(length for _offset, length in ranges), 0
        self._action.say_if_verbose(f"sending {total / 1e6:.2f} MB of {file.size / 1e6:.2f} MB")
        for size in upload(file.path, ranges, folder, self._action.put_file, self._action.is_over_ssh):
            done += size
            self._sent += size
            self._action.say_if_verbose(f"sent {done / 1e6:.2f} of {total / 1e6:.2f} MB")


def _as_image(surveyed: SurveyedImage) -> model.Image:
    known: dict[str, Any] = {key: value for key, value in surveyed.items() if key not in ("intact", "needs_mounting")}
    return model.Image(**known)


def _is_missing_file(src: str) -> bool:
    transport, path, _selector = api.split_transport(src)
    return model.is_source(src) and bool(transport or ":" not in src) and not os.path.exists(os.path.expanduser(path))


def _holds_an_image(folder: str) -> bool:
    """A role's files/nginx must not be taken for the image nginx."""
    return not {"oci-layout", "manifest.json", "bin", "usr"}.isdisjoint(os.listdir(folder))
