"""The containers whose namespaces another one joins. Each of their runs has new ones, so it has to follow."""

from __future__ import annotations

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
    return not all(map(processes.is_alive, status.get("joined", {}).values()))
