"""Writing a Compose project to a folder, and reading it as tcr_compose does."""

import textwrap

from ansible_collections.tcr.fleet.plugins.module_utils._tcr.host.errors import TcrError
from ansible_collections.tcr.fleet.plugins.plugin_utils._compose import project, stack
from ansible_collections.tcr.fleet.plugins.plugin_utils._compose.arguments import ARGUMENTS
from ansible_collections.tcr.fleet.plugins.plugin_utils._compose.reading import Reading
from ansible_collections.tcr.fleet.plugins.plugin_utils._compose.variables import of_the_controller

DEFAULTS = {name: each["default"] for name, each in ARGUMENTS.items() if "default" in each}


class Folder:
    def __init__(self, path):
        self.path, self.warnings = path, []
        path.mkdir(parents=True, exist_ok=True)

    def write(self, compose=None, files=None):
        for name, content in {**({"compose.yaml": compose} if compose else {}), **(files or {})}.items():
            (self.path / name).parent.mkdir(parents=True, exist_ok=True)
            data = textwrap.dedent(content).encode() if isinstance(content, str) else content
            (self.path / name).write_bytes(data)
        return self

    def stack(self, variables=None, **task):
        reading, task = Reading(str(self.path)), {**DEFAULTS, **task}
        self.warnings = reading.warnings
        folders = {name: of_the_controller(reading.folder)[name] for name in ("PWD", "HOME")}
        return stack.of(
            reading, project.find(reading, task, {**folders, **(variables or {})}), task, str(self.path.parent)
        )

    def containers(self, variables=None, **task):
        """By name, less the project's and the number."""
        listed = self.stack(variables, **task).containers
        return {each["name"].removeprefix(f"{self.path.name}-").removesuffix("-1"): each for each in listed}

    def refusal(self, variables=None, **task):
        try:
            self.stack(variables, **task)
        except TcrError as error:
            return str(error)
        raise AssertionError("it was accepted")
