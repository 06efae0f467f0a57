"""The task tcr_compose: from its options to the calls of tcr_stack."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from ansible import constants
from ansible.errors import AnsibleError

from ...module_utils._module import checked
from ...module_utils._tcr.container.options.parsers import values
from ...module_utils._tcr.engine.messages import Project, Seed
from ...module_utils._tcr.host.errors import TcrError
from ...module_utils._tcr.host.hiding import confidential, without
from .._action import Failed, Result
from .._files import Files, find
from .._pulling import PullingAction
from . import project, stack, variables
from .arguments import ARGUMENTS, CONSTRAINTS, OF_THE_STACK
from .reading import Reading

_OWN_PLAYBOOKS = f"{os.path.dirname(__file__)}/../../../playbooks"


def _seed(files: Files, folder: str, reading: Reading) -> Seed:
    """What is wrong with a folder matters only to a device that has yet to get it."""
    shown = os.path.join(".", os.path.relpath(folder, reading.folder))
    try:
        return {"folder": shown, "listing": files.seed(folder), "problem": ""}
    except (TcrError, OSError) as error:
        return {"folder": shown, "listing": None, "problem": getattr(error, "problem", str(error))}


def _masked(result: Result, known: Mapping[str, str]) -> Result:
    """A failure quotes what a service has printed."""
    passwords = confidential(known)
    texts = {key: without(each, passwords) for key, each in result.items() if isinstance(each, str)}
    lines = {f"{key}_lines": text.splitlines() for key, text in texts.items() if f"{key}_lines" in result}
    return {**result, **texts, **lines}


def _task_of(args: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in checked(args, ARGUMENTS, **CONSTRAINTS).items() if value not in (None, "")}


class ProjectTask:
    def __init__(self, action: PullingAction) -> None:
        self._action = action

    @contextmanager
    def _project(self, task: dict[str, Any]) -> Iterator[tuple[Reading, project.Project]]:
        reading = Reading(self._folder(task), self._read)
        try:
            yield reading, project.find(reading, task, self._variables(task, reading.folder))
        except TcrError as error:
            raise error.about(
                f"Project {task.get('project_src') or task.get('project_name', 'in definition')}"
            ) from None
        finally:
            self._action.warnings += reading.warnings

    def name(self, args: dict[str, Any]) -> str:
        if "project_name" in (task := _task_of(args)):
            return task["project_name"]
        with self._project(task) as (_reading, found):
            return found.name

    def perform(self, args: dict[str, Any]) -> Result:
        task, files = _task_of(args), Files(self._action)
        settings = {key: task[key] for key in OF_THE_STACK if key in task}
        if task["state"] in ("absent", "restored"):
            if task.get("services"):
                raise TcrError(f"tcr_compose: state: {task['state']} is for the whole project", "Remove `services`.")
            return self._action.converge({"name": self.name(args), "state": task["state"], **settings})
        with self._project(task) as (reading, found):
            made = stack.of(reading, found, task, constants.DEFAULT_LOCAL_TMP)
            beyond: Project = {
                "recipes": {name: self._recipe(name, options, task) for name, options in made.builds.items()},
                "seeds": {name: _seed(files, folder, reading) for name, folder in made.seeds.items()},
                "external_volumes": made.external_volumes,
                "restarts": made.restarts,
                "is_partial": bool(task.get("services")) or task["state"] == "restarted",
                "services": made.services,
                "only_stops": task["state"] == "stopped",
            }
        arguments = {"name": found.name, "networks": made.networks, "containers": made.containers, **settings}
        try:
            return self._action.converge(arguments, files, {"project": beyond}, made.builds)
        except Failed as failure:
            return _masked(failure.result, found.variables)

    def _folder(self, task: dict[str, Any]) -> str:
        if "definition" in task:
            if not os.path.samefile(home := self._action.beside_playbook("."), _OWN_PLAYBOOKS):
                return os.path.abspath(home)
            return self._action.variables.get("inventory_dir") or os.getcwd()
        if "project_src" not in task:
            raise TcrError("tcr_compose has no project to read", "Give `project_src`, or `definition`.")
        folder = find(self._action, task["project_src"])
        if not folder or not os.path.isdir(folder):
            raise TcrError(
                f"project_src: the controller has no folder {task['project_src']}",
                "It is looked for in the role, beside the playbook and the inventory, and in their files/.",
            )
        return folder

    def _read(self, path: str) -> bytes:
        try:
            content = self._action.decrypted(path)
        except AnsibleError as error:
            raise TcrError(f"{path} cannot be read or decrypted: {error}", "Give its vault's password.") from None
        self._action.pin(path, hashlib.sha256(content).hexdigest(), "as text")  # it may be among `files` too
        return content

    def _variables(self, task: dict[str, Any], folder: str) -> dict[str, str]:
        try:
            own = values.texts(task.get("variables", {}))
        except TcrError as error:
            raise error.about("variables") from None
        return {**variables.of_the_controller(folder), **self._action.environment(), **own}

    def _recipe(self, name: str, options: dict[str, Any], task: dict[str, Any]) -> str:
        from .._sender import Sender  # it brings in the whole builder

        login = {key: task.get(key) for key in ("tls_verify", "auth_file")}
        recipe = Sender(self._action, {"name": name, **options, **login}).recipe()
        self._action.pin(options["context"], recipe, options)
        return recipe
