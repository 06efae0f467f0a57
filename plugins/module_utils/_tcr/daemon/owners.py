"""The containers whose namespaces another one joins. Each of their runs has new ones, so it has to follow."""

from __future__ import annotations

import os

from ..host import processes
from . import protocol

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .messages import Settings, Status


def running(settings: Settings) -> dict[str, processes.Identity]:
    """By the kind of namespace."""
    found = {kind: protocol.read_status(each["id"]) for kind, each in settings.get("owners", {}).items()}
    return {
        kind: status["process"]
        for kind, status in found.items()
        if status["phase"] == protocol.RUNNING and processes.is_alive(status["process"])
    }


def why_not_yet(settings: Settings, joined: dict[str, processes.Identity]) -> str | None:
    absent = ((kind, each) for kind, each in settings.get("owners", {}).items() if kind not in joined)
    return next((f"it waits for {each['name']}, whose {kind} namespace it joins" for kind, each in absent), None)


def have_left(status: Status) -> bool:
    """A PID 1 that is ending lets go of its namespaces, and then waits for all that were among its processes."""
    joined = status.get("joined", {}).values()
    return not all(each and processes.is_alive(each) and os.path.exists(f"/proc/{each[0]}/ns/net") for each in joined)
