"""`tcr review`: within a stack's `rollback_window`, going back from a release that has begun to fail."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import TYPE_CHECKING

from ..container.model import Container
from ..container.running import lifecycle
from ..container.running.proof import RETRY_TIME
from ..daemon import protocol
from ..host.errors import ShuttingDown, TcrError
from . import observe, watch_list
from .draft import Context, Draft
from .edits import stacks as edit_stacks
from .plans.waits import may_retry
from .releases import LateRollback, Stack, Watch
from .transaction import converge

if TYPE_CHECKING:
    from ..daemon.messages import Watched

_LONGEST_REASON = 1000


def _crashes(draft: Draft, container: Container, entry: Watched, restarts: int) -> int:
    """Not those of a dependant that finds its feet after a boot, nor starts that fail for want of an adapter."""
    is_early = entry["booted"] is not None and time.monotonic() - entry["booted"] < RETRY_TIME
    is_excused = is_early and may_retry(container, draft.old.running(), draft.old)
    return 0 if is_excused or draft.live.container(container.id).status.get("error") else max(0, restarts)


class _Review:
    def __init__(self, name: str) -> None:
        self._name = name
        self._number: int | None = None
        self.verdict: LateRollback | None = None

    def _trouble(self, draft: Draft, stack: Stack, watch: Watch, entry: Watched, crashed: list[str]) -> str | None:
        """Those that have had their first crash are added to `crashed`."""
        for member in stack.current["members"]:
            name, container = member["name"], draft.old.containers.get(member["name"])
            is_watched = member["state"] == "started" and (watch["left"] > 0 or name in watch["suspects"])
            if not container or container.id not in entry["marks"] or not is_watched or name in watch["ignored"]:
                continue
            status, ending = draft.live.container(container.id).status, observe.last_exit(container)
            restarts, spells, _stopped = (a - b for a, b in zip(protocol.mark(status), entry["marks"][container.id]))
            crashes = _crashes(draft, container, entry, restarts)
            if spells > 0:
                return (
                    f"container {name} was unhealthy; its check said: {container.masked(status.get('complaint', ''))}"
                )
            if ending.get("finished") and (ending["exit_code"] or member["min_uptime"] != 0):
                return f"container {name} {lifecycle.ending({**ending})}, and stayed down"
            if crashes + (name in watch["suspects"]) > 1:
                return f"container {name} kept crashing; it last {lifecycle.ending(status)}"
            crashed += [name] if crashes else []
        return None

    def _go_on_watching(self, draft: Draft, stack: Stack, watch: Watch, entry: Watched, crashed: list[str]) -> None:
        """The record is written only with news, or after a pause."""
        now = time.monotonic()
        if crashed or now - entry["since"] >= watch_list.next_review(stack):
            passed, entry = now - entry["since"], {**entry, "since": now}
            suspects = {name: left - passed for name, left in watch["suspects"].items() if left > passed}
            suspects |= dict.fromkeys(crashed, stack.rollback_window)
            watch = {**watch, "left": max(0, watch["left"] - passed), "suspects": suspects}
            draft.new.stacks[stack.name] = stack = replace(stack, watch=watch if watch["left"] or suspects else None)
        marks = {
            each.id: protocol.mark(draft.live.container(each.id).status) for each in draft.old.stack_members(stack.name)
        }
        entry = {**entry, "due": entry["since"] + watch_list.next_review(stack), "marks": marks}
        watch_list.write({**protocol.read_watched(), stack.name: entry})

    def edit(self, draft: Draft) -> None:
        stack, entry = draft.old.stacks.get(self._name), protocol.read_watched().get(self._name)
        if not entry:  # a task or a shutdown came first
            return
        if not stack or not stack.watch or stack.current["number"] != entry["number"]:
            watch_list.follow(draft)
            return
        crashed: list[str] = []
        reason, earlier = self._trouble(draft, stack, stack.watch, entry, crashed), draft.old.earlier_releases(stack)
        if not reason:
            self._go_on_watching(draft, stack, stack.watch, entry, crashed)
            return
        self._number, target = entry["number"], (earlier or stack.releases[1:])[0]
        self.verdict = LateRollback(
            version=stack.current["version"], reason=reason, restored=target["version"], error=None
        )
        edit_stacks.restore(draft, stack, target)
        kept = [target, *(each for each in earlier if each is not target)]
        draft.new.stacks[stack.name] = replace(draft.new.stacks[stack.name], releases=kept, late_rollback=self.verdict)

    def give_up(self, draft: Draft, verdict: LateRollback) -> None:
        stack = draft.old.stacks.get(self._name)
        if stack and stack.current["number"] == self._number:
            draft.new.stacks[stack.name] = replace(stack, watch=None, late_rollback=verdict)


def _review(name: str) -> None:
    review = _Review(name)
    try:
        converge(review.edit, Context())
    except ShuttingDown:
        raise
    except TcrError as error:
        if not review.verdict:
            raise
        failed: LateRollback = {**review.verdict, "error": str(error)[:_LONGEST_REASON]}
        converge(lambda draft: review.give_up(draft, failed), Context())


def review() -> None:
    for name in protocol.read_watched():
        _review(name)
