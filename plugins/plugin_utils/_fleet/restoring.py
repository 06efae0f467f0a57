"""Which of a device's stacks go back, and to what."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any

from ansible.errors import AnsibleFilterError

from ...module_utils._tcr.host.errors import TcrError
from . import text
from .progress import FAILING, NOT_REACHED, Device, is_labelled
from .troubles import Info

_REMEDY = "Name a version that `history` has kept, leave this device out with --limit, or roll the old one out again."


def _name_of(item: Mapping[str, Any], inventory_dir: str) -> str:
    if name := item.get("name") or item.get("project_name"):
        return name
    from .. import _files  # slow, and every task that uses a filter would pay for it
    from .._compose import project, reading

    places = _files.beside_inventory(os.path.expanduser(item.get("project_src", ".")), inventory_dir)
    folder = os.path.abspath(next(filter(os.path.isdir, places), item.get("project_src", ".")))
    variables = {**os.environ, **{key: str(value) for key, value in item.get("variables", {}).items()}}
    try:
        return project.find(reading.Reading(folder), dict(item), variables).name
    except TcrError as error:
        raise AnsibleFilterError(f"A project has no `name` in deploy_stacks, and cannot be read: {error}") from None


def stack_names(listed: Sequence[Mapping[str, Any]], inventory_dir: str) -> list[str]:
    return [_name_of(item, inventory_dir) for item in listed]


def disagreement(fleet: Sequence[Device]) -> str:
    """Without a version, each device takes one step back, which is right only if all stand at the same one."""
    seen: dict[str, set[str]] = {}
    for info in (each["before"] for each in fleet if each["result"] == NOT_REACHED):
        for stack in info["stacks"]:
            images = sorted({each["image"] for each in info["containers"] if each["stack"] == stack["name"]})
            label = stack["version"] if is_labelled(stack) else "+".join(images)
            seen.setdefault(stack["name"], set()).add(label + " after going back" * stack["restored"])
    mixed = "; ".join(f"{name} is at {', '.join(sorted(found))}" for name, found in seen.items() if len(found) > 1)
    return mixed and text.inert(f"The devices differ: {mixed}. Give rollback_version, or choose some with --limit.")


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


def to_take_back(device: Device) -> list[dict[str, str]]:
    """Those that the rollout has changed, last first."""

    def label(old: Info, new: Info) -> str:
        return old["version"] if old["version"] != new["version"] else f"{old['version']}~{old['number']}"

    before = {each["name"]: each for each in device["before"]["stacks"]}
    changed = [each for each in device["now"]["stacks"] if each["number"] != before.get(each["name"], each)["number"]]
    return [{"name": each["name"], "version": label(before[each["name"]], each)} for each in reversed(changed)]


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
