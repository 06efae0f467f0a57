"""`tcr review`: within a stack's `rollback_window`, going back from a release that has begun to fail."""

from __future__ import annotations

import time
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

from ..daemon import protocol
from ..host.errors import ShuttingDown, TcrError
from . import state, watch_list
from .draft import Context, Draft
from .edits import stacks as edit_stacks
from .edits.history import ways_back
from .edits.releases import watched
from .judgement import Judgement
from .releases import LateRollback, Stack, Watch
from .transaction import converge

if TYPE_CHECKING:
    from ..daemon.messages import Watched

_LONGEST_REASON = 1000


def _go_on_watching(draft: Draft, stack: Stack, watch: Watch, entry: Watched, found: Judgement) -> None:
    """The record is written only with news, or after a pause."""
    now = time.monotonic()
    if found.crashed or found.casualties or now - entry["since"] >= watch_list.next_review(stack):
        passed, entry = now - entry["since"], {**entry, "since": now}
        suspects = {name: left - passed for name, left in watch["suspects"].items() if left > passed}
        suspects |= dict.fromkeys(found.crashed, stack.rollback_window)
        left, ignored = max(0, watch["left"] - passed), watch["ignored"] + found.casualties
        watch = {**watch, "left": left, "suspects": suspects, "ignored": ignored}
        draft.new.stacks[stack.name] = stack = replace(stack, watch=watch if watch["left"] or suspects else None)
    members = draft.old.stack_members(stack.name)
    marks = {each.id: protocol.mark(draft.live.container(each.id).status) for each in members}
    due = min(entry["since"] + watch_list.next_review(stack), found.look_again or float("inf"))
    watch_list.write({**protocol.read_watched(), stack.name: {**entry, "due": due, "looked": now, "marks": marks}})


def _record_verdict(draft: Draft, stack: Stack, watch: Watch) -> None:
    """If going back is cut short, the restarts that undo it would otherwise excuse the release."""
    judged = draft.old.copy()
    judged.stacks[stack.name] = replace(stack, watch=watch)
    with suppress(OSError, TcrError):  # going back may be what frees the disk
        state.save(judged)


class _Review:
    def __init__(self, name: str) -> None:
        self._name = name
        self._number: int | None = None
        self.verdict: LateRollback | None = None

    def edit(self, draft: Draft) -> None:
        stack, entry = draft.old.stacks.get(self._name), protocol.read_watched().get(self._name)
        if not entry:  # a task or a shutdown came first
            return
        if not stack or not stack.watch or stack.current["number"] != entry["number"]:
            watch_list.follow(draft)
            return
        found = Judgement(draft, stack, stack.watch, entry)
        if not (reason := stack.watch.get("reason") or found.reason):
            _go_on_watching(draft, stack, stack.watch, entry, found)
            return
        _record_verdict(draft, stack, {**stack.watch, "reason": reason})
        earlier = ways_back(stack, draft.old.earlier_releases(stack))
        self._number, target = entry["number"], (earlier or ways_back(stack, stack.releases[1:]))[0]
        self.verdict = LateRollback(
            version=stack.current["version"], reason=reason, restored=target["version"], error=None
        )
        edit_stacks.restore(draft, stack, target)
        kept = [draft.new.stacks[stack.name].current, *(each for each in earlier if each is not target)]
        restored = replace(draft.new.stacks[stack.name], releases=kept, late_rollback=self.verdict)
        if target["number"] in (unproved := stack.watch.get("unproved", [])) and ways_back(restored, kept):
            restored = watched(draft, restored, unproved)
        draft.new.stacks[stack.name] = restored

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
