#!/usr/bin/python
# Copyright: The tcr.fleet maintainers
# GNU General Public License v3.0+ (see LICENSE or https://www.gnu.org/licenses/gpl-3.0.txt)

from __future__ import annotations

DOCUMENTATION = r"""
module: tcr_stack
short_description: Converge a whole application on a device
version_added: 0.1.0
author:
  - The tcr.fleet maintainers (@tcr-fleet)
extends_documentation_fragment:
  - tcr.fleet._device
description:
  - Brings networks and containers in line in one transaction, starting containers in the order of their C(depends_on).
  - Containers of the stack that are no longer listed are removed, and so are the networks that it made, once unused.
  - Every container that starts must become healthy or stay up, as its C(min_uptime) describes, and all must be up at
    the end. If one is not, the whole stack goes back to what it was.
  - A container with a restart policy may crash and retry for a minute, if it depends on one that this task has started
    and that has no health check.
options:
  name:
    description: The stack's name. It is not added to the names of its containers.
    type: str
    required: true
  networks:
    description: Each has the options of M(tcr.fleet.tcr_network).
    type: list
    elements: dict
  containers:
    description:
      - Each has the options of M(tcr.fleet.tcr_container), C(image) always, and neither C(detach) nor C(cleanup).
      - Required with O(state=present).
    type: list
    elements: dict
  state:
    description: V(absent) removes the stack's containers and networks. Volumes and images stay.
    type: str
    choices: [present, absent]
    default: present
"""

EXAMPLES = r"""
- name: Run an application of two containers
  tcr.fleet.tcr_stack:
    name: shop
    networks:
      - name: shop
    containers:
      - name: api
        image: registry.example.com/web:1.0
        network: shop
        restart_policy: always
      - name: front
        image: registry.example.com/web:1.0
        network: shop
        ports: ["8081:80"]
        depends_on: [api]
        restart_policy: always
"""

RETURN = r"""
containers:
  description: The listed containers, as M(tcr.fleet.tcr_container) returns them.
  returned: success
  type: list
  elements: dict
rolled_back:
  description:
    - V(true) if every container that was up before the task has been seen up again.
    - V(false) if the task has stopped one and cannot say that.
  returned: after a failure, unless nothing had been stopped
  type: bool
down:
  description: The containers that were up before the task, and did not come back. The message says why.
  returned: when there are any
  type: list
  elements: str
actions:
  description: The steps that were taken, or in check mode would be. It is empty when nothing changes.
  returned: success
  type: list
  elements: str
transferred_bytes:
  description: How many bytes of image were sent to the device.
  returned: success
  type: int
"""

from ansible_collections.tcr.fleet.plugins.module_utils._module import run
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.container.options.spec import argument_spec
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.network.spec import ARGUMENTS


def main() -> None:
    arguments = {
        "name": {"type": "str", "required": True},
        "networks": {"type": "list", "elements": "dict"},
        "containers": {"type": "list", "elements": "dict"},
        "state": {"type": "str", "choices": ["present", "absent"], "default": "present"},
    }
    run("tcr_stack", arguments, items={"networks": ARGUMENTS, "containers": argument_spec()})


if __name__ == "__main__":
    main()
