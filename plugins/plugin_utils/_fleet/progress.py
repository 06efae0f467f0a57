"""One device's way through a rollout. Each function takes what is known of it, and a task's result."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from typing import TypedDict

from . import text, troubles
from .troubles import Info

NOT_REACHED, UPDATED, FAILED, FAILING, LOST = "not reached", "updated", "failed", "failing", "lost"


class Device(TypedDict):
    name: str
    result: str
    why: str
    before: Info
    now: Info  # the last that it said
    stacks: list[str] | None  # that the rollout is about
    images: str  # that it is to run, with its platform
    specs: str  # likewise, with all options
    is_touched: bool
    has_changed: bool
    is_canary: bool
    batch: int
    is_updated: bool  # it has answered every task of its update
    baseline: dict[str, Info]  # by container id: its restarts and its start, at its update


class Batch(TypedDict):
    devices: list[str]
    canaries: list[str]
    number: int  # among the sizes
    stop: str  # why there will be no more
    silent: list[str]  # canaries


def _trimmed(info: Info) -> Info:
    """Hundreds of these are passed about."""
    keys: tuple[str, ...] = (
        "id",
        "name",
        "stack",
        "image",
        "image_id",
        "status",
        "health",
        "restarts",
        "waiting",
        "halted",
    )
    keys += ("oom_killed", "exit_code", "crashing")
    crashes = {each["id"]: each for each in info.get("events", ()) if troubles.is_crash(each)}
    containers = [
        {**{key: each[key] for key in keys}, "crash": crashes.get(each["id"])}
        for each in info.get("containers", ())
        if each["stack"]
    ]
    return {
        "containers": containers,
        "stacks": list(info.get("stacks", ())),
        "platform": info.get("device", {}).get("platform"),
    }


def _items(results: Sequence[Info]) -> list[Info]:
    return [item for result in results for item in result.get("results", [result])]


def _message(result: Info) -> str:
    cause = next((item for item in _items([result]) if item.get("failed") or item.get("unreachable")), result)
    said = str(cause.get("msg", "")).replace("Its last output:", "Its output is above.").replace(":\n", ": ")
    return text.inert(said.partition("\n")[0])


def met(name: str, info: Info, has_work: object) -> Device:
    result = "offline" if info.get("unreachable") else FAILED if info.get("failed") else NOT_REACHED
    return {
        "name": name,
        "result": result if str(has_work) == "True" or result == "offline" else "no stacks",
        "why": _message(info),
        "before": _trimmed(info),
        "now": _trimmed(info),
        "stacks": None,
        "images": "",
        "specs": "",
        "is_touched": False,
        "has_changed": False,
        "is_canary": False,
        "batch": -1,
        "is_updated": False,
        "baseline": {},
    }


def previewed(device: Device, results: Sequence[Info]) -> Device:
    items = _items(results)
    if any(item.get("unreachable") for item in items):
        return {**device, "result": "offline"}
    members = [each for item in items for each in item.get("containers", ())]
    images = [
        device["before"]["platform"],
        [(item["image"] or {}).get("id") for item in items if "image" in item],
        [[each["image"], each["image_id"], each["status"] in ("running", "restarting")] for each in members],
    ]
    has_work = any(item.get("changed") or item.get("late_rollback") for item in items)
    return {
        **device,
        "result": NOT_REACHED if has_work else "unchanged",
        "stacks": sorted({each["stack"] for each in members}),
        "images": f"images {json.dumps(images)}",
        "specs": f"specs {json.dumps([images, [item.get('digest') for item in items]])}",
    }


def _touched(device: Device, batch: Batch) -> Device:
    return {**device, "is_touched": True, "is_canary": device["name"] in batch["canaries"], "batch": batch["number"]}


def updated(device: Device, batch: Batch, results: Sequence[Info]) -> Device:
    items = _items(results)
    members = [each for item in items for each in item.get("containers", ())]
    is_silent = any(item.get("unreachable") for item in items)
    return {
        **_touched(device, batch),
        "result": LOST if is_silent else UPDATED,
        "has_changed": any(item.get("changed") for item in items),
        "stacks": device["stacks"] if is_silent else sorted({each["stack"] for each in members}),
        "is_updated": not is_silent,
        "baseline": {each["id"]: {key: each[key] for key in ("restarts", "started_at")} for each in members},
    }


def failed(device: Device, batch: Batch, result: Info) -> Device:
    return {**_touched(device, batch), "result": FAILED, "why": f"Its update failed: {_message(result)}"}


def _own_stacks(device: Device, info: Info) -> list[Info]:
    return [each for each in info["stacks"] if device["stacks"] is None or each["name"] in device["stacks"]]


def _troubles(device: Device, info: Info) -> Iterator[str]:
    for stack in _own_stacks(device, info):
        yield from troubles.of_stack(stack, info["containers"])
    may_exit = {name for stack in info["stacks"] for name in stack["may_exit"]}
    for each in info["containers"]:
        if (then := device["baseline"].get(each["id"])) and each["status"] == "running" and not each["crashing"]:
            restarts = each["restarts"] - then["restarts"]
            if restarts > 0 and each["name"] not in may_exit:
                yield f"{each['name']} {troubles.restarted(restarts)}"
            elif each["crash"] and each["crash"]["time"] > (then["started_at"] or "~"):  # a reboot resets `restarts`
                yield f"{each['name']} {each['crash']['message']}"


def is_well(device: Device) -> bool:
    return not any(_troubles(device, device["now"]))


def _new_troubles(device: Device, now: Info) -> list[str]:
    """What a container had before, and has not been replaced since, says nothing of this release."""
    ids = {each["id"] for each in now["containers"]}
    kept = {
        each["name"] for each in device["before"]["containers"] if each["id"] in ids and each["health"] == "unhealthy"
    }
    return [each for each in _troubles(device, now) if each not in {f"{name} unhealthy" for name in kept}]


def seen(device: Device, info: Info) -> Device:
    is_watched = device["result"] in (UPDATED, LOST)
    if info.get("unreachable"):
        return {**device, "result": LOST if is_watched else device["result"]}
    if info.get("failed"):
        return (
            {**device, "result": FAILING, "why": f"It no longer answers tasks: {_message(info)}"}
            if is_watched
            else device
        )
    device = {**device, "now": _trimmed(info)}
    if is_watched and (found := _new_troubles(device, device["now"])):
        return {
            **device,
            "result": FAILING,
            "why": text.inert(f"After its update: {', '.join(found)}. See `tcr events`."),
        }
    is_back = device["result"] == LOST and device["is_updated"]
    return {**device, "result": UPDATED} if is_back else device


def concluded(device: Device, last: Batch, is_check_mode: bool) -> Device:
    """A row that shows trouble fails the run, whatever its cause."""
    if device["name"] in last["silent"]:
        return {**device, "result": FAILED, "why": f"It has gone silent since its update began. {last['stop']}"}
    if is_check_mode and device["result"] == UPDATED and device["has_changed"]:
        return {**device, "result": "would update"}
    if device["result"] in (UPDATED, "unchanged") and (found := list(_troubles(device, device["now"]))):
        return {**device, "result": FAILING, "why": text.inert(f"It had this before the rollout: {', '.join(found)}.")}
    if device["result"] == UPDATED and not device["has_changed"]:
        return {**device, "result": "unchanged"}
    return {**device, "why": f"{device['why']} {last['stop']}".strip()}


def is_labelled(stack: Info) -> bool:
    return not stack["version"].startswith(stack["digest"])


def _version(stack: Info, containers: Sequence[Info]) -> str:
    images = (
        f"{each['image']} ({(each['image_id'] or '?')[:8]})" for each in containers if each["stack"] == stack["name"]
    )
    label = f"{stack['name']} {stack['version']}: " if is_labelled(stack) else ""
    return label + ", ".join(dict.fromkeys(images))


def table(fleet: Sequence[Device]) -> list[str]:
    def row(device: Device) -> list[object]:
        now = device["now"] if device["result"] != LOST else _trimmed({})
        stacks = _own_stacks(device, now)
        containers = [each for each in now["containers"] if each["stack"] in {stack["name"] for stack in stacks}]
        health = ", ".join(_troubles(device, now)) or troubles.when_fine(containers)
        return [device["name"], device["result"], "; ".join(_version(each, containers) for each in stacks), health]

    return text.table(["DEVICE", "RESULT", "VERSION", "HEALTH"], map(row, fleet))
