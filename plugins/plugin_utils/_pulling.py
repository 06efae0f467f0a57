"""The action of tasks that run containers: it sends the images and files that the device says it needs."""

from __future__ import annotations

from typing import Any

from ansible.module_utils.parsing.convert_bool import boolean

from ..module_utils._tcr.engine.messages import DescribedImage, FromController, NeededImage
from ..module_utils._tcr.host.errors import ASSUMED, TcrError
from ..module_utils._tcr.image.model import is_source
from ._action import DeviceAction, Failed, Result, reply_in
from ._contents import Contents
from ._files import Files


class PullingAction(DeviceAction):
    def perform(self, args: dict[str, Any]) -> Result:
        return self.converge(args)

    def converge(
        self,
        args: dict[str, Any],
        files: Files | None = None,
        message: FromController | None = None,
        builds: dict[str, dict[str, Any]] | None = None,
    ) -> Result:
        """`builds` has, by name, the options of each image that comes from a Containerfile."""
        files, message, builds = files or Files(self), message or {}, builds or {}
        args = files.take_from(args)
        contents = Contents(self, files, args)
        pulled: dict[str, DescribedImage | None] = {}
        transferred = 0
        while "needs" in (result := self.call(self.module, args, {**message, "pulled": pulled, **contents.message})):
            needs = reply_in(result)["needs"]
            for needed in needs.get("images", ()):
                if needed["key"] not in pulled:
                    sent = self._pull(needed, args, builds.get(needed["name"]))
                    pulled[needed["key"]] = sent.get("image")
                    transferred += sent.get("transferred_bytes", 0)
            if "contents" in needs:
                contents.send(needs["contents"])
        contents.confirm()
        return {**result, "transferred_bytes": transferred}

    def _pull(self, needed: NeededImage, args: dict[str, Any], build: dict[str, Any] | None) -> Result:
        from ._sender import Sender  # it brings in the whole builder

        name, container = needed["name"], needed["container"]
        asked = next((each for each in args.get("containers") or () if str(each["name"]) == container), args)
        options: dict[str, Any] = {"src": name} if is_source(name) else {"name": name, "src": f"docker://{name}"}
        options["platform"] = needed["platform"]
        options["auth_file"] = asked.get("auth_file") or asked.get("authfile")
        options["tls_verify"] = None if asked.get("tls_verify") is None else boolean(asked["tls_verify"])
        try:
            return Sender(self, {**options, **(build or {})}, spares_tag=bool(needed["platform"])).ensure()
        except Failed as failure:
            raise Failed({**failure.result, "msg": f"Container {container}: {failure}"}) from None
        except TcrError as error:
            if build:
                raise error.about(f"Container {container}") from None
            if self.check_mode:  # an earlier task may have been about to send it
                self.warn(f"Image {name} is not on the device, nor to be found elsewhere. {ASSUMED}")
                return {}
            remedy = error.remedy if is_source(name) else f"{error.remedy} Or send it first, with tcr_image."
            raise TcrError(f"Container {container}: its image could not be fetched: {error.problem}", remedy) from None
