"""After a change has failed: what must run again, and seeing whether it does."""

from __future__ import annotations

from contextlib import suppress

from ..container.model import RUNNING, Container
from ..container.options.request import HEALTHY_WAIT
from ..container.running.proof import Proof
from ..daemon import health
from ..daemon.client import polling
from ..host import lock
from ..host.errors import ShuttingDown, TcrError
from ..image import track_record
from . import state
from .draft import Draft
from .observe import Live
from .plans.waits import may_retry


class Rollback:
    """It is made before the change is applied, to know what was up then."""

    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        self._before = {name: draft.live.container(each.id) for name, each in draft.old.containers.items()}
        self._stopped: list[Container] = []
        self._crashed: list[Container] = []

    def take_stock(self, to_be_stopped: list[str]) -> list[str]:
        """Before anything is undone. Returns those to start that the change did not stop, but brought down."""
        records, live = state.load(past_newer=True).containers, Live()
        for name, old in self._draft.old.containers.items():
            now, before = live.container(old.id), self._before[name]
            is_wanted = name in records and (records[name].id, records[name].desired) == (old.id, RUNNING)
            if not is_wanted or (now.is_up and now.pid == before.pid):
                continue
            if name in to_be_stopped:
                self._stopped.append(old)
            elif before.is_steady and not old.one_off and (now.is_up or now.status["exit_code"] != 0):
                self._crashed.append(old)
        names, stacks = {each.name for each in self._stopped}, {each.stack for each in self._stopped} - {None}
        return [each.name for each in self._crashed if each.stack in stacks or names & set(each.spec.depends_on)]

    def note_rejected_images(self) -> None:
        tried = [each.container.image for name, each in self._draft.proofs.items() if name in self._draft.on_probation]
        in_use = {each.image for each in self._draft.old.containers.values()}
        if rejected := set(tried) - in_use:
            track_record.note(self._draft.old.images, rejected=rejected)

    def _proof(self, old: Container, restarted: bool) -> Proof:
        is_itself = getattr(self._draft.new.containers.get(old.name), "id", None) == old.id
        return Proof(
            old,
            # The task's patience was meant for the new version.
            healthy_wait=(is_itself and self._draft.request(old.name).healthy_wait) or HEALTHY_WAIT,
            started=restarted,
            may_retry=may_retry(old, self._stopped) if restarted else old.spec.restart_policy != "no",
            by_health=self._before[old.name].status["health"] != health.UNHEALTHY,
        )

    def _see_up(self, not_started: dict[str, TcrError], running_on: set[str]) -> dict[str, TcrError]:
        """Why each is down that is. One that is down does not end the wait for the others."""
        olds = {each.name: each for each in (*self._stopped, *self._crashed)}
        down = {name: not_started[name] for name in olds if name in not_started}
        proofs = {name: self._proof(old, name not in running_on) for name, old in olds.items() if name not in down}
        lock.note(f"going back, and waiting for {', '.join(proofs)}")
        for _poll in polling(None):
            is_done = True
            for name in proofs.keys() - down.keys():
                try:
                    is_done &= proofs[name].is_complete()
                except ShuttingDown:
                    raise
                except TcrError as error:
                    down[name] = error
            if is_done:
                break
        return down

    def verdict(self, error: TcrError, undone: Draft) -> TcrError:
        """The task's failure, with what serves now. `undone` is the draft that went back."""
        problem, remedy, details = error.problem, error.remedy, dict(error.details)
        running_on = {each.name for each in (*self._stopped, *self._crashed) if undone.live.container(each.id).is_up}
        down = None
        with suppress(ShuttingDown):
            down = self._see_up(undone.failed, running_on)
        if down is None:
            problem += ". The device began to shut down while it was going back"
        elif down:
            problem += f". Went back, but {', '.join(sorted(down))} {'is' if len(down) == 1 else 'are'} DOWN"
            remedy += "".join(f"\nAfter going back: {each}" for _name, each in sorted(down.items()))
            remedy += "\nThe device keeps trying." if down.keys() & undone.failed.keys() else ""
        elif self._stopped:
            problem += f". Rolled back to the previous {', '.join(each.name for each in self._stopped)}"
        if undone.other_failures:
            remedy += f"\nGoing back is not finished, and the device keeps trying: {' '.join(undone.other_failures)}"
        if self._stopped or down:
            details["rolled_back"] = down == {} and not undone.other_failures
        return TcrError(problem, remedy, **details, **({"down": sorted(down)} if down else {}))
