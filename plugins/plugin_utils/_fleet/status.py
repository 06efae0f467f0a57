"""A device as tcr.fleet.status shows it. The JSON report holds these summaries, so their keys are an interface."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from . import text, troubles
from .troubles import Info

Summary = dict[str, Any]

STATES = ("failing", "offline", "warning", "ok")  # trouble first
_LITTLE_DISK = 20 << 20
_OF_A_CONTAINER = (
    *("name", "stack", "image", "status", "health", "restarts", "exit_code", "oom_killed"),
    *("started_at", "finished_at", "waiting", "stats"),
)


def _is_trouble(event: Info) -> bool:
    is_unhealthy = event["type"] == "health" and "unhealthy" in event["message"]
    return troubles.is_crash(event) or event["type"] == "rollback" or is_unhealthy


def _last_trouble(events: Sequence[Info]) -> str | None:
    for event in filter(_is_trouble, reversed(events)):
        repeats = f" ({event['count']} times)" if event["count"] > 1 else ""
        subject = event["container"] or event["stack"]
        return " ".join(filter(None, (event["time"], subject, event["message"] + repeats)))
    return None


def _row(name: str | None, version: str | None, found: list[str], info: Info) -> Summary:
    containers = [each for each in info["containers"] if each["stack"] == name]
    return {
        "name": name,
        "version": version,
        "health": ", ".join(found) or troubles.when_fine(containers),
        "troubles": found,
        "restarts": sum(each["restarts"] for each in containers),
        "memory_bytes": sum(each["stats"]["memory_bytes"] or 0 for each in containers),
        "last_trouble": _last_trouble([each for each in info["events"] if each["stack"] == name]),
    }


def _has_died(container: Info, events: Sequence[Info]) -> bool:
    endings = [each for each in events if each["id"] == container["id"] and each["type"] in ("stop", "exit", "oom")]
    return bool(endings) and _is_trouble(endings[-1])


def _stacks(info: Info) -> Iterator[Summary]:
    """Containers outside any stack are one with no name."""
    for stack in info["stacks"]:
        yield _row(stack["name"], stack["version"], troubles.of_stack(stack, info["containers"]), info)
    if loose := [each for each in info["containers"] if not each["stack"]]:
        found = {each["name"]: troubles.of_container(each, _has_died(each, info["events"])) for each in loose}
        yield _row(None, None, [f"{name} {trouble}" for name, trouble in found.items() if trouble], info)


def summary(name: str, info: Info) -> Summary:
    blank: Summary = {"name": name, "platform": None, "free_bytes": None, "memory_bytes": None}
    blank |= {"available_memory_bytes": None, "stacks": [], "containers": [], "events": []}
    if "device" not in info:
        said = str(info.get("msg", "")).strip()[-300:]
        return {**blank, "state": "offline" if info.get("unreachable") else "failing", "troubles": [said]}
    device, stacks = info["device"], list(_stacks(info))
    found = [trouble for stack in stacks for trouble in stack["troubles"]]
    may_exit = {name for stack in info["stacks"] for name in stack["may_exit"]}
    restarted = (
        each for each in info["containers"] if each["restarts"] and (each["exit_code"] or each["name"] not in may_exit)
    )
    notes = [f"{each['name']} has restarted {each['restarts']} times" for each in restarted]
    notes += [f"the record {each} is damaged" for each in device["damaged_records"]]
    notes += [f"only {size(device['free_bytes'])} of disk is free"] if device["free_bytes"] < _LITTLE_DISK else []
    return {
        **{key: device.get(key, value) for key, value in blank.items()},
        "state": "failing" if found else "warning" if notes else "ok",
        "troubles": found + notes,
        "stacks": stacks,
        "containers": [{key: each[key] for key in _OF_A_CONTAINER} for each in info["containers"]],
        "events": [{**each, "is_trouble": _is_trouble(each)} for each in info["events"]],
    }


def size(count: float | None) -> str | None:
    return None if count is None else f"{count / 1e9:.1f} GB" if count >= 1e9 else f"{count / 1e6:.1f} MB"


def in_order(fleet: Sequence[Summary]) -> list[Summary]:
    return sorted(fleet, key=lambda each: STATES.index(each["state"]))


def _rows(device: Summary) -> Iterator[list[object]]:
    free = size(device["free_bytes"])
    for stack in device["stacks"]:
        cells = [stack[key] for key in ("name", "version", "health", "restarts")]
        yield [device["name"], *cells, size(stack["memory_bytes"]), free, (stack["last_trouble"] or "")[:120]]
    if not device["stacks"]:
        health = "empty" if device["platform"] else "offline" if device["state"] == "offline" else "no answer"
        last = _last_trouble(device["events"]) if device["platform"] else device["troubles"][0]
        yield [device["name"], None, None, health, None, None, free, (last or "")[:120]]


def table(fleet: Sequence[Summary]) -> list[str]:
    headings = ["DEVICE", "STACK", "VERSION", "HEALTH", "RESTARTS", "MEMORY", "FREE DISK", "LAST TROUBLE"]
    return text.table(headings, (row for device in in_order(fleet) for row in _rows(device)))
