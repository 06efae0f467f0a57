from __future__ import annotations

from typing import Any

from ansible_collections.tcr.fleet.plugins.module_utils._module import checked
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.container.storage.volume_spec import ARGUMENTS
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.host import names
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.host.errors import TcrError
from ansible_collections.tcr.fleet.plugins.plugin_utils import _volumes
from ansible_collections.tcr.fleet.plugins.plugin_utils._action import DeviceAction, Result

_TRANSFERS = {"exported": ("dest", _volumes.export), "imported": ("src", _volumes.import_)}


class ActionModule(DeviceAction):
    module = "tcr_volume"

    def perform(self, args: dict[str, Any]) -> Result:
        params = {key: value for key, value in checked(args, ARGUMENTS).items() if value is not None}
        subject = f"Volume {names.checked('volume', params['name'])}"
        for state, (option, _transfer) in _TRANSFERS.items():
            if (params["state"] == state) != bool(params.get(option)):
                raise TcrError(f"{subject}: `{option}` and `state: {state}` go together", "Give both, or neither.")
        if params["state"] not in _TRANSFERS:
            return self.call(self.module, params, {})
        try:
            return _TRANSFERS[params["state"]][1](self, params)
        except TcrError as error:
            raise error.about(subject) from None
        except OSError as error:
            raise TcrError(f"{subject}: on the controller: {error}", "Check the path, and its free space.") from None
