#!/usr/bin/python
# Copyright: The tcr.fleet maintainers
# GNU General Public License v3.0+ (see LICENSE or https://www.gnu.org/licenses/gpl-3.0.txt)

from __future__ import annotations

DOCUMENTATION = r"""
module: tcr_container
short_description: Run a container on a device
version_added: 0.1.0
author:
  - The tcr.fleet maintainers (@tcr-fleet)
extends_documentation_fragment:
  - tcr.fleet._device
  - tcr.fleet._container
  - tcr.fleet._docker
description:
  - Creates, updates, starts, stops and removes a container, with the option names and values of docker_container.
  - Ports, labels, aliases, the restart policy, O(stop_timeout), and memory, CPU and PID limits change in place. Any
    other change replaces the container.
  - A replacement keeps the volumes and, unless O(update_order=start-first), the addresses.
  - If a step fails, the device goes back to what it had.
options:
  detach:
    description:
      - With V(false), wait for the container to end, return its output, and fail unless its exit code is 0.
    type: bool
  cleanup:
    description: With O(detach=false), remove the container once it has ended. O(keep_volumes) applies.
    type: bool
"""

EXAMPLES = r"""
- name: Run a web server
  tcr.fleet.tcr_container:
    name: web
    image: registry.example.com/web:1.0
    ports: ["8080:80"]
    volumes: ["pages:/www"]
    memory: 64m
    restart_policy: always
    healthcheck:
      test: wget -q -O /dev/null http://127.0.0.1/
    state: healthy

- name: Stop it, and keep its spec
  tcr.fleet.tcr_container:
    name: web
    state: stopped

- name: Run a job and take its output
  tcr.fleet.tcr_container:
    name: job
    image: registry.example.com/web:1.0
    command: [uname, -r]
    detach: false
    auto_remove: true
  register: job
"""

RETURN = r"""
container:
  description: The container as it is now. It is null once removed.
  returned: success
  type: dict
  contains:
    id: {description: It is new after each replacement., type: str}
    name: {description: The name., type: str}
    status: {description: "V(created), V(running), V(restarting) or V(stopped).", type: str}
    pid: {description: The device's PID for its first process; null unless it runs., type: int}
    ip: {description: Its IPv4 address on its first network; null on V(host) and V(none)., type: str}
    ip6: {description: Its IPv6 address if the network has one., type: str}
    network: {description: Its first network., type: str}
    networks: {description: "The C(name), C(ip) and C(ip6) of each.", type: list, elements: dict}
    ports: {description: Its own forwards and those of tcr_port., type: list, elements: str}
    image: {description: The image as the task named it., type: str}
    image_id: {description: The image's id., type: str}
    exit_code: {description: Of its last run; null if unknown., type: int}
    oom_killed: {description: Whether its last run ended for lack of memory., type: bool}
    started_at: {description: "When its last run began, in UTC by the device's clock; else null.", type: str}
    finished_at: {description: When a run of it last ended; else null., type: str}
    restarts: {description: Automatic restarts since it was started., type: int}
    crashing:
      description: It runs, but not yet for twice as long as the run that has crashed, nor for 10 minutes.
      type: bool
    health: {description: "V(starting), V(healthy) or V(unhealthy); null without a check.", type: str}
    labels: {description: Its labels., type: dict}
    stack: {description: The stack that it belongs to., type: str}
    waiting: {description: Why the device has not yet started it after a boot or a rollback; else null., type: str}
    completed: {description: Whether it is a job that has ended with 0., type: bool}
    paused: {description: Whether a volume of its is being exported., type: bool}
    halted: {description: Why it may not start after a failed restore., type: str}
rc:
  description: The exit code.
  returned: with O(detach=false) or O(state=completed)
  type: int
stdout:
  description: The last 4 MiB of standard output. Of a job, the last 256 KiB, and nothing unless it ran.
  returned: with O(detach=false) or O(state=completed)
  type: str
stderr:
  description: The last 4 MiB of standard error. Of a job, the last 256 KiB, and nothing unless it ran.
  returned: with O(detach=false) or O(state=completed)
  type: str
truncated:
  description: Whether there was more output than that. The task then warns.
  returned: with O(detach=false)
  type: bool
log:
  description: The last lines of a container that did not start or did not prove itself.
  returned: on such a failure
  type: str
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
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.container.options.spec import (
    ONE_OFF_OPTIONS,
    argument_spec,
)

INTERFACE = Interface("tcr_container", {**argument_spec(), **ONE_OFF_OPTIONS})


def main() -> None:
    run(INTERFACE)


if __name__ == "__main__":
    main()
