#!/usr/bin/python
# Copyright: The tcr.fleet maintainers
# GNU General Public License v3.0+ (see LICENSE or https://www.gnu.org/licenses/gpl-3.0.txt)

from __future__ import annotations

DOCUMENTATION = r"""
module: tcr_runtime
short_description: Check a device and install the runtime on it, or remove that
version_added: 0.1.0
author:
  - The tcr.fleet maintainers (@tcr-fleet)
extends_documentation_fragment:
  - tcr.fleet._device
description:
  - Tries the kernel features that containers need, fails if one is missing, and installs C(tcr) and its init files.
  - It is optional, since the first task that changes a device installs the runtime too.
options:
  state:
    description:
      - V(absent) stops everything, and deletes the runtime, its init files, its settings for network managers, and all
        of C(/var/lib/tcr). Packages such as crun stay.
    type: str
    choices: [present, absent]
    default: present
    version_added: 0.2.0
  force:
    description: With V(absent), go ahead although there are containers or volumes, and delete their data.
    type: bool
    default: false
    version_added: 0.2.0
"""

EXAMPLES = r"""
- name: Check the device and install the runtime
  tcr.fleet.tcr_runtime:
"""

RETURN = r"""
checks:
  description: What C(tcr doctor) reports, each with C(name), C(ok), C(required) and C(remedy).
  returned: success
  type: list
  elements: dict
actions:
  description: The steps that were taken, or in check mode would be. It is empty when nothing changes.
  returned: success
  type: list
  elements: str
"""

from ansible_collections.tcr.fleet.plugins.module_utils._arguments import Interface
from ansible_collections.tcr.fleet.plugins.module_utils._module import run

OPTIONS = {
    "state": {"type": "str", "choices": ["present", "absent"], "default": "present"},
    "force": {"type": "bool", "default": False},
}
INTERFACE = Interface("tcr_runtime", OPTIONS)


def main() -> None:
    run(INTERFACE)


if __name__ == "__main__":
    main()
