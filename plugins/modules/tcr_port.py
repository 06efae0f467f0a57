#!/usr/bin/python
# Copyright: The tcr.fleet maintainers
# GNU General Public License v3.0+ (see LICENSE or https://www.gnu.org/licenses/gpl-3.0.txt)

from __future__ import annotations

DOCUMENTATION = r"""
module: tcr_port
short_description: Forward a port of the device to a container
version_added: 0.1.0
author:
  - The tcr.fleet maintainers (@tcr-fleet)
extends_documentation_fragment:
  - tcr.fleet._device
description:
  - Adds, changes or removes a forward without restarting anything. A forward is known by its host address, host port
    and protocol.
  - It follows its container through replacement and reboot, and goes when the container is removed. It never removes
    one of the container's own C(ports), nor do they remove it.
options:
  container:
    description: The container's name.
    type: str
    required: true
  host_port:
    description: A port, or a range such as V(8000-8010).
    type: str
    required: true
  container_port:
    description: A port, or a range of the same length. The default is O(host_port).
    type: str
  protocol:
    description: V(both) stands for two forwards.
    type: str
    choices: [tcp, udp, both]
    default: tcp
  host_ip:
    description: The one address of the device to listen on, such as V(127.0.0.1). The default is all of them.
    type: str
  sources:
    description: The addresses and subnets that may connect. The default is everybody.
    type: list
    elements: str
  state:
    description: Whether the forward exists.
    type: str
    choices: [present, absent]
    default: present
"""

EXAMPLES = r"""
- name: Open the web server to the office
  tcr.fleet.tcr_port:
    container: web
    host_port: 8443
    container_port: 80
    sources: [192.0.2.0/24]
"""

RETURN = r"""
port:
  description: The forward. It is null once removed.
  returned: success
  type: dict
  sample: {container: web, host_ip: 0.0.0.0, host_port: 8443, container_port: 80, protocol: tcp, sources: []}
actions:
  description: The steps that were taken, or in check mode would be. It is empty when nothing changes.
  returned: success
  type: list
  elements: str
"""

from ansible_collections.tcr.fleet.plugins.module_utils._arguments import Interface
from ansible_collections.tcr.fleet.plugins.module_utils._module import run

OPTIONS = {
    "container": {"type": "str", "required": True},
    "host_port": {"type": "str", "required": True},
    "container_port": {"type": "str"},
    "protocol": {"type": "str", "choices": ["tcp", "udp", "both"], "default": "tcp"},
    "host_ip": {"type": "str"},
    "sources": {"type": "list", "elements": "str"},
    "state": {"type": "str", "choices": ["present", "absent"], "default": "present"},
}
INTERFACE = Interface("tcr_port", OPTIONS)


def main() -> None:
    run(INTERFACE)


if __name__ == "__main__":
    main()
