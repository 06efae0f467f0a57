#!/usr/bin/python
# Copyright: The tcr.fleet maintainers
# GNU General Public License v3.0+ (see LICENSE or https://www.gnu.org/licenses/gpl-3.0.txt)

from __future__ import annotations

DOCUMENTATION = r"""
module: tcr_info
short_description: Describe a device's containers, stacks, images, networks, volumes and events
version_added: 0.1.0
author:
  - The tcr.fleet maintainers (@tcr-fleet)
extends_documentation_fragment:
  - tcr.fleet._device
description:
  - Changes nothing, also on a device that has no runtime yet.
attributes:
  diff_mode:
    support: N/A
    details: It changes nothing.
options:
  name:
    description: Names or ids that RV(containers), RV(ports) and RV(events) are limited to. They need not exist.
    type: list
    elements: str
  log_lines:
    description: How many of its last lines of output each container's C(logs) holds.
    type: int
    default: 0
  stats:
    description:
      - Give each container C(stats), with C(memory_bytes), C(cpu_seconds) of this run, C(pids) and C(layer_bytes).
      - One that the kernel does not count is null.
    type: bool
    default: false
    version_added: 0.2.0
  events:
    description: How many of the journal's last entries RV(events) holds.
    type: int
    default: 0
    version_added: 0.2.0
"""

EXAMPLES = r"""
- name: Look at one container
  tcr.fleet.tcr_info:
    name: web
    log_lines: 20
  register: found
"""

RETURN = r"""
containers:
  description: As M(tcr.fleet.tcr_container) returns them, with C(spec) and, if asked for, C(logs) and C(stats).
  returned: success
  type: list
  elements: dict
images:
  description: As M(tcr.fleet.tcr_image) returns them, newest first.
  returned: success
  type: list
  elements: dict
networks:
  description: As M(tcr.fleet.tcr_network) returns them.
  returned: success
  type: list
  elements: dict
ports:
  description: As M(tcr.fleet.tcr_port) returns them, containers' own included.
  returned: success
  type: list
  elements: dict
stacks:
  description:
    - Each with its C(name), C(containers), C(history) and C(rollback_window), and with C(version), C(versions),
      C(digest) and C(late_rollback) as M(tcr.fleet.tcr_stack) returns them.
    - C(down) lists the containers that should run and do not. Those in C(may_exit) may end with exit code 0.
    - C(number) grows with each release that is deployed, and C(restored) is true once it has gone back.
    - C(watched) is true within its rollback window, and C(modified) if other tasks have changed its containers since.
  returned: success
  type: list
  elements: dict
  version_added: 0.2.0
events:
  description: What has happened on the device, oldest first.
  returned: success
  type: list
  elements: dict
  version_added: 0.2.0
  contains:
    type:
      description: V(update), V(rollback), V(start), V(stop), V(exit), V(oom), V(health), V(boot) or V(shutdown).
      type: str
    message: {description: What happened., type: str}
    time: {description: "When it last happened, in UTC by the device's clock.", type: str}
    count: {description: How often it has happened in a row., type: int}
    first_time: {description: When it first did., type: str}
    container: {description: The container's name. This and the rest are null where they do not apply., type: str}
    id: {description: Its id., type: str}
    stack: {description: Its stack., type: str}
    image: {description: Its image., type: str}
    exit_code: {description: For V(exit) and V(oom)., type: int}
volumes:
  description: Each with its C(name), its C(path) on the device and the C(containers) that use it.
  returned: success
  type: list
  elements: dict
device:
  description: Facts about the device and its runtime.
  returned: success
  type: dict
  sample: {platform: linux/arm64, kernel: 6.1.0, cgroups: v2, init: systemd, runtime: 0f3c-cpython-311.zip, tcrd: true,
    memory_bytes: 250000000, available_memory_bytes: 120000000, free_bytes: 1200000000, transfers: [],
    damaged_records: []}
"""

from ansible_collections.tcr.fleet.plugins.module_utils._arguments import Interface
from ansible_collections.tcr.fleet.plugins.module_utils._module import run

OPTIONS = {
    "name": {"type": "list", "elements": "str"},
    "log_lines": {"type": "int", "default": 0},
    "stats": {"type": "bool", "default": False},
    "events": {"type": "int", "default": 0},
}
INTERFACE = Interface("tcr_info", OPTIONS)


def main() -> None:
    run(INTERFACE)


if __name__ == "__main__":
    main()
