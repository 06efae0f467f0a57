#!/usr/bin/python
# Copyright: The tcr.fleet maintainers
# GNU General Public License v3.0+ (see LICENSE or https://www.gnu.org/licenses/gpl-3.0.txt)

from __future__ import annotations

DOCUMENTATION = r"""
module: tcr_prune
short_description: Free space on a device
version_added: 0.1.0
author:
  - The tcr.fleet maintainers (@tcr-fleet)
extends_documentation_fragment:
  - tcr.fleet._device
description:
  - Removes old images, abandoned transfers, the kept logs of containers that are gone, and on request volumes.
  - What a container uses always stays, even if it is stopped. So do the images of the releases in a stack's history.
options:
  keep:
    description:
      - How many images of each repository stay, tagged or not. They are the last that have worked on the device.
      - An image that has not been tried yet also stays while it is among that many last loaded.
    type: int
    default: 2
  spare:
    description: Names, ids or digests of more images that stay.
    type: list
    elements: str
  volumes:
    description: Also remove every volume that no container uses, named ones included.
    type: bool
    default: false
"""

EXAMPLES = r"""
- name: Keep only the newest version of each image
  tcr.fleet.tcr_prune:
    keep: 1
"""

RETURN = r"""
images:
  description: The images that were removed.
  returned: success
  type: list
  elements: dict
volumes:
  description: The names of the volumes that were removed.
  returned: success
  type: list
  elements: str
transfers:
  description: The SHA-256 of each image whose unfinished transfer was removed.
  returned: success
  type: list
  elements: str
freed_bytes:
  description: The size of all that.
  returned: success
  type: int
actions:
  description: The steps that were taken, or in check mode would be. It is empty when nothing changes.
  returned: success
  type: list
  elements: str
"""

from ansible_collections.tcr.fleet.plugins.module_utils._arguments import Interface
from ansible_collections.tcr.fleet.plugins.module_utils._module import run

OPTIONS = {
    "keep": {"type": "int", "default": 2},
    "spare": {"type": "list", "elements": "str"},
    "volumes": {"type": "bool", "default": False},
}
INTERFACE = Interface("tcr_prune", OPTIONS)


def main() -> None:
    run(INTERFACE)


if __name__ == "__main__":
    main()
