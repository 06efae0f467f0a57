"""What is wrong with a device's containers now, by what tcr_info says."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

Info = Mapping[str, Any]


def is_crash(event: Info) -> bool:
    return event["type"] == "oom" or (event["type"] == "exit" and event["exit_code"] != 0)


def restarted(count: int) -> str:
    return f"restarted {count} time{'s' if count > 1 else ''}"


def of_container(container: Info, must_run: bool) -> str | None:
    """One that is stopped outside a stack may be meant to be, and so may one that starts again after exit code 0."""
    if container["waiting"] or container["halted"]:
        return "waiting" if container["waiting"] else "halted"
    if container["health"] == "unhealthy":
        return "unhealthy"
    if container["status"] == "restarting" and container["exit_code"] != 0:
        return "restarting"
    if container["crashing"]:
        return restarted(container["restarts"])
    if must_run and container["status"] != "running":
        return "out of memory" if container["oom_killed"] else container["status"]
    return None


def of_stack(stack: Info, containers: Sequence[Info]) -> list[str]:
    own = {
        each["name"]: of_container(each, each["name"] in stack["down"])
        for each in containers
        if each["stack"] == stack["name"]
    }
    found = [f"{name} {trouble}" for name, trouble in own.items() if trouble]
    found += [f"{name} missing" for name in stack["down"] if name not in own]
    if late := stack["late_rollback"]:
        found.append(f"{stack['name']} {'could not go back' if late['error'] else 'went back by itself'}")
    return found


def when_fine(containers: Sequence[Info]) -> str | None:
    checks = {each["health"] for each in containers} - {None}
    if checks:
        return "starting" if "starting" in checks else "healthy"
    return "running" if any(each["status"] == "running" for each in containers) else "stopped" if containers else None
