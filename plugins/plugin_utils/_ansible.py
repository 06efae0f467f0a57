"""The one place on the controller that uses Ansible's underscore names. Action plugins have no public ones for this."""

from __future__ import annotations

import shlex
from pathlib import Path
from typing import Any

from ansible import constants
from ansible.plugins.action import ActionBase
from ansible.plugins.loader import lookup_loader
from ansible.release import __version__ as ansible_version
from ansible.utils.display import Display
from ansible.vars.clean import remove_internal_keys


def _version() -> tuple[int, ...]:
    return tuple(map(int, ansible_version.split(".")[:2]))


class Action(ActionBase):
    def run(self, tmp: None = None, task_vars: dict[str, Any] | None = None) -> dict[str, Any]:
        if _version() < (2, 16):  # Ansible itself only warns
            remedy = "Install it with `pipx install ansible-core`, which needs Python 3.10."
            return {
                "failed": True,
                "msg": f"tcr.fleet needs ansible-core 2.16 or newer, not {ansible_version}. {remedy}",
            }
        super().run(tmp, task_vars)
        self.variables = task_vars or {}
        try:
            result = self.run_with(dict(self._task.args))
            return {key: value for key, value in result.items() if key != "warnings" or not self._is_a_preview}
        finally:
            self._remove_tmp_path(self._connection._shell.tmpdir)

    def run_with(self, args: dict[str, Any]) -> dict[str, Any]:
        raise NotImplementedError

    @property
    def check_mode(self) -> bool:
        return bool(self._task.check_mode)

    @property
    def _is_a_preview(self) -> bool:
        """A rollout's first pass. Its warnings would be about check mode, which nobody has asked for."""
        return bool(self.variables.get("_rollout_is_previewing")) and not self.variables["ansible_check_mode"]

    @property
    def wants_diff(self) -> bool:
        return bool(self._task.diff)

    @property
    def task_id(self) -> str:
        """The same for all the task's hosts."""
        return self._task._uuid

    @property
    def play_id(self) -> str:
        return self._task.get_play()._uuid

    @property
    def is_over_ssh(self) -> bool:
        return self._connection.transport == "ssh"

    def environment(self) -> dict[str, str]:
        """That of the task's keyword."""
        found: dict[str, Any] = {}
        self._compute_environment_string(found)
        return {name: str(value) for name, value in found.items()}

    def run_module(self, name: str, args: dict[str, Any]) -> dict[str, Any]:
        return self._execute_module(name, args, task_vars=self.variables)

    @property
    def can_pipe(self) -> bool:
        """Also with pipelining off: a sudo that wants a terminal refuses before anything has run."""
        connection, become = self._connection, self._connection.become
        is_plain = not become or (getattr(become, "pipelining", True) and not become.require_tty)
        return bool(connection.has_pipelining and is_plain and not constants.DEFAULT_KEEP_REMOTE_FILES)

    @property
    def chosen_python(self) -> str | None:
        """The device's, if the user has named it by its path."""
        variables = self.variables.get("ansible_delegated_vars", {}).get(self._task.delegate_to, self.variables)
        chosen = self._templar.template(constants.config.get_config_value("INTERPRETER_PYTHON", variables=variables))
        return chosen if isinstance(chosen, str) and chosen.startswith("/") and " " not in chosen else None

    def run_command(self, command: str, stdin: bytes) -> tuple[str, str]:
        """As a module is run: with `become` and `environment`."""
        line = f"{self._compute_environment_string()} /bin/sh -c {shlex.quote(command)}".lstrip()
        done = self._low_level_execute_command(line, in_data=stdin)
        return done["stdout"], done["stderr"]

    def as_from_a_module(self, result: dict[str, Any]) -> dict[str, Any]:
        remove_internal_keys(result)
        result |= {
            f"{name}_lines": (result[name] or "").splitlines() for name in ("stdout", "stderr") if name in result
        }
        if _version() >= (2, 19):  # where no text is a template unless it is marked as one
            return result
        from ansible.utils.unsafe_proxy import wrap_var

        return wrap_var(result)

    def login_user_id(self) -> int:
        return int(self._low_level_execute_command("id -u", sudoable=False)["stdout"].split()[-1])

    def put_file(self, source: str, target: str) -> None:
        self._connection.put_file(source, target)

    def fetch_file(self, source: str, target: str) -> None:
        self._connection.fetch_file(source, target)

    def find_file(self, path: str, folder: str = "files") -> str:
        """Where `copy` would look. Raises AnsibleError."""
        return self._find_needle(folder, path)

    def beside_playbook(self, path: str) -> str:
        """Where `fetch` would write."""
        return self._loader.path_dwim(path)

    def decrypted(self, path: str) -> bytes:
        plain = self._loader.get_real_file(path)
        try:
            return Path(plain).read_bytes()
        finally:
            self._loader.cleanup_tmp_file(plain)

    def rendered(self, path: str, dest: str) -> object:
        """As `template` would have it. Before 2.19 the lookup would turn a text that looks like data into data."""
        options: dict[str, object] = {"convert_data": False} if _version() < (2, 19) else {}
        lookup = lookup_loader.get("ansible.builtin.template", loader=self._loader, templar=self._templar)
        return lookup.run([path], self.variables, template_vars={"template_destpath": dest}, **options)[0]

    def warn(self, text: str) -> None:
        if not self._is_a_preview:
            Display().warning(text)

    def say(self, text: str) -> None:
        """At once. Ansible holds a warning back until the task has ended."""
        Display().display(f"{self.variables.get('inventory_hostname')}: {text}", stderr=True)

    def say_if_verbose(self, text: str) -> None:
        Display().v(text, host=self._play_context.remote_addr)
