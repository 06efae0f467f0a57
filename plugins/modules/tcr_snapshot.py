#!/usr/bin/python
# Copyright: The tcr.fleet maintainers
# GNU General Public License v3.0+ (see LICENSE or https://www.gnu.org/licenses/gpl-3.0.txt)

from __future__ import annotations

DOCUMENTATION = r"""
module: tcr_snapshot
short_description: Reset a container to a baseline, and verify it
version_added: 0.1.0
author:
  - The tcr.fleet maintainers (@tcr-fleet)
extends_documentation_fragment:
  - tcr.fleet._device
description:
  - A snapshot is a copy of the writable layer, with three measurements. They are the layer's SHA-256, the number of
    open descriptors once the container has started, and the runtime's state.
  - A restore ends every process, puts the layer back, starts the container and measures again. With one mismatch the
    task fails, and the container stays stopped until it is recreated or restored successfully.
  - It resets files and processes, not memory, and leaves volumes alone. Replacing a container drops its snapshots.
options:
  container:
    description: The container's name.
    type: str
    required: true
  name:
    description: The snapshot's name.
    type: str
    default: baseline
  state:
    description:
      - V(present) takes the snapshot unless it exists. The container must be running, and is restarted for it.
      - V(restored) always reports a change.
    type: str
    choices: [present, restored, absent]
    default: present
  waive:
    description: Measurements that may differ. Given with O(state=present), it holds for every restore.
    type: list
    elements: str
    choices: [descriptors]
"""

EXAMPLES = r"""
- name: Record the clean state
  tcr.fleet.tcr_snapshot:
    container: web
    name: clean

- name: Go back to it
  tcr.fleet.tcr_snapshot:
    container: web
    name: clean
    state: restored
"""

RETURN = r"""
snapshot:
  description: The snapshot and its measurements. It is null once removed.
  returned: success
  type: dict
  sample: {name: clean, container: web, filesystem: 9f86d0..., descriptors: 4, runtime_state: running, waived: []}
verification:
  description:
    - C(passed), C(divergence_action) (V(none) or V(halt)) and C(waived); and for each of C(filesystem), C(descriptors)
      and C(runtime_state), its C(expected), C(observed), C(passed) and C(waived).
    - If the layer differs the container is not started, and the other two are not observed.
  returned: after a restore, failed or not
  type: dict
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
    "name": {"type": "str", "default": "baseline"},
    "state": {"type": "str", "choices": ["present", "restored", "absent"], "default": "present"},
    "waive": {"type": "list", "elements": "str", "choices": ["descriptors"]},
}
INTERFACE = Interface("tcr_snapshot", OPTIONS)


def main() -> None:
    run(INTERFACE)


if __name__ == "__main__":
    main()
