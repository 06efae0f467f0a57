from __future__ import annotations

from typing import Any

from ansible_collections.tcr.fleet.plugins.module_utils._module import checked
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.host.errors import TcrError
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.image.spec import ARGUMENTS, CONSTRAINTS
from ansible_collections.tcr.fleet.plugins.plugin_utils._action import DeviceAction, Result
from ansible_collections.tcr.fleet.plugins.plugin_utils._sender import FOR_THE_BUILDER, Sender


class ActionModule(DeviceAction):
    module = "tcr_image"

    def perform(self, args: dict[str, Any]) -> Result:
        """Passwords and logins stay here: the module never gets them."""
        params = {
            key: value for key, value in checked(args, ARGUMENTS, **CONSTRAINTS).items() if value not in (None, "")
        }
        if not params.keys() & {"name", "src"} or (params["remote_src"] and "src" not in params):
            raise TcrError("tcr_image has no image to act on", "Give `name`, or `src` (which remote_src needs).")
        if params["remote_src"]:
            if stray := sorted(params.keys() & set(FOR_THE_BUILDER)):
                raise TcrError(f"{', '.join(stray)} cannot be used with remote_src, which takes a .sqfs", "Remove it.")
            return self.call(self.module, params, {})
        sender = Sender(self, params)
        return sender.remove() if params["state"] == "absent" else sender.ensure()
