"""The controller's half of every device module: calling the runtime or the module, and sending the runtime."""

from __future__ import annotations

import importlib
from pathlib import Path
from typing import Any, cast

from ansible import constants

from ..module_utils._arguments import LOGIN_IN_NAME, Interface, logins, redacted
from ..module_utils._tcr.engine.messages import FromController, NeededRuntime, Reply
from ..module_utils._tcr.host.errors import TcrError
from ..module_utils._tcr.host.terminal import inert
from . import _direct, _runtime
from ._ansible import Action
from ._cache import Cache

Result = dict[str, Any]

_RUNTIME_VERSION = _runtime.version()  # once, before Ansible forks a worker for each task and host


class Failed(Exception):
    """A module call has failed, and its result is the task's."""

    def __init__(self, result: Result) -> None:
        super().__init__(result.get("msg"))
        self.result = result


def reply_in(result: Result) -> Reply:
    return cast(Reply, result)


class DeviceAction(Action):
    module = ""

    def run_with(self, args: dict[str, Any]) -> Result:
        self._lacks_runtime = self._has_waited = False
        self._needed_runtime: NeededRuntime = {"held": [], "with_xz": True}
        self._may_pipe = self.can_pipe
        self.has_changed = False  # by any of the task's calls
        self.warnings: list[str] = []
        try:
            result: Result = {"failed": True, "msg": LOGIN_IN_NAME} if logins(args) else self.perform(args)
        except Failed as failure:
            result = failure.result
        except TcrError as error:
            result = {**error.details, "failed": True, "msg": str(error)}
        except OSError as error:
            remedy = "Check the path; TCR_CACHE chooses where built images are kept."
            result = {"failed": True, "msg": f"The controller cannot read or cache an image: {error}. {remedy}"}
        if self.warnings:
            result["warnings"] = [*dict.fromkeys(map(inert, self.warnings)), *result.get("warnings", ())]
        return {**result, "changed": self.has_changed or bool(result.get("changed"))}

    def pin(self, what: str, digest: object, *details: object) -> None:
        """A rollout reads its sources anew for each device, and the last must get what the canary has run."""
        if "_rollout_settings" in self.variables:
            pins = Cache(Path(constants.DEFAULT_LOCAL_TMP, f"tcr-pins-{self.play_id}"))
            if pins.fact([what, *details], lambda: [digest]) != [digest]:
                raise TcrError(f"{what} has changed on the controller since the rollout began", "Start it again.")

    def perform(self, args: dict[str, Any]) -> Result:
        return self.call(self.module, args, {})

    def _call_once(self, module: str, args: dict[str, Any], sent: FromController) -> Result:
        interface: Interface = importlib.import_module(f"..modules.{module}", __package__).INTERFACE
        params = _direct.params_of(interface, args)
        if self._lacks_runtime:
            of_run, needed = Cache(Path(constants.DEFAULT_LOCAL_TMP, "tcr-runtime")), self._needed_runtime
            sent = {**sent, "sources": of_run.fact(needed, lambda: _runtime.sources(needed))}
        elif self._may_pipe:
            if (result := _direct.call(self, interface, params, sent)) is not None:
                self.warnings += _direct.doubled(interface, args)
                invocation = {"module_args": redacted({**params, "_controller": sent}, interface.whole())}
                return self.as_from_a_module({**result, "invocation": invocation})
            self._may_pipe = False
        return self.run_module(f"tcr.fleet.{module}", {**args, "_controller": sent})

    def call(self, module: str, args: dict[str, Any], message: FromController) -> Result:
        sent: FromController = {**message, "runtime": _RUNTIME_VERSION, "reports_waits": not self._has_waited}
        result = self._call_once(module, args, sent)
        reply = reply_in(result)
        needs = reply.get("needs", {})
        self._lacks_runtime = not reply.pop("has_runtime", False)
        self._needed_runtime = needs.get("runtime", self._needed_runtime)
        if "turn_after" in needs:
            self.say(f"waiting for {needs['turn_after']}")
            self._has_waited = True
        if "runtime" in needs or "turn_after" in needs:
            return self.call(module, args, message)
        if result.get("failed"):
            raise Failed(result)
        self.has_changed |= bool(result.get("changed"))
        return result
