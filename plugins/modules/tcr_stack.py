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
  - One with C(state=completed) is a job, which must end with exit code 0 before those that depend on it start.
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
    description:
      - V(absent) removes the stack's containers, networks and history. Volumes and images stay.
      - V(restored) brings back a release that the device has kept, in the same transaction as any update. Its jobs
        do not run again.
      - O(containers), O(networks) and O(rollback_window) describe a new release, so only V(present) uses them.
    type: str
    choices: [present, absent, restored]
    default: present
  version:
    description:
      - A label for the release, in quotes. The default is a digest of its images and specs.
      - With V(restored), the release to bring back. The default is the one before the current one, unless that
        was itself restored. So a task that is run again goes no further.
      - A failed update has gone back already, so V(restored) after it, as in a C(rescue), goes one too far.
    type: raw
    version_added: 0.2.0
  history:
    description:
      - How many earlier releases the device keeps, with their images and files. The default is 1, and with V(restored)
        what it was.
      - A release that is crashing or unhealthy when it is replaced is not kept, unless there is no other.
    type: int
    version_added: 0.2.0
  rollback_window:
    description:
      - For this much of its running time after an update, the device watches the stack. It is in seconds, or like
        V(10m). The default is 0.
      - It goes back to the release before by itself if a container becomes unhealthy, crashes twice, or ends and is
        not restarted. See RV(late_rollback).
    type: raw
    version_added: 0.2.0
  _listed:
    description: Private. The role deploy passes an item of C(deploy_stacks) to the action plugin through it.
    type: dict
    version_added: 0.2.0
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
version:
  description: The label of the release that the device has now. It is null once removed.
  returned: success
  type: str
  version_added: 0.2.0
versions:
  description: That label, and then those of the releases that it can go back to, the most recent first.
  returned: success
  type: list
  elements: str
  version_added: 0.2.0
digest:
  description: A digest of the release's images and specs, less its secrets. It is the default label.
  returned: success
  type: str
  version_added: 0.2.0
late_rollback:
  description:
    - Null, unless the device has gone back by itself since the stack's last task. The task then warns too.
    - It has the C(version) that went wrong, the C(reason), the version that was C(restored), and the C(error) if
      that failed.
  returned: success, and most failures
  type: dict
  version_added: 0.2.0
rolled_back:
  description:
    - V(true) if every container that was up before the task has been seen up again.
    - V(false) if the task has stopped one and cannot say that.
  returned: after a failure, unless nothing had been stopped, or tried beside what was up
  type: bool
down:
  description: The containers that were up before the task, and did not come back. The message says why.
  returned: when there are any
  type: list
  elements: str
lacks_space:
  description: True if the task has failed for lack of space on the device.
  returned: on such a failure
  type: bool
  version_added: 0.2.0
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

from ansible_collections.tcr.fleet.plugins.module_utils._arguments import Interface
from ansible_collections.tcr.fleet.plugins.module_utils._module import run
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.container.options.spec import argument_spec
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.network.spec import ARGUMENTS

OPTIONS = {
    "name": {"type": "str", "required": True},
    "networks": {"type": "list", "elements": "dict"},
    "containers": {"type": "list", "elements": "dict"},
    "state": {"type": "str", "choices": ["present", "absent", "restored"], "default": "present"},
    "version": {"type": "raw"},
    "history": {"type": "int"},
    "rollback_window": {"type": "raw"},
    "_listed": {"type": "dict"},
}
INTERFACE = Interface("tcr_stack", OPTIONS, items={"networks": ARGUMENTS, "containers": argument_spec()})


def main() -> None:
    run(INTERFACE)


if __name__ == "__main__":
    main()
