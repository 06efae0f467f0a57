"""After a change has failed: what must run again, and seeing whether it does."""

from __future__ import annotations

from typing import Callable

from ..container.model import RUNNING, Container
from ..container.options.request import HEALTHY_WAIT
from ..container.running.proof import Proof
from ..daemon import health
from ..daemon.client import polling
from ..host import lock
from ..host.errors import ShuttingDown, TcrError
from ..image import track_record
from . import releases, state
from .draft import Draft
from .observe import Live
from .plans.waits import may_retry, owners_among


def _listed(containers: list[Container]) -> str:
    return ", ".join(f"{each.name} ({each.image_name})" for each in containers)


class Rollback:
    """It is made before the change is applied, to know what was up then."""

    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        self._before = {name: draft.live.container(each.id) for name, each in draft.old.containers.items()}
        self._stopped: list[Container] = []  # by the change
        self._proofs: dict[str, Proof] = {}
        self._down: dict[str, TcrError] = {}
        self._is_retried = False
        self._unfinished: list[str] = []

    def _disturbed(self) -> list[Container]:
        """Those that are still wanted and no longer run as they did, less those that are dealt with."""
        records, live = state.load(past_newer=True).containers, Live()
        return [
            old
            for name, old in self._draft.old.containers.items()
            if name in records and (records[name].id, records[name].desired) == (old.id, RUNNING)
            if name not in self._proofs and name not in self._down
            if not live.container(old.id).is_up or live.container(old.id).pid != self._before[name].pid
        ]

    def _is_affected(self, old: Container) -> bool:
        """Whether the change may be what has brought it down."""
        upset = {*(each.name for each in self._stopped), *self._proofs, *self._down}
        return bool(upset & set(self._draft.old.dependencies(old))) or old.stack in {
            each.stack for each in self._stopped
        } - {None}

    def _casualties(self) -> list[Container]:
        """Of those that the change did not stop. Any other that ends with 0 has done its work."""
        live = Live()
        return [
            old
            for old in self._disturbed()
            if old not in self._stopped and self._before[old.name].is_steady and not old.one_off
            if self._is_affected(old) or live.container(old.id).is_up or live.container(old.id).status["exit_code"] != 0
        ]

    def _is_a_poller(self, old: Container) -> bool:
        """Only a stack remembers that it may exit. Any other that ends with 0 may be a service that is down."""
        stack = self._draft.old.stacks.get(old.stack or "")
        allowed = [each for each in stack.current["members"] if each["may_exit"]] if stack else []
        return old.spec.always_restarts() and releases.content([releases.member(old)])[0] in releases.content(allowed)

    def _watch(self, old: Container, undone: Draft) -> None:
        if old.name in undone.failed:
            self._down[old.name], self._is_retried = undone.failed[old.name], True
            return
        restarted = not undone.live.container(old.id).is_up
        is_itself = getattr(self._draft.new.containers.get(old.name), "id", None) == old.id
        self._proofs[old.name] = Proof(
            old,
            # The task's patience was meant for the new version.
            healthy_wait=(is_itself and self._draft.request(old.name).healthy_wait) or HEALTHY_WAIT,
            started=restarted,
            may_retry=may_retry(old, self._stopped, self._draft.old)
            if old in self._stopped
            else old.spec.restart_policy != "no",
            may_finish=self._is_a_poller(old),
            owners=owners_among(self._proofs, old, self._draft.old),
            by_health=self._before[old.name].status["health"] != health.UNHEALTHY,
        )

    def _await_all(self) -> None:
        """One that is down does not end the wait for the others."""
        lock.note(f"going back, and waiting for {', '.join(self._proofs)}")
        for _poll in polling(None):
            is_done = True
            for name in self._proofs.keys() - self._down.keys():
                try:
                    is_done &= self._proofs[name].is_complete()
                except ShuttingDown:
                    raise
                except TcrError as error:
                    self._down[name] = error
            if is_done:
                return

    def carry_out(self, interrupted: list[str], restore: Callable[[list[str]], Draft]) -> None:
        """`restore` goes back to the records, and also starts those named. Going back may bring more down."""
        self._stopped = [each for each in self._disturbed() if each.name in interrupted]
        to_watch = [*self._stopped, *self._casualties()]
        while True:
            undone = restore([each.name for each in to_watch if self._is_affected(each)])
            self._unfinished = undone.other_failures
            for old in (each for wave in state.in_waves(to_watch, self._draft.old) for each in wave):
                self._watch(old, undone)
            self._await_all()
            if not (to_watch := self._casualties()):
                break
        tried = {each.container.image for name, each in self._draft.proofs.items() if name in self._draft.on_probation}
        if rejected := tried - {each.image for each in self._draft.old.containers.values()}:
            track_record.note(self._draft.old.images, rejected=rejected)

    def _failed_itself(self, names: list[str]) -> bool:
        """Whether what failed the task was a restart of these very containers."""
        proofs, old = self._draft.proofs, self._draft.old.containers
        return all(
            name in proofs and proofs[name].has_failed and proofs[name].container.id == old[name].id for name in names
        )

    def _spared(self) -> list[Container]:
        """Those that served on while a job or their successor was tried."""
        draft, live = self._draft, Live()
        stacks = {draft.new.containers[name].stack for name in draft.jobs} - {None}
        return [
            old
            for name, old in draft.old.containers.items()
            if draft.proofs and (name in draft.beside or old.stack in stacks) and live.container(old.id).is_up
        ]

    def verdict(self, error: TcrError) -> TcrError:
        """The task's failure, with what serves now."""
        problem, remedy, details, down = error.problem, error.remedy, dict(error.details), sorted(self._down)
        spared = self._spared()
        if down:
            problem += ". Nothing was replaced, and" if self._failed_itself(down) else ". Went back, but"
            problem += f" {', '.join(down)} {'is' if len(down) == 1 else 'are'} DOWN"
            remedy += "".join(
                f"\nAfter going back: {self._down[name]}" for name in down if not self._failed_itself([name])
            )
            remedy += "\nA rollback does not restore bound files or volumes: check those."
            remedy += "\nThe device keeps trying." if self._is_retried else ""
            details |= {"down": down, "changed": True}
        elif self._stopped:
            problem += f". Rolled back to the previous {_listed(self._stopped)}"
        elif spared:
            problem += f". Rolled back, with no stop of the previous {_listed(spared)}"
        if self._unfinished:
            remedy += f"\nGoing back is not finished, and the device keeps trying: {' '.join(self._unfinished)}"
        if self._stopped or down or spared:
            details["rolled_back"] = not down and not self._unfinished
        return TcrError(problem, remedy, **details)
