#!/usr/bin/python
# Copyright: The tcr.fleet maintainers
# GNU General Public License v3.0+ (see LICENSE or https://www.gnu.org/licenses/gpl-3.0.txt)

from __future__ import annotations

DOCUMENTATION = r"""
module: tcr_network
short_description: Manage a container network on a device
version_added: 0.1.0
author:
  - The tcr.fleet maintainers (@tcr-fleet)
extends_documentation_fragment:
  - tcr.fleet._device
  - tcr.fleet._device.network
description:
  - A network is a bridge behind NAT, with DNS on its gateway. Its containers reach one another by name.
  - From outside and from other networks, only published ports answer.
"""

EXAMPLES = r"""
- name: Make a network on a free subnet
  tcr.fleet.tcr_network:
    name: app

- name: Make one with no way out
  tcr.fleet.tcr_network:
    name: backend
    subnet: 10.90.0.0/24
    internal: true
"""

RETURN = r"""
network:
  description: The network. It is null once removed.
  returned: success
  type: dict
  sample: {name: app, subnet: 10.88.0.0/24, gateway: 10.88.0.1, bridge: tcrba172cedcae4, subnet6: null, gateway6: null,
    mtu: 1500, internal: false, dns_servers: [], stack: null}
actions:
  description: The steps that were taken, or in check mode would be. It is empty when nothing changes.
  returned: success
  type: list
  elements: str
"""

from ansible_collections.tcr.fleet.plugins.module_utils._arguments import Interface
from ansible_collections.tcr.fleet.plugins.module_utils._module import run
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.network.spec import ARGUMENTS

INTERFACE = Interface("tcr_network", ARGUMENTS)


def main() -> None:
    run(INTERFACE)


if __name__ == "__main__":
    main()
