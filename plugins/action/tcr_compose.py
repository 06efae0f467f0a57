from __future__ import annotations

from typing import Any

from ansible_collections.tcr.fleet.plugins.plugin_utils._action import Result
from ansible_collections.tcr.fleet.plugins.plugin_utils._compose.action import ProjectTask
from ansible_collections.tcr.fleet.plugins.plugin_utils._pulling import PullingAction


class ActionModule(PullingAction):
    module = "tcr_stack"

    def perform(self, args: dict[str, Any]) -> Result:
        return ProjectTask(self).perform(args)
