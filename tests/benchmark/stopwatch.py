"""Timing tasks inside one playbook run, which leaves Ansible's own start out."""

from __future__ import annotations

import json
import os
import shlex
import statistics
import tempfile
from dataclasses import dataclass, field, replace
from pathlib import Path

import ansible_mitogen

from tests.lab import CHECKOUT, Lab, LabError

from . import peer_files
from .contenders import Contender
from .workload import EXTRA

_FORKS = 20


@dataclass(frozen=True)
class Step:
    label: str | None  # None is not timed
    hosts: str
    module: str
    options: dict | str = field(default_factory=dict)
    changes: bool | None = None  # what it must report, or it did other work than its label says


def ping(hosts: str) -> Step:
    return Step("ping", hosts, "ansible.builtin.ping")


def container_cycle(contender: Contender, hosts: str) -> list[Step]:
    """It leaves the device as it was."""
    create = Step("create", hosts, contender.module, contender.options(EXTRA), changes=True)
    remove = Step(None, hosts, "ansible.builtin.raw", shlex.join([contender.name, "rm", "--force", EXTRA.name]))
    return [create, replace(create, label="unchanged", changes=False), remove]


def warmed_up(steps: list[Step], rounds: int) -> list[Step]:
    """The first use of a module in a run packs it, and the first use of a host connects to it."""
    return [replace(step, label=None) for step in steps] + steps * rounds


class Timings:
    """Runs the steps. A failure is raised only when the times of its hosts are asked for."""

    def __init__(self, lab: Lab, steps: list[Step], under_mitogen: bool = False, as_root: bool = False):
        self._steps = steps
        self._results: list[list[dict]] = [[] for _ in steps]
        plays = [_play(number, step) for number, step in enumerate(steps)]
        collections = [CHECKOUT / ".collections"]
        if any(not step.module.startswith(("tcr.", "ansible.")) for step in steps):
            collections.append(peer_files.collections())
        with tempfile.NamedTemporaryFile("r", dir=lab.dir) as log:
            env = {
                "TASK_TIMES": log.name,
                "ANSIBLE_CALLBACK_PLUGINS": Path(__file__).with_name("callback_plugins"),
                "ANSIBLE_COLLECTIONS_PATH": os.pathsep.join(map(str, collections)),
            }
            if under_mitogen:
                plugins = Path(ansible_mitogen.__file__).with_name("plugins") / "strategy"
                env |= {"ANSIBLE_STRATEGY_PLUGINS": plugins, "ANSIBLE_STRATEGY": "mitogen_linear"}
            self._run = lab.playbook(
                plays, "--forks", _FORKS, *["--become"] * as_root, env=env, check=False, timeout=900
            )
            for result in map(json.loads, log):
                self._results[result["step"]].append(result)

    def seconds(self, hosts: str) -> dict[str, list[float]]:
        """By label, until the last host had answered."""
        found: dict[str, list[float]] = {}
        for step, results in zip(self._steps, self._results):
            if step.hosts == hosts:
                self._check(step, results)
                if step.label:
                    found.setdefault(step.label, []).append(max(result["seconds"] for result in results))
        return found

    def medians(self, hosts: str) -> dict[str, float]:
        return {label: statistics.median(times) for label, times in self.seconds(hosts).items()}

    def _check(self, step: Step, results: list[dict]) -> None:
        if not results:
            raise LabError(f"{step.module} did not run: {self._run.stderr[-600:]}")
        for result in results:
            if result["error"] is not None:
                raise LabError(f"{step.module} failed: {result['error']}")
            if step.changes not in (None, result["changed"]):
                raise LabError(f"{step.module} reported changed={result['changed']}, and should not have")


def _play(number: int, step: Step) -> dict:
    # Without ignore_errors, one peer's failure would end the run for all.
    task = {"name": str(number), step.module: step.options, "ignore_errors": True}
    return {"hosts": step.hosts, "gather_facts": False, "tasks": [task]}
