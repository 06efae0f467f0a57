"""The note in /run that has tcrd watch the stacks that are within their `rollback_window`."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING

from ..daemon import client, protocol
from ..host import files, paths
from .draft import Draft
from .releases import Stack
from .state import State

if TYPE_CHECKING:
    from ..daemon.messages import Watched

_SOON = 5.0  # after a boot: the power may have gone just as the device was to go back
TIME_TO_SETTLE = 10.0
_LEAST_PAUSE, _MOST_REVIEWS = 60.0, 10


def pause(stack: Stack) -> float:
    """Between reviews that only record how much of the window is left, which is all that a reboot has to go by."""
    return max(_LEAST_PAUSE, stack.rollback_window / _MOST_REVIEWS)


def next_review(stack: Stack) -> float:
    """In seconds from when its watch was recorded."""
    times = [stack.watch["left"], *stack.watch["suspects"].values()] if stack.watch else []
    return min([pause(stack), *(each for each in times if each > 0)])


def marks(state: State, name: str) -> dict[str, list[int]]:
    return {each.id: protocol.mark(protocol.read_status(each.id)) for each in state.stack_members(name)}


def write(watched: dict[str, Watched]) -> None:
    if watched == protocol.read_watched():
        return
    files.write_json(paths.WATCHED, watched) if watched else end()
    client.have_me_watched()


def end() -> None:
    files.remove(paths.WATCHED)


def excuse(ids: list[str]) -> None:
    """For a crash in the next moments."""
    watched, until = protocol.read_watched(), time.monotonic() + TIME_TO_SETTLE
    for entry in watched.values():
        entry["excused"] |= {each: until for each in ids if each in entry["marks"]}
    write(watched)


def follow(draft: Draft) -> None:
    """After a commit or a boot."""
    before, now = protocol.read_watched(), time.monotonic()
    watched: dict[str, Watched] = {}
    for name, stack in draft.new.stacks.items():
        if not stack.watch:
            continue
        number, current = stack.current["number"], marks(draft.new, name)
        if name in before and before[name]["number"] == number:
            known = before[name]["marks"]
            watched[name] = {**before[name], "marks": {key: known.get(key, mark) for key, mark in current.items()}}
        else:
            due = now + min(next_review(stack), _SOON if draft.unattended else float("inf"))
            watched[name] = {
                "number": number,
                "since": now,
                "due": due,
                "began": now,
                "has_booted": draft.unattended,
                "looked": now,
                "marks": current,
                "excused": {},
            }
    write(watched)
