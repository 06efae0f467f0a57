"""The commands that only look."""

from __future__ import annotations

import sys
from argparse import Namespace
from typing import Any

from ..container.options.parsers import values
from ..daemon import journal
from ..engine import state
from ..engine.draft import Context
from ..host.errors import TcrError
from ..operations import tcr_info
from . import output


def _info(names: list[str] | None = None) -> dict[str, Any]:
    found = tcr_info.run({"name": names}, Context())
    output.complain(found["warnings"])
    return found


def _megabytes(size: int | None) -> str | None:
    return None if size is None else f"{size / 1e6:.1f} MB"


def _status(container: dict[str, Any]) -> str:
    if container["waiting"]:
        return f"waiting ({container['waiting']})"
    if container["completed"] and container["status"] == "stopped" and container["exit_code"] == 0:
        return "completed"
    notes = [container["health"], "paused" if container["paused"] else None, "halted" if container["halted"] else None]
    if container["status"] != "running" and container["exit_code"] is not None:
        notes += [f"exit {container['exit_code']}", "out of memory" if container["oom_killed"] else None]
    return container["status"] + (f" ({', '.join(filter(None, notes))})" if any(notes) else "")


def _show(arguments: Namespace, listed: list[dict[str, Any]], columns: dict[str, Any]) -> None:
    """A column is a key, or a function of the object."""
    if arguments.json:
        output.as_json(listed)
    else:
        output.table(
            list(columns),
            ([cell(each) if callable(cell) else each[cell] for cell in columns.values()] for each in listed),
        )


def containers(arguments: Namespace) -> None:
    listed = [each for each in _info()["containers"] if arguments.all or each["status"] in ("running", "restarting")]
    columns = {"NAME": "name", "ID": "id", "IMAGE": "image", "STATUS": _status, "RESTARTS": "restarts", "IP": "ip"}
    _show(arguments, listed, {**columns, "PORTS": lambda each: " ".join(each["ports"])})


def images(arguments: Namespace) -> None:
    columns = {"NAME": lambda each: " ".join(each["tags"]) or f"{each['name']} (untagged)", "ID": "id", "ARCH": "arch"}
    _show(arguments, _info()["images"], {**columns, "SIZE": lambda each: _megabytes(each["size"])})


def networks(arguments: Namespace) -> None:
    keys = ("name", "subnet", "gateway", "subnet6", "bridge")
    _show(arguments, _info()["networks"], {key.upper(): key for key in keys})


def volumes(arguments: Namespace) -> None:
    columns = {"NAME": "name", "CONTAINERS": lambda each: " ".join(each["containers"]), "PATH": "path"}
    _show(arguments, _info()["volumes"], columns)


def _stack_notes(stack: dict[str, Any]) -> str:
    notes = {
        "watched": stack["watched"],
        "modified": stack["modified"],
        "rolled back by itself": stack["late_rollback"],
    }
    return ", ".join(note for note, applies in notes.items() if applies)


def stacks(arguments: Namespace) -> None:
    columns = {"NAME": "name", "VERSION": "version", "CONTAINERS": lambda each: " ".join(each["containers"])}
    _show(arguments, _info()["stacks"], {**columns, "NOTES": _stack_notes})


def history(arguments: Namespace) -> None:
    records = state.load()
    stack = records.stack(arguments.stack)
    if stack is None:
        raise TcrError(f"Stack {arguments.stack} does not exist", "`tcr stack ls` lists those that do.")
    listed = [
        {
            "version": release["version"],
            "current": release is stack.current,
            "images": {member["name"]: member["image_name"] for member in release["members"]},
        }
        for release in (stack.current, *records.earlier_releases(stack))
    ]
    columns = {
        "VERSION": "version",
        "CURRENT": lambda each: "yes" if each["current"] else "",
        "IMAGES": lambda each: " ".join(f"{name}={image}" for name, image in each["images"].items()),
    }
    _show(arguments, listed, columns)


def inspect(arguments: Namespace) -> None:
    records = state.load()
    output.as_json(_info([records.container(name).name for name in arguments.containers])["containers"])


def _event(event: dict[str, Any]) -> str:
    repeats = f" ({event['count']} times since {event['first_time']})" if event["count"] > 1 else ""
    return event["message"] + repeats


def events(arguments: Namespace) -> None:
    count = sys.maxsize if arguments.tail is None else values.count(arguments.tail)
    columns = {"TIME": "time", "TYPE": "type", "STACK": "stack", "CONTAINER": "container", "WHAT": _event}
    known = {each.get(key) for each in journal.read() for key in ("container", "id", "stack")}
    if unknown := sorted(set(arguments.containers) - known - set(state.load().containers)):
        raise TcrError(f"The journal has no container or stack {unknown[0]}", "`tcr events` lists all that it has.")
    _show(arguments, tcr_info.events(count, arguments.containers), columns)


def stats(arguments: Namespace) -> None:
    records = state.load()
    found = tcr_info.run(
        {"name": [records.container(name).name for name in arguments.containers], "stats": True}, Context()
    )
    columns = {
        "NAME": "name",
        "MEMORY": lambda each: _megabytes(each["memory_bytes"]),
        "CPU SECONDS": "cpu_seconds",
        "PIDS": "pids",
        "LAYER": lambda each: _megabytes(each["layer_bytes"]),
    }
    _show(arguments, [{"name": each["name"], **each["stats"]} for each in found["containers"]], columns)
