#!/usr/bin/python
# Copyright: The tcr.fleet maintainers
# GNU General Public License v3.0+ (see LICENSE or https://www.gnu.org/licenses/gpl-3.0.txt)

from __future__ import annotations

DOCUMENTATION = r"""
module: tcr_image
short_description: Put an image on a device
version_added: 0.1.0
author:
  - The tcr.fleet maintainers (@tcr-fleet)
extends_documentation_fragment:
  - tcr.fleet._device
description:
  - Sends an image from the controller, verifies it, stores it and mounts it. Only what the device lacks is sent,
    and a transfer that was cut resumes.
  - A source that is not yet a .sqfs is built on the controller, once for each architecture in the fleet.
  - A new image takes over its tag. Containers on the old one keep running.
options:
  name:
    description:
      - The name and tag on the device. The default is the source's own.
      - Without O(src), the image is pulled from its registry and follows its tag there. One that the device got from a
        file is left as it is.
      - An id or a digest finds an image too.
    type: str
  src:
    description:
      - A file or folder on the controller, a skopeo reference or an image name; see M(tcr.fleet.tcr_image_build).
      - A relative path is looked for where M(ansible.builtin.copy) looks.
    type: str
  platform:
    description:
      - The platform that the image must be for, such as V(linux/arm64). The default is that of the device's programs.
      - A 64-bit kernel under a 32-bit system runs 64-bit images too. A platform that the kernel cannot run is refused.
      - With O(state=absent), an image for another platform is left alone.
    type: str
    version_added: 0.2.0
  remote_src:
    description: O(src) is a .sqfs file on the device.
    type: bool
    default: false
  checksum:
    description: The SHA-256 that the file O(src) must have, with or without C(sha256:).
    type: str
  password:
    description: The password of a STIM. It never reaches the device.
    type: str
  tls_verify:
    description: Whether the registry must have a valid certificate.
    type: bool
  auth_file:
    description: A file on the controller with the registry's login, as C(skopeo login) writes it.
    type: path
  cert_dir:
    description: A folder on the controller with the registry's private CA, as C(*.crt).
    type: path
  username:
    description: The registry's user.
    type: str
  registry_password:
    description: The password of O(username).
    type: str
  verify:
    description:
      - Hash the stored file, and send what is damaged again. Otherwise its size and time are trusted.
      - Containers on a damaged image are restarted once it is mended.
    type: bool
    default: false
  volatile:
    description:
      - Keep the image and its containers' writable layers only in the device's RAM.
      - After a reboot those containers stay down until the image is sent again.
    type: bool
    default: false
  state:
    description: With V(absent), an image that has other tags only loses this one.
    type: str
    choices: [present, absent]
    default: present
  force:
    description:
      - With O(state=absent), remove the containers that use the image too. Their volumes stay.
      - With O(state=present), as O(verify); and without O(src), pull even if the device's image came from a file.
    type: bool
    default: false
"""

EXAMPLES = r"""
- name: Pull an image, built for each device's architecture
  tcr.fleet.tcr_image:
    name: registry.example.com/web:1.0

- name: Send a file that tcr_image_build made
  tcr.fleet.tcr_image:
    src: images/web.sqfs
    name: web:1.0

- name: Remove it
  tcr.fleet.tcr_image:
    name: web:1.0
    state: absent
"""

RETURN = r"""
image:
  description: The image. It is null once removed. In check mode, one that is not built yet has no size or sha256.
  returned: success
  type: dict
  contains:
    id: {description: 16 hex digits that follow from the digest., type: str}
    name: {description: The registry and repository., type: str}
    tag: {description: The tag., type: str}
    tags: {description: All the full names that lead to it., type: list, elements: str}
    digest: {description: The digest of its source., type: str}
    arch: {description: Its architecture., type: str}
    variant: {description: The architecture's variant., type: str}
    size: {description: The file's size in bytes., type: int}
    sha256: {description: The file's SHA-256., type: str}
    volatile: {description: Whether it is only in RAM., type: bool}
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
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.image.spec import ARGUMENTS, CONSTRAINTS

INTERFACE = Interface("tcr_image", ARGUMENTS, constraints=CONSTRAINTS)


def main() -> None:
    run(INTERFACE)


if __name__ == "__main__":
    main()
