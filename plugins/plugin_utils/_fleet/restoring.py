"""Which of a device's stacks go back, and to what."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from . import text
from .progress import FAILING, NOT_REACHED, Device, is_labelled
from .troubles import Info

_REMEDY = "Name a version that `history` has kept, leave this device out with --limit, or roll the old one out again."


def _differences(stacks: Sequence[Info]) -> Iterator[str]:
    """Of one stack on all devices."""
    places = {
        (each["version"] if is_labelled(each) else each["digest"]) + " after going back" * each["restored"]
        for each in stacks
    }
    # The number in a label is the device's own.
    ways = {
        re.sub(r"~\d+$", "~", label)
        for each in stacks
        if is_labelled(each) and not each["restored"]
        for label in each["versions"][1:2]
    }
    if len(places) > 1:
        yield f"{stacks[0]['name']} is at {', '.join(sorted(places))}"
    elif len(ways) > 1:
        yield f"{stacks[0]['name']} would go to {', '.join(sorted(ways))}"


def disagreement(fleet: Sequence[Device]) -> str:
    """Without a version, each device takes one step back, which is right only if all stand at the same one."""
    by_name: dict[str, list[Info]] = {}
    for stack in (stack for each in fleet if each["result"] == NOT_REACHED for stack in each["before"]["stacks"]):
        by_name.setdefault(stack["name"], []).append(stack)
    mixed = "; ".join(found for stacks in by_name.values() for found in _differences(stacks))
    remedy = (
        "Give rollback_version, or choose some with --limit. With `-e rollback_version=`, each takes one step back."
    )
    return mixed and text.inert(f"The devices differ: {mixed}. {remedy}")


def to_restore(info: Info, listed: Sequence[str], version: object) -> dict[str, Any]:
    """For tcr.fleet.rollback. `version` is a label, labels by stack, or empty for the one before."""
    stacks = {each["name"]: each["versions"] for each in info["stacks"] if not listed or each["name"] in listed}
    problem = ""
    if isinstance(version, Mapping):
        chosen = dict(version)
        unknown = chosen.keys() - {each["name"] for each in info["stacks"]}
        problem = f"There is no stack {', '.join(sorted(unknown))}." if unknown else ""
    elif version != "":
        chosen = {name: str(version) for name, versions in stacks.items() if str(version) in versions}
        problem = "" if chosen else f"No stack has the version {version}."
    else:
        chosen = dict.fromkeys(stacks, "")
        problem = "" if len(chosen) == 1 else "Without rollback_version, the device must have one stack to take back."
    kept = "; ".join(f"{name} has {', '.join(versions)}" for name, versions in stacks.items())
    return {
        "stacks": [{"name": name, "version": label} for name, label in chosen.items()],
        "problem": text.inert(f"{problem} Here, {kept or 'there is none'}. {_REMEDY}") if problem else "",
    }


def _way_back(old: Info, new: Info) -> str | None:
    """The history has lost a release that was unwell when it was replaced. The one before that stands in."""
    label = old["version"] if old["version"] != new["version"] else f"{old['version']}~{old['number']}"
    if label in new["versions"]:
        return label
    if new["late_rollback"] and not new["late_rollback"]["error"]:
        return None
    return next(iter(new["versions"][1:]), label)


def to_take_back(device: Device) -> list[dict[str, str]]:
    """Those that the rollout has changed, last first."""
    before = {each["name"]: each for each in device["before"]["stacks"]}
    changed = [each for each in device["now"]["stacks"] if each["number"] != before.get(each["name"], each)["number"]]
    ways = {each["name"]: _way_back(before[each["name"]], each) for each in reversed(changed)}
    return [{"name": name, "version": version} for name, version in ways.items() if version]


def taken_back(device: Device, restored: Info) -> Device:
    items = restored.get("results", [])
    if stuck := [item for item in items if item.get("failed") or item.get("unreachable")]:
        return {**device, "why": f"{device['why']} It could not be taken back: {text.inert(stuck[0].get('msg'))}"}
    before, now = ({each["name"] for each in info["stacks"]} for info in (device["before"], device["now"]))
    if (alone := before ^ now) and device["result"] == FAILING:
        return {**device, "why": f"{device['why']} {', '.join(sorted(alone))} has no earlier release to go back to."}
    is_back = items or any(
        each["late_rollback"] and not each["late_rollback"]["error"] for each in device["now"]["stacks"]
    )
    return {**device, "result": "rolled back", "baseline": {}} if is_back and device["result"] == FAILING else device
