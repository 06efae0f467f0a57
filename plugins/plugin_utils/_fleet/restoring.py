"""Which of a device's stacks go back, and to what."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from . import text
from .progress import FAILING, Device
from .troubles import Info


def to_restore(info: Info, listed: Sequence[str], version: object) -> dict[str, Any]:
    """For tcr.fleet.rollback. `version` is a label, labels by stack, or empty for the one before."""
    stacks = {each["name"]: each["versions"] for each in info["stacks"] if not listed or each["name"] in listed}
    problem = ""
    if isinstance(version, Mapping):
        chosen = dict(version)
    elif version != "":
        chosen = {name: str(version) for name, versions in stacks.items() if str(version) in versions}
        problem = "" if chosen else f"No stack has the version {version}."
    else:
        chosen = dict.fromkeys(stacks, "")
        problem = "" if len(chosen) == 1 else "Without rollback_version, the device must have one stack to take back."
    kept = "; ".join(f"{name} has {', '.join(versions)}" for name, versions in stacks.items())
    return {
        "stacks": [{"name": name, "version": label} for name, label in chosen.items()],
        "problem": text.inert(f"{problem} Here, {kept or 'there is none'}.") if problem else "",
    }


def to_take_back(device: Device) -> list[dict[str, str]]:
    """Those that the rollout has changed, last first. A label that has stayed the same cannot name the one before."""
    before = {each["name"]: each for each in device["before"]["stacks"]}
    changed = [each for each in device["now"]["stacks"] if each["number"] != before.get(each["name"], each)["number"]]
    labels = {each["name"]: before[each["name"]]["version"] for each in changed}
    return [
        {
            "name": each["name"],
            "version": labels[each["name"]]
            if labels[each["name"]] in set(each["versions"]) - {each["version"]}
            else "",
        }
        for each in reversed(changed)
    ]


def taken_back(device: Device, restored: Info) -> Device:
    items = restored.get("results", [])
    if stuck := [item for item in items if item.get("failed") or item.get("unreachable")]:
        return {**device, "why": f"{device['why']} It could not be taken back: {text.inert(stuck[0].get('msg'))}"}
    is_new = {each["name"] for each in device["now"]["stacks"]} - {each["name"] for each in device["before"]["stacks"]}
    if is_new and device["result"] == FAILING:
        return {**device, "why": f"{device['why']} {', '.join(sorted(is_new))} has no earlier release to go back to."}
    is_back = items or any(
        each["late_rollback"] and not each["late_rollback"]["error"] for each in device["now"]["stacks"]
    )
    return {**device, "result": "rolled back", "restarts": {}} if is_back and device["result"] == FAILING else device
