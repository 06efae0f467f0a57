#!/usr/bin/python
# Copyright: The tcr.fleet maintainers
# GNU General Public License v3.0+ (see LICENSE or https://www.gnu.org/licenses/gpl-3.0.txt)

from __future__ import annotations

DOCUMENTATION = r"""
module: tcr_compose
short_description: Run a Compose project on a device
version_added: 0.2.0
author:
  - The tcr.fleet maintainers (@tcr-fleet)
description:
  - Reads a Compose project on the controller, and converges it as one stack of M(tcr.fleet.tcr_stack), under the
    project's name. The options have the names of docker_compose_v2.
  - Images are pulled and built on the controller. A relative path in C(volumes) is the controller's too. A file or a
    read-only folder is sent with each change. A writable folder is data, and is copied to the device once.
  - Whatever cannot be honoured is named in one message, before anything changes. docs/compose.md has the keys.
requirements:
  - On the device, root, Linux 5.3, Python 3.9, crun 1.8 and nft
  - On the controller, the collection's requirements.txt, and buildah for C(build)
attributes:
  check_mode:
    description: Can run in check mode and predict the change without making it.
    support: full
    details: Nothing is built, so only a real run finds a build that fails.
  diff_mode:
    description: Returns what has changed, or would change in check mode.
    support: full
  async:
    description: Can run with the C(async) keyword.
    support: none
options:
  project_src:
    description:
      - The project's folder on the controller. It is found as M(ansible.builtin.copy) finds one, or else beside the
        inventory or in the current folder.
    type: str
  project_name:
    description:
      - The name of the stack, and the start of the names of its containers, networks and volumes.
      - The default is C(COMPOSE_PROJECT_NAME), or else the file's C(name), or else the folder's.
      - With it, V(absent) and V(restored) need no project.
    type: str
    aliases: [name]
  files:
    description:
      - The Compose files, relative to O(project_src), each laid over those before it.
      - The default is C(COMPOSE_FILE), or else C(compose.yaml) or C(docker-compose.yml) with its override file.
    type: list
    elements: str
  definition:
    description:
      - The project itself, in place of O(project_src).
      - Its relative paths start beside the playbook, or for the collection's own playbooks beside the inventory.
    type: dict
  env_files:
    description: Files of variables, relative to O(project_src), in place of C(.env). They may be vaults.
    type: list
    elements: str
  variables:
    description:
      - Variables for interpolation, such as a device's own, or a password from a vault.
      - Where this task's failure quotes a service's output, the values of those with names like C(DB_PASSWORD),
        C(API_KEY), C(TOKEN) or C(SECRET) are hidden.
      - They count before the task's C(environment), the controller's, and C(.env), in that order.
    type: dict
  profiles:
    description:
      - The profiles whose services run too. The default is C(COMPOSE_PROFILES).
      - The containers of any other profile are removed.
    type: list
    elements: str
  services:
    description:
      - Act only on these, and on those that they need. The stack's other services stay as they are.
      - With this or V(restarted), the stack keeps its O(history) and O(rollback_window) unless they are given.
    type: list
    elements: str
  state:
    description:
      - V(stopped) stops the containers, through a reboot too, and deploys no change. Only a new stack is created.
      - V(restarted) is V(present), and restarts what runs. It removes no service. A job runs again only if
        O(services) names it.
      - V(absent) removes the containers, networks and history. Volumes, data folders and images stay.
      - V(restored) brings back a release that the device has kept.
    type: str
    choices: [present, stopped, restarted, absent, restored]
    default: present
  pull:
    description:
      - When images are fetched. V(policy) follows each service's C(pull_policy), and is V(missing) without one.
      - V(always) also builds again when an image after C(FROM) is new.
    type: str
    choices: [policy, always, missing, never]
    default: policy
  build:
    description:
      - With V(policy), a service with C(build) is built when its context has changed, unless it has an C(image) and
        a C(pull_policy) that says to pull. V(always) leaves that exception out.
      - V(never) takes the image that the device has, or pulls the service's C(image).
    type: str
    choices: [policy, always, never]
    default: policy
  recreate:
    description: V(always) replaces the containers even if nothing has changed.
    type: str
    choices: [auto, always]
    default: auto
  remove_orphans:
    description: Only V(true), which holds already. A stack's containers that are no longer listed are removed.
    type: bool
  wait:
    description: Only V(true), which holds already. Every container must become healthy or stay up.
    type: bool
  wait_timeout:
    description: Seconds to wait for a container to become healthy, 300 by default; for a job to end, 3600.
    type: int
  tls_verify:
    description: For a pull or a build, whether the registry must have a valid certificate.
    type: bool
  auth_file:
    description: For a pull or a build, a file on the controller with the registries' logins.
    type: path
  version:
    description: As in M(tcr.fleet.tcr_stack).
    type: raw
  history:
    description: As in M(tcr.fleet.tcr_stack).
    type: int
  rollback_window:
    description: As in M(tcr.fleet.tcr_stack).
    type: raw
"""

EXAMPLES = r"""
- name: Run the project in the folder gateway, beside the playbook
  tcr.fleet.tcr_compose:
    project_src: gateway
    variables:
      SITE: "{{ inventory_hostname }}"
    version: "1.0"

- name: Restart one of its services
  tcr.fleet.tcr_compose:
    project_src: gateway
    services: [proxy]
    state: restarted

- name: Go back to the release before
  tcr.fleet.tcr_compose:
    project_name: gateway
    state: restored
"""

RETURN = r"""
containers:
  description: The services' containers. This and all other values are those of M(tcr.fleet.tcr_stack).
  returned: success
  type: list
  elements: dict
version:
  description: The label of the release that the device has now.
  returned: success
  type: str
"""
