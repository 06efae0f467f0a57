"""Whether a stack that is within its `rollback_window` has gone wrong, and whether its release is to blame."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING

from ..container.model import RUNNING, Container
from ..container.running.proof import RETRY_TIME
from ..daemon import health, protocol
from . import observe
from .draft import Draft
from .masking import masked_unasked
from .plans.waits import may_retry
from .releases import Member, Stack, Watch, may_exit
from .watch_list import TIME_TO_SETTLE

if TYPE_CHECKING:
    from ..daemon.messages import Watched


def _must_run(member: Member, container: Container) -> bool:
    is_a_service = container.desired == RUNNING and container.spec.always_restarts()
    return member["state"] == "started" or (member["state"] == "present" and is_a_service)


class Judgement:
    def __init__(self, draft: Draft, stack: Stack, watch: Watch, entry: Watched) -> None:
        self._draft, self._watch, self._entry, self._now = draft, watch, entry, time.monotonic()
        recorded = ((each, draft.old.containers.get(each["name"])) for each in stack.current["members"])
        self._members = [(member, found) for member, found in recorded if found and _must_run(member, found)]
        self.crashed: list[str] = []  # for the first time
        self.casualties: list[str] = []  # of what somebody did to the stack
        self.look_again: float | None = None
        self._is_disturbed = self._find_disturbance()
        self.reason = next(filter(None, (self._trouble(*pair) for pair in self._members)), None)

    def _troubled(self, container: Container) -> float:
        """When it last ended or fell sick. A time from before a boot means nothing."""
        status = self._draft.live.container(container.id).status
        when = status.get("troubled") or observe.last_exit(container).get("troubled", 0)
        return when if when <= self._now else 0

    def _find_disturbance(self) -> bool:
        """A member that a task or `tcr` has stopped, restarted or paused may upset the others, and itself."""
        draft, entry = self._draft, self._entry
        names = {name for _member, each in self._members for name in (each.name, *draft.old.dependencies(each))}
        concerned = [each for each in map(draft.old.containers.get, names) if each and not each.completed]
        seen = [draft.live.container(each.id) for each in concerned]
        touched = max((each.status.get("touched", 0) for each in seen), default=0)
        checks = (each.settings["health"] for each in seen if each.settings)
        settled = touched + TIME_TO_SETTLE + max((each["interval"] for each in checks if each), default=0)
        is_unseen = touched > entry["looked"] and all(self._troubled(each) < settled for each in concerned)
        if touched > entry["began"] and (is_unseen or self._now < settled):
            self.look_again = max(settled, self._now + 1)
            return True
        return any(each.desired != RUNNING and not observe.has_finished(each) for each in concerned)

    def _is_excused(self, container: Container) -> bool:
        """A dependant that finds its feet after a boot; or a client whose start-first server has just retired."""
        state, entry = self._draft.old, self._entry
        is_early = entry["has_booted"] and self._now - entry["began"] < RETRY_TIME
        is_upset = self._troubled(container) < entry["excused"].get(container.id, 0)
        return is_upset or (is_early and may_retry(container, state.running(), state))

    def _trouble(self, member: Member, container: Container) -> str | None:
        name, watch, entry = container.name, self._watch, self._entry
        status, ending = self._draft.live.container(container.id).status, observe.last_exit(container)
        left = max(watch["left"], watch["suspects"].get(name, 0))
        is_too_late = entry["since"] + left < self._troubled(container)  # the review may have waited for the lock
        if not left or is_too_late or container.id not in entry["marks"] or name in watch["ignored"]:
            return None
        has_died = ending.get("finished") and (ending["exit_code"] or not may_exit(member, container))
        if self._is_disturbed:
            self.casualties += [name] if has_died else []
            return None
        falls, spells, ends, _stopped = (
            max(0, a - b) for a, b in zip(protocol.mark(status), entry["marks"][container.id])
        )
        crashes = 0 if self._is_excused(container) else falls + (0 if may_exit(member, container) else ends)
        if spells > 0 or status["health"] == health.UNHEALTHY:
            said = masked_unasked(status.get("complaint", ""), self._draft.old)
            return f"container {name} was unhealthy; its check said: {said}"
        if has_died:
            return f"container {name} {protocol.ending({**ending})}, and stayed down"
        if crashes + (name in watch["suspects"]) > 1:
            return f"container {name} kept crashing; it last {protocol.ending(status)}"
        self.crashed += [name] if crashes else []
        return None
