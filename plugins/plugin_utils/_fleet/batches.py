"""Which devices a rollout updates next, and when it stops."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import Any

from .progress import FAILED, FAILING, LOST, NOT_REACHED, UPDATED, Batch, Device, is_well

Settings = Mapping[str, Any]


def mistake(settings: Settings) -> str:
    if not re.fullmatch(r"[^\w.%]*([0-9]+%?([^\w.%]+|$))+", str(settings["batches"])):
        return f"rollout_batches is {settings['batches']}. Give whole numbers or percentages, as in 1,10,25%."
    for key in ("soak", "max_failed"):
        if not re.fullmatch(r"[0-9]+", str(settings[key])):
            return f"rollout_{key} is {settings[key]}. Give a whole number, 0 or more."
    return ""


def _sizes(fleet: Sequence[Device], settings: Settings) -> list[int]:
    """As Ansible's `serial` reads them: the last one repeats, and 0 is all."""
    total = sum(each["result"] not in ("offline", "no stacks") for each in fleet)
    given = re.findall(r"(-?[0-9]+)(%?)", str(settings["batches"]))
    sizes = (max(1, total * int(number) // 100) if percent else int(number) for number, percent in given)
    return [size if size > 0 else max(1, total) for size in sizes]


def _releases(fleet: Sequence[Device]) -> dict[str, str]:
    """By device. Options that no other device shares, such as its id, do not make another release."""
    shared = Counter(each["specs"] for each in fleet)
    return {each["name"]: each["specs"] if shared[each["specs"]] > 1 else each["images"] for each in fleet}


def _size_after(updated: int, sizes: Sequence[int]) -> int:
    return next((size for size, total in zip(sizes, accumulate(sizes)) if total > updated), sizes[-1])


def _failed_before(fleet: Sequence[Device], releases: Mapping[str, str]) -> int:
    """Canaries of an earlier run: they have a release that others wait for, and none that has it is well."""
    holders = [each for each in fleet if each["result"] == "unchanged"]
    doubted = {releases[each["name"]] for each in fleet if each["result"] == NOT_REACHED}
    doubted -= {releases[each["name"]] for each in holders if is_well(each)}
    return sum(releases[each["name"]] in doubted for each in holders)


def next_batch(fleet: Sequence[Device], settings: Settings) -> Batch:
    """No device gets a release before a canary has run it, unless the first batch is asked to be larger."""
    sizes, releases = _sizes(fleet, settings), _releases(fleet)
    touched = [each for each in fleet if each["is_touched"]]
    proved = {releases[each["name"]] for each in touched if each["result"] == UPDATED}
    failing = sum(each["result"] in (FAILED, FAILING, "rolled back") for each in touched)
    failing += _failed_before(fleet, releases)
    silent = [
        each["name"]
        for each in touched
        if each["is_canary"] and each["result"] == LOST and releases[each["name"]] not in proved
    ]
    batch: Batch = {"devices": [], "canaries": [], "number": 0, "stop": "", "silent": silent}
    if silent:
        return {**batch, "stop": "The rollout has stopped, since a canary does not answer."}
    if failing > int(settings["max_failed"]):
        return {
            **batch,
            "stop": f"The rollout has stopped: {failing} failed, and rollout_max_failed is {settings['max_failed']}.",
        }
    waiting = [each["name"] for each in fleet if each["result"] == NOT_REACHED]
    good = sum(each["result"] == UPDATED for each in touched)
    firsts = {releases[name]: name for name in reversed(waiting) if releases[name] not in proved}
    canaries = [name for name in waiting if name in firsts.values()][: _size_after(good, sizes)]
    number = max((each["batch"] for each in touched), default=-1) + (not canaries or not touched)
    size = 0 if canaries and touched else sizes[min(number, len(sizes) - 1)]
    others = [name for name in waiting if name not in canaries][: max(0, size - len(canaries))]
    return {**batch, "devices": canaries + others, "canaries": canaries, "number": number}
