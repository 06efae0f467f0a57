from __future__ import annotations

from typing import Any

from ansible_collections.tcr.fleet.plugins.plugin_utils._action import Result
from ansible_collections.tcr.fleet.plugins.plugin_utils._pulling import PullingAction


class ActionModule(PullingAction):
    module = "tcr_stack"

    def perform(self, args: dict[str, Any]) -> Result:
        """The role deploy has one loop for stacks and projects, and a loop cannot change its module."""
        listed = args.pop("_listed", None) or {}
        only_name = args.pop("_only_name", False)
        if not listed.keys() & {"project_src", "definition"}:
            return {"name": args.get("name")} if only_name else self.converge({**listed, **args})
        from ansible_collections.tcr.fleet.plugins.plugin_utils._compose.action import ProjectTask

        if only_name:
            return {"name": ProjectTask(self).name(listed)}
        if args["state"] == "absent" != listed.get("state"):  # tcr.fleet.remove takes whole stacks
            listed = {**listed, "services": None}
        return ProjectTask(self).perform({**listed, "state": args["state"]})
