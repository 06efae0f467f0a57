#!/usr/bin/python
# Copyright: The tcr.fleet maintainers
# GNU General Public License v3.0+ (see LICENSE or https://www.gnu.org/licenses/gpl-3.0.txt)

from __future__ import annotations

DOCUMENTATION = r"""
module: tcr_image_build
short_description: Build a device image from a container image, a Containerfile or a root filesystem
version_added: 0.1.0
description:
  - Flattens a container image into one squashfs file that a device mounts as it is, or into a TIM or STIM bundle.
  - Runs on a build host and needs no root. Any source but a Containerfile always gives the same bytes.
  - When O(dest) already holds this source, built with these options, no layer is fetched and nothing changes.
author:
  - The tcr.fleet maintainers (@tcr-fleet)
requirements:
  - python >= 3.9, with jsonschema, pyzstd and xxhash
  - squashfs-tools >= 4.5
  - skopeo >= 1.2, for registries
  - buildah >= 1.23, for a Containerfile
  - PyNaCl, for STIM files
attributes:
  check_mode:
    description: Can run in check mode and predict the change without making it.
    support: full
    details: Reads the source's manifest and config but no layer, so only a real run finds a damaged layer.
  diff_mode:
    description: Returns what has changed, or would change in check mode.
    support: full
    details: Compares the image's name, digest, platform and build options.
options:
  src:
    description:
      - An image name such as V(nginx:alpine), or a reference with one of skopeo's transports C(docker://), C(oci:),
        C(oci-archive:), C(docker-archive:), C(dir:), C(docker-daemon:) and C(containers-storage:).
      - Or a path on the build host, to an OCI layout or archive, a C(docker save) file, a root filesystem as a folder
        or tar, a TIM, a STIM or a built image. The content decides which it is, and a tar may be compressed.
      - Or a Containerfile, or a folder with a C(Containerfile) or C(Dockerfile). It is built again only when it, its
        context or the options for it have changed.
    type: str
    required: true
  dest:
    description:
      - The file to write. It is replaced atomically, and missing folders are made.
      - Temporary files go beside it, and take as much room as the image's layers, packed and unpacked.
    type: path
    required: true
  name:
    description:
      - The name and tag that devices know the image by.
      - The default is the name in the source, or else the name of the file without its endings.
      - It also picks one image from an archive or layout that holds several.
    type: str
  platform:
    description:
      - The platform of the devices, such as V(linux/arm64), V(linux/arm/v6) or V(x86_64).
      - The best image for it is chosen from a multi-platform index, and an image that it cannot run is refused.
      - Without it, an index gives the image for the build host, and a single image is taken as it is.
    type: str
  compression:
    description:
      - The compressor of a squashfs, which the device's kernel must support.
      - The default is V(zstd), except that a built image given as O(src) keeps its own.
    type: str
    choices: [zstd, gzip, xz, lz4, lzo]
  compression_level:
    description:
      - From 1 to 22 for V(zstd) (default 9), and from 1 to 9 for V(gzip) (default 9) and V(lzo) (default 8).
    type: int
  format:
    description:
      - What to write. The default comes from the ending of O(dest), and is V(sqfs) for any other ending.
    type: str
    choices: [sqfs, tim, stim]
  password:
    description:
      - Opens a STIM given as O(src), and seals a STIM written to O(dest). For a registry, see O(registry_password).
    type: str
  tls_verify:
    description:
      - Whether the registry must have HTTPS and a trusted certificate.
      - It must by default, unless the build host's C(registries.conf) marks it as insecure.
    type: bool
  cert_dir:
    description:
      - A folder with the certificate of the registry's private CA (C(*.crt)), and any client certificate
        (C(*.cert) and C(*.key)).
    type: path
  auth_file:
    description:
      - A file of registry logins, as C(skopeo login) and C(docker login) write it.
      - By default, the files of those commands are used.
    type: path
  username:
    description:
      - The user to log in to the registry as.
    type: str
  registry_password:
    description:
      - The password or token of O(username). It reaches neither a command line nor a disk.
    type: str
  context:
    description: For a Containerfile, the folder that it copies from. The default is its own.
    type: path
    version_added: 0.2.0
  build_args:
    description: For a Containerfile, the values of its C(ARG)s. They are not secret.
    type: dict
    version_added: 0.2.0
  target:
    description: For a Containerfile, the stage to build. The default is the last.
    type: str
    version_added: 0.2.0
  labels:
    description: For a Containerfile, labels to add to the image.
    type: dict
    version_added: 0.2.0
  pull:
    description: For a Containerfile, ask the registry for each image after C(FROM), and build again if one is new.
    type: bool
    version_added: 0.2.0
  no_cache:
    description: When a Containerfile is built, run every step again.
    type: bool
    version_added: 0.2.0
  force:
    description:
      - Build even when O(dest) is up to date. The task then always reports a change.
    type: bool
    default: false
seealso:
  - module: tcr.fleet.tcr_image
"""

EXAMPLES = r"""
- name: Build a web server
  tcr.fleet.tcr_image_build:
    src: nginx:alpine
    dest: images/web.sqfs

- name: Build from a private registry, for 32-bit ARM boards whose kernel lacks zstd
  tcr.fleet.tcr_image_build:
    src: registry.example.com/acme/sensor:2.1
    username: builder
    registry_password: "{{ vault_registry_token }}"
    platform: linux/arm/v7
    compression: gzip
    dest: images/sensor.sqfs

- name: Seal a docker save file as an encrypted bundle
  tcr.fleet.tcr_image_build:
    src: exports/sensor.tar
    dest: images/sensor.stim
    password: "{{ vault_bundle_password }}"
"""

RETURN = r"""
dest:
  description: The absolute path of the file.
  returned: success
  type: str
  sample: /home/builder/images/nginx-armv7.sqfs
image:
  description: The image in O(dest).
  returned: success
  type: dict
  contains:
    id:
      description: The xxHash64 of RV(image.digest).
      type: str
      sample: 5208beeae32f69a9
    name:
      description: The full name, without the tag.
      type: str
      sample: docker.io/library/nginx
    tag:
      description: The tag, or null for an image that is named by digest alone.
      type: str
      sample: alpine
    digest:
      description: The digest of the image's manifest. A source that has none gets a digest of its content.
      type: str
    index_digest:
      description: The digest of the multi-platform index.
      returned: when the image was asked for by that digest, or built from a Containerfile
      type: str
    arch:
      description: The CPU architecture.
      type: str
      sample: arm
    variant:
      description: The variant of the architecture.
      returned: when the image names one
      type: str
      sample: v7
    size:
      description: The size of the file in bytes.
      returned: unless check mode skipped the build
      type: int
    sha256:
      description: The SHA-256 of the file.
      returned: unless check mode skipped the build
      type: str
"""

import dataclasses
import os

from ansible_collections.tcr.fleet.plugins.module_utils._arguments import LOGIN_IN_NAME, Interface, logins
from ansible_collections.tcr.fleet.plugins.module_utils._build.api import BuildRequest, ensure
from ansible_collections.tcr.fleet.plugins.module_utils._build.request import COMPRESSION_LEVELS, FORMATS
from ansible_collections.tcr.fleet.plugins.module_utils._module import DiscreetModule
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.container.options.parsers.values import texts
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.host.errors import TcrError

ARGUMENT_SPEC = {
    "src": {"type": "str", "required": True},
    "dest": {"type": "path", "required": True},
    "name": {"type": "str"},
    "platform": {"type": "str"},
    "compression": {"type": "str", "choices": list(COMPRESSION_LEVELS)},
    "compression_level": {"type": "int"},
    "format": {"type": "str", "choices": list(FORMATS)},
    "password": {"type": "str", "no_log": True},
    "tls_verify": {"type": "bool"},
    "cert_dir": {"type": "path"},
    "auth_file": {"type": "path"},
    "username": {"type": "str"},
    "registry_password": {"type": "str", "no_log": True},
    "context": {"type": "path"},
    "build_args": {"type": "dict"},
    "target": {"type": "str"},
    "labels": {"type": "dict"},
    "pull": {"type": "bool"},
    "no_cache": {"type": "bool"},
    "force": {"type": "bool", "default": False},
}


def main() -> None:
    module = DiscreetModule(Interface("tcr_image_build", ARGUMENT_SPEC))
    if hidden := logins(module.params):
        module.no_log_values.update(hidden)
        module.fail_json(msg=LOGIN_IN_NAME)
    dest = os.path.abspath(module.params["dest"])
    try:
        given = {field.name: module.params[field.name] for field in dataclasses.fields(BuildRequest)}
        given |= {key: texts(given[key] or {}) for key in ("build_args", "labels")}
        request = BuildRequest(**given)
        outcome = ensure(request, dest, force=module.params["force"], check=module.check_mode)
    except TcrError as error:
        module.fail_json(msg=str(error), **error.details)
    if request.password and not outcome.used_password:
        module.warn("password is only for STIM files, and neither src nor dest is one. See registry_password.")
    result = {"changed": outcome.changed, "dest": dest, "image": outcome.image}
    if module.wants_diff:
        result["diff"] = {"before": outcome.before, "after": outcome.after, "before_header": dest, "after_header": dest}
    module.exit_json(**result)


if __name__ == "__main__":
    main()
