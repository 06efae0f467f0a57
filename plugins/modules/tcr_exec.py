#!/usr/bin/python
# Copyright: The tcr.fleet maintainers
# GNU General Public License v3.0+ (see LICENSE or https://www.gnu.org/licenses/gpl-3.0.txt)

from __future__ import annotations

DOCUMENTATION = r"""
module: tcr_exec
short_description: Run a command in a container
version_added: 0.1.0
author:
  - The tcr.fleet maintainers (@tcr-fleet)
extends_documentation_fragment:
  - tcr.fleet._device
description:
  - The command has the container's user, environment and confinement. The task fails unless its exit code is 0.
attributes:
  check_mode:
    support: partial
    details: The command is not run, and the task is skipped.
  diff_mode:
    support: none
options:
  container:
    description: The container's name or id.
    type: str
    required: true
  argv:
    description: The command and its arguments.
    type: list
    elements: raw
  command:
    description: The same as a string, split as a shell would split it. No shell runs it.
    type: str
  env:
    description: More environment variables.
    type: dict
  user:
    description: V(user), V(uid), V(user:group) or V(uid:gid).
    type: str
  chdir:
    description: The folder in which to run.
    type: str
  stdin:
    description: Its input, exactly as given. No newline is added.
    type: str
  timeout:
    description: Seconds after which the command and all that it started are killed, and the task fails.
    type: float
  stdout_file:
    description:
      - A file on the device that gets all of standard output, byte for byte, in place of RV(stdout).
      - It has mode 0600, and is made or replaced only if the command succeeds. M(ansible.builtin.fetch) can get it.
    type: path
    version_added: 0.2.0
  detach:
    description: Start the command and return at once. Its output goes to the container's log.
    type: bool
    default: false
"""

EXAMPLES = r"""
- name: Read a file in a container
  tcr.fleet.tcr_exec:
    container: web
    argv: [cat, /etc/hostname]
    timeout: 10
  register: seen
  changed_when: false

- name: Check its evidence
  ansible.builtin.assert:
    that: seen.evidence_hash == (evidence | to_json | hash('sha256'))
  vars:
    evidence: "{{ [seen.image_digest, seen.argv, seen.rc, seen.stdout, seen.stderr] }}"
"""

RETURN = r"""
rc:
  description: The exit code; 137 after a timeout.
  returned: unless O(detach=true)
  type: int
stdout:
  description: The last 4 MiB of standard output, unstripped.
  returned: unless O(detach=true)
  type: str
stderr:
  description: The last 4 MiB of standard error, unstripped.
  returned: unless O(detach=true)
  type: str
truncated:
  description: Whether there was more output than that. The task then warns.
  returned: unless O(detach=true)
  type: bool
timed_out:
  description: Whether O(timeout) ended it.
  returned: unless O(detach=true)
  type: bool
argv:
  description: The command as it was run.
  returned: unless O(detach=true)
  type: list
  elements: str
image_digest:
  description: The digest of the container's image.
  returned: unless O(detach=true)
  type: str
evidence_hash:
  description: The SHA-256 of C([image_digest, argv, rc, stdout, stderr]) as the C(to_json) filter writes it.
  returned: unless O(detach=true)
  type: str
"""

from ansible_collections.tcr.fleet.plugins.module_utils._arguments import Interface
from ansible_collections.tcr.fleet.plugins.module_utils._module import run

OPTIONS = {
    "container": {"type": "str", "required": True},
    "argv": {"type": "list", "elements": "raw"},
    "command": {"type": "str"},
    "env": {"type": "dict"},
    "user": {"type": "str"},
    "chdir": {"type": "str"},
    "stdin": {"type": "str"},
    "timeout": {"type": "float"},
    "stdout_file": {"type": "path"},
    "detach": {"type": "bool", "default": False},
}
INTERFACE = Interface(
    "tcr_exec",
    OPTIONS,
    constraints={"required_one_of": [("argv", "command")], "mutually_exclusive": [("argv", "command")]},
)


def main() -> None:
    run(INTERFACE)


if __name__ == "__main__":
    main()
