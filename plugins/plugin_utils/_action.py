"""The controller's half of every device module: calling it, and sending the runtime when the device asks."""

from __future__ import annotations

import base64
from typing import Any

from ansible.plugins.action import ActionBase

from ..module_utils._arguments import LOGIN_IN_NAME, logins
from ..module_utils._tcr.host.errors import TcrError
from . import _runtime

Result = dict[str, Any]

_RUNTIME_VERSION = _runtime.version()  # once, before Ansible forks a worker for each task and host


class Failed(Exception):
    """A module call has failed, and its result is the task's."""

    def __init__(self, result: Result) -> None:
        super().__init__(result.get("msg"))
        self.result = result


class DeviceAction(ActionBase):
    module = ""

    def run(self, tmp: None = None, task_vars: dict[str, Any] | None = None) -> Result:
        super().run(tmp, task_vars)
        if logins(self._task.args):
            return {"failed": True, "changed": False, "msg": LOGIN_IN_NAME}
        self._variables = task_vars or {}
        self._lacks_runtime = self._has_waited = False
        self.has_changed = False  # by any of the task's calls
        try:
            result = self.perform(dict(self._task.args))
        except Failed as failure:
            result = failure.result
        except TcrError as error:
            result = {**error.details, "failed": True, "msg": str(error)}
        except OSError as error:
            remedy = "Check the path; TCR_CACHE chooses where built images are kept."
            result = {"failed": True, "msg": f"The controller cannot read or cache an image: {error}. {remedy}"}
        finally:
            self._remove_tmp_path(self._connection._shell.tmpdir)
        return {**result, "changed": self.has_changed or bool(result.get("changed"))}

    def perform(self, args: dict[str, Any]) -> Result:
        return self.call(self.module, args)

    @property
    def check_mode(self) -> bool:
        return bool(self._task.check_mode)

    def call(self, module: str, args: dict[str, Any], **sent: object) -> Result:
        sent |= {"runtime": _RUNTIME_VERSION, "reports_waits": not self._has_waited}
        if self._lacks_runtime:
            sent["sources"] = base64.b64encode(_runtime.sources()).decode()
        result = self._execute_module(f"tcr.fleet.{module}", {**args, "_controller": sent}, task_vars=self._variables)
        if result.get("needs", {}).get("runtime"):
            self._lacks_runtime = True
            return self.call(module, args, **sent)
        self._lacks_runtime = not result.pop("has_runtime", False)
        if holder := result.get("needs", {}).get("turn_after"):
            # Not a warning, which Ansible holds back until the task has ended.
            self._display.display(f"{self._variables.get('inventory_hostname')}: waiting for {holder}", stderr=True)
            self._has_waited = True
            return self.call(module, args, **sent)
        if result.get("failed"):
            raise Failed(result)
        self.has_changed |= bool(result.get("changed"))
        return result
