#!/usr/bin/python
# Copyright: The tcr.fleet maintainers
# GNU General Public License v3.0+ (see LICENSE or https://www.gnu.org/licenses/gpl-3.0.txt)

from __future__ import annotations

DOCUMENTATION = r"""
module: tcr_volume
short_description: Make, remove, export and import a volume
version_added: 0.2.0
author:
  - The tcr.fleet maintainers (@tcr-fleet)
extends_documentation_fragment:
  - tcr.fleet._device
description:
  - An archive is a tar on the controller, with owners by number, modes, times, links, FIFOs and xattrs. Device nodes
    are left out with a warning. It crosses the link compressed and in pieces, so it may have any size.
  - The containers that use a volume are paused while it is read. An export needs no free space on the device.
  - An import is unpacked beside the volume, and the two then change places in one step. Its running users are
    restarted. If they do not come back up, the old data is put back.
options:
  name:
    description: The volume's name, as in a container's C(volumes).
    type: str
    required: true
  state:
    description:
      - V(present) makes an empty volume, which the first image that has files at its target still fills.
      - V(absent) deletes its data.
      - V(exported) reports a change if O(dest) was missing or different, and always in check mode.
      - V(imported) reports none if the volume has not been written to since it got that same archive.
    type: str
    choices: [present, absent, exported, imported]
    default: present
  dest:
    description:
      - For V(exported), the file to write, with mode 0600. Each device needs its own.
      - It is compressed if its name ends in C(.gz) or C(.tgz). An export that fails leaves it as it was.
    type: path
  src:
    description:
      - For V(imported), a tar, found as M(ansible.builtin.copy) finds it. It may be in gzip, bzip2, xz or zstd.
    type: path
  force:
    description:
      - With V(imported), replace the data that the volume has. With V(absent), remove the containers that use it too.
      - The other states need no force.
    type: bool
    default: false
"""

EXAMPLES = r"""
- name: Make a volume
  tcr.fleet.tcr_volume:
    name: pages

- name: Back it up
  tcr.fleet.tcr_volume:
    name: pages
    state: exported
    dest: "backups/{{ inventory_hostname }}-pages.tar.gz"

- name: Bring the backup back
  tcr.fleet.tcr_volume:
    name: pages
    state: imported
    src: "backups/{{ inventory_hostname }}-pages.tar.gz"
    force: true
"""

RETURN = r"""
volume:
  description: The volume, with the containers that use it. It is null once removed.
  returned: success
  type: dict
  sample: {name: pages, path: /var/lib/tcr/volumes/pages, containers: [web]}
dest:
  description: The archive's full path.
  returned: after an export
  type: str
checksum:
  description: The archive's SHA-256.
  returned: after an export or an import
  type: str
transferred_bytes:
  description: How many bytes of archive crossed the link.
  returned: after an export or an import
  type: int
rolled_back:
  description: Whether the old data is back, and its users have been seen up again.
  returned: when an import has failed after stopping them
  type: bool
actions:
  description: The steps that were taken on the device, or in check mode would be.
  returned: success
  type: list
  elements: str
"""

from ansible_collections.tcr.fleet.plugins.module_utils._arguments import Interface
from ansible_collections.tcr.fleet.plugins.module_utils._module import run
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.container.storage.volume_spec import ARGUMENTS

INTERFACE = Interface("tcr_volume", ARGUMENTS)


def main() -> None:
    run(INTERFACE)


if __name__ == "__main__":
    main()
