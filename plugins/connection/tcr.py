# Copyright: The tcr.fleet maintainers
# GNU General Public License v3.0+ (see LICENSE or https://www.gnu.org/licenses/gpl-3.0.txt)

from __future__ import annotations

DOCUMENTATION = r"""
name: tcr
short_description: Run tasks inside a container, on this machine or on a device over SSH
version_added: 0.1.0
author:
  - The tcr.fleet maintainers (@tcr-fleet)
description:
  - With O(container) set, the host is the device. It is reached by its usual SSH settings, or directly if it is
    V(localhost). Without it, the host's name is that of a container on this machine.
  - The container needs C(/bin/sh) and C(cat), and Python for any module but C(raw) and C(script).
  - A user other than root on the device needs C(sudo) without a password. C(become) acts inside the container.
  - The ssh connection's settings in the environment and in ansible.cfg apply too. Files go through the container's
    C(cat), so those for sftp and scp do not.
options:
  container:
    description: The container's name or id.
    type: str
    vars: [{name: ansible_tcr_container}]
  user:
    description: The user inside the container. The default is the container's own.
    type: str
    vars: [{name: ansible_tcr_user}]
  host:
    description: The device's address.
    type: str
    vars: [{name: inventory_hostname}, {name: ansible_host}, {name: ansible_ssh_host}]
  port:
    description: The device's SSH port.
    type: int
    keyword: [{name: port}]
    vars: [{name: ansible_port}, {name: ansible_ssh_port}]
  device_user:
    description: The SSH user on the device.
    type: str
    vars: [{name: ansible_user}, {name: ansible_ssh_user}]
  password:
    description: That user's SSH password.
    type: str
    vars: [{name: ansible_password}, {name: ansible_ssh_pass}, {name: ansible_ssh_password}]
  private_key_file:
    description: That user's SSH key.
    type: str
    vars: [{name: ansible_private_key_file}, {name: ansible_ssh_private_key_file}]
  host_key_checking:
    description: As for the ssh connection.
    type: bool
    vars: [{name: ansible_host_key_checking}, {name: ansible_ssh_host_key_checking}]
  ssh_args:
    description: As for the ssh connection.
    type: str
    vars: [{name: ansible_ssh_args}]
  ssh_common_args:
    description: As for the ssh connection.
    type: str
    vars: [{name: ansible_ssh_common_args}]
  ssh_extra_args:
    description: As for the ssh connection.
    type: str
    vars: [{name: ansible_ssh_extra_args}]
  control_path_dir:
    description: As for the ssh connection.
    type: str
    vars: [{name: ansible_control_path_dir}]
  control_path:
    description: As for the ssh connection.
    type: str
    vars: [{name: ansible_control_path}]
    version_added: 0.2.0
  ssh_executable:
    description: As for the ssh connection.
    type: str
    vars: [{name: ansible_ssh_executable}]
    version_added: 0.2.0
  timeout:
    description: As for the ssh connection.
    type: int
    vars: [{name: ansible_ssh_timeout}]
    version_added: 0.2.0
  reconnection_retries:
    description: As for the ssh connection.
    type: int
    vars: [{name: ansible_ssh_retries}]
    version_added: 0.2.0
  password_mechanism:
    description: As for the ssh connection.
    type: str
    vars: [{name: ansible_ssh_password_mechanism}]
    version_added: 0.2.0
  sshpass_prompt:
    description: As for the ssh connection.
    type: str
    vars: [{name: ansible_sshpass_prompt}]
    version_added: 0.2.0
  pkcs11_provider:
    description: As for the ssh connection.
    type: str
    vars: [{name: ansible_ssh_pkcs11_provider}]
    version_added: 0.2.0
  private_key:
    description: As for the ssh connection.
    type: str
    vars: [{name: ansible_private_key}, {name: ansible_ssh_private_key}]
    version_added: 0.2.0
  private_key_passphrase:
    description: As for the ssh connection.
    type: str
    vars: [{name: ansible_private_key_passphrase}, {name: ansible_ssh_private_key_passphrase}]
    version_added: 0.2.0
  verbosity:
    description: As for the ssh connection.
    type: int
    vars: [{name: ansible_ssh_verbosity}]
    version_added: 0.2.0
  pipelining:
    description: As for the ssh connection.
    type: bool
    default: false
    env: [{name: ANSIBLE_PIPELINING}, {name: ANSIBLE_SSH_PIPELINING}]
    ini:
      - {section: defaults, key: pipelining}
      - {section: connection, key: pipelining}
      - {section: ssh_connection, key: pipelining}
    vars: [{name: ansible_pipelining}, {name: ansible_ssh_pipelining}]
"""

import shlex
from pathlib import Path
from typing import Any

from ansible.errors import AnsibleConnectionFailure, AnsibleError, AnsibleFileNotFound
from ansible.plugins.connection import ConnectionBase
from ansible.plugins.loader import connection_loader

# Constant scripts: what they act on arrives as arguments.
_AS_ROOT = 'PATH=$PATH:/usr/local/bin; [ "$(id -u)" = 0 ] || set -- sudo -n "$@"; exec "$@"'
_WRITE = 'cat > "$1"'
_TCR_FAILED = 125


class Connection(ConnectionBase):
    transport = "tcr.fleet.tcr"
    has_pipelining = True

    def set_options(self, task_keys: Any = None, var_options: Any = None, direct: Any = None) -> None:
        super().set_options(task_keys=task_keys, var_options=var_options, direct=direct)
        is_this_machine = self.get_option("host") in ("localhost", "127.0.0.1", "::1") and not self.get_option("port")
        kind = "local" if is_this_machine or not self.get_option("container") else "ssh"
        self._device = connection_loader.get(f"ansible.builtin.{kind}", self._play_context)
        self._device.set_options(task_keys=task_keys, var_options=var_options, direct=direct)

    def get_option(self, option: str, hostvars: Any = None) -> Any:
        """Ansible asks for the remote user to find a home folder, and that is one inside the container."""
        return super().get_option("user" if option == "remote_user" else option, hostvars)

    def _connect(self) -> Connection:
        self._connected = True
        return self

    def _run(self, argv: list[str], stdin: bytes | None) -> tuple[int, bytes, bytes]:
        user = ["--user", self.get_option("user")] if self.get_option("user") else []
        container = self.get_option("container") or self.get_option("host")
        command = ["/bin/sh", "-c", _AS_ROOT, "sh", "tcr", "exec", *(["-i"] if stdin else []), *user, container, *argv]
        code, stdout, stderr = self._device.exec_command(shlex.join(command), in_data=stdin, sudoable=False)
        if code == _TCR_FAILED and stderr.startswith(b"tcr: "):
            raise AnsibleConnectionFailure(stderr.decode(errors="replace").strip())
        return code, stdout, stderr

    def exec_command(self, cmd: str, in_data: bytes | None = None, sudoable: bool = True) -> tuple[int, bytes, bytes]:
        return self._run(["/bin/sh", "-c", cmd], in_data)

    def put_file(self, in_path: str, out_path: str) -> None:
        if not Path(in_path).exists():
            raise AnsibleFileNotFound(f"{in_path} does not exist")
        code, _stdout, stderr = self._run(["/bin/sh", "-c", _WRITE, "sh", out_path], Path(in_path).read_bytes())
        if code:
            raise AnsibleError(f"{out_path} cannot be written in the container: {stderr.decode(errors='replace')}")

    def fetch_file(self, in_path: str, out_path: str) -> None:
        code, content, stderr = self._run(["cat", "--", in_path], None)
        if code:
            raise AnsibleError(f"{in_path} cannot be read in the container: {stderr.decode(errors='replace')}")
        Path(out_path).write_bytes(content)

    def reset(self) -> None:
        self._device.reset()

    def close(self) -> None:
        self._connected = False
