"""Keeping a container's writable layer as a baseline, and a reset to it that is verified."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

from ...container.model import RUNNING, STOPPED, Container
from ...container.running import measure
from ...container.storage import volumes
from ...container.storage.snapshots import Baseline
from ...host import names
from ...host.errors import TcrError
from .. import state
from ..draft import Draft, Step
from . import containers as edit_containers
from . import ports as edit_ports

SOURCES = ("filesystem", "descriptors", "runtime_state")
_UNFINISHED = "a restore was interrupted before it was verified"


class Snapshot:
    def __init__(self, params: dict[str, Any]) -> None:
        self._name = names.checked("snapshot", params["name"])
        self._container = names.checked("container", params["container"])
        self._state, self._waived = params["state"], list(params.get("waive") or [])
        if self._waived and self._state == "absent":
            raise TcrError("waive has no meaning with state: absent", "Remove it.")
        self.before: dict[str, Any] | None = None
        self.after: dict[str, Any] | None = None
        self.verification: dict[str, Any] | None = None
        self._observed: dict[str, Any] = {}

    def edit(self, draft: Draft) -> None:
        container = draft.new.containers.get(self._container)
        if container is None:
            if self._state != "absent":
                draft.assume(edit_containers.missing(self._container, draft))
            return
        baseline = Baseline(container, self._name)
        self.before = self.after = self._view(baseline) if baseline.exists() else None
        if self._state == "absent":
            self.after = None
            if baseline.exists():
                draft.while_stopped.append(Step(f"remove snapshot {self._name}", baseline.remove, container.name))
        elif self._state == "restored":
            self._plan_restore(draft, container, baseline)
        elif not baseline.exists():
            self._plan_capture(draft, container, baseline)
        elif self._waived and self._waived != baseline.measurements().get("waived"):
            raise TcrError(f"Snapshot {self._name} was taken without that `waive`", "Remove it and take it again.")
        if self._state != "absent" and any(
            name.startswith(container.unnamed_volume_prefix) for name in volumes.names()
        ):
            draft.warnings.append(
                f"Container {container.name} has unnamed volumes, and a restore leaves those alone too."
            )

    def _view(self, baseline: Baseline) -> dict[str, Any]:
        measured = baseline.measurements()
        waived = measured.get("waived", [])
        return {
            "name": self._name,
            "container": self._container,
            **{key: measured.get(key) for key in SOURCES},
            "waived": waived,
        }

    def _plan_capture(self, draft: Draft, container: Container, baseline: Baseline) -> None:
        """It is stopped for the copy, and measured after a start from that copy: just what a restore will do."""
        if not draft.live.container(container.id).is_up:
            draft.assume(
                TcrError(f"Container {container.name} is not running", "Start it, so that it can be measured.")
            )
        self.after = {"name": self._name, "container": container.name}
        draft.start.add(container.name)
        draft.restart.add(container.name)

        def capture() -> None:
            self._observed["filesystem"] = baseline.capture()

        def seal() -> None:
            count, settled_after = measure.steady_descriptors(container, "descriptors" in self._waived)
            measured = {
                "descriptors": count,
                "settled_after": settled_after,
                "runtime_state": measure.runtime_state(container),
            }
            if measured["runtime_state"] != "running":
                raise TcrError("it did not stay running, so there is nothing to measure", "Take snapshots of services.")
            baseline.seal({**self._observed, **measured, "waived": self._waived})
            self.after = self._view(baseline)

        draft.while_stopped.append(Step(f"take snapshot {self._name}", capture, container.name))
        draft.once_started.append(Step("", seal, container.name))

    def _plan_restore(self, draft: Draft, container: Container, baseline: Baseline) -> None:
        if not baseline.exists():
            problem = f"Container {container.name} has no snapshot {self._name}"
            draft.assume(TcrError(problem, "Take one with state: present; replacing a container drops its snapshots."))
        draft.new.containers[container.name] = restored = replace(container, desired=RUNNING, halted=None)
        draft.start.add(container.name)
        draft.restart.add(container.name)
        edit_ports.require_free_ports(draft, restored)
        expected = baseline.measurements()
        waived = sorted({*self._waived, *expected.get("waived", [])})

        def halt(reason: str) -> None:
            halted = draft.old.copy()
            halted.containers[container.name] = replace(container, desired=STOPPED, halted=reason)
            state.save(halted)

        def judge() -> None:
            self.verification = _verification(expected, self._observed, waived)
            if wrong := [key for key in self._observed if not self.verification[key]["passed"] and key not in waived]:
                reason = f"its {' and '.join(wrong)} differed from snapshot {self._name}"
                halt(reason)
                remedy = "It stays stopped until it is recreated, or restored from a good snapshot."
                raise TcrError(f"halted, because {reason}", remedy, changed=True, verification=self.verification)

        def put_back() -> None:
            self._observed["filesystem"] = baseline.put_back()
            judge()  # a layer that is not the baseline is never run

        def verify() -> None:
            wait_for = None if "descriptors" in waived else expected.get("descriptors")
            self._observed["descriptors"] = measure.descriptors_once_started(
                container, wait_for, expected.get("settled_after", 0)
            )
            self._observed["runtime_state"] = measure.runtime_state(container)
            judge()

        # Halted first, so that a power cut cannot boot a layer that is half put back.
        draft.while_stopped += [
            Step("", partial(halt, _UNFINISHED), container.name),
            Step(f"restore snapshot {self._name}", put_back, container.name),
        ]
        draft.once_started.append(Step("", verify, container.name))


def _verification(expected: dict[str, Any], observed: dict[str, Any], waived: list[str]) -> dict[str, Any]:
    sources = {
        key: {
            "expected": expected.get(key),
            "observed": observed.get(key),
            "passed": expected.get(key) is not None and expected.get(key) == observed.get(key),
            "waived": key in waived,
        }
        for key in SOURCES
    }
    passed = all(source["passed"] or source["waived"] for source in sources.values())
    return {**sources, "passed": passed, "waived": waived, "divergence_action": "none" if passed else "halt"}
