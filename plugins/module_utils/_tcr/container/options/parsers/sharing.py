"""The options by which a container uses what is the device's or another container's."""

from __future__ import annotations

from ....host import names
from ....host.errors import TcrError
from ..spec import JOINED

SHAREABLE = "shareable"


def joined(value: str) -> str:
    return JOINED + names.checked("container", value.removeprefix(JOINED))


def unless_private(value: str) -> str | None:
    return None if value == "private" else value


def _mode(value: str, *words: str) -> str | None:
    if value.startswith(JOINED):
        return joined(value)
    if value not in words:
        raise TcrError(f"{value!r} is not a mode", f"Use {', '.join(words)} or {JOINED}NAME.")
    return unless_private(value)


def pid_mode(value: str) -> str | None:
    return _mode(value, "private", "host")


def ipc_mode(value: str) -> str | None:
    return _mode(value, "private", SHAREABLE, "host")


def lenders(items: list[str]) -> list[str]:
    """In their order, since of two mounts on one target the later counts."""
    parsed = []
    for item in items:
        name, _colon, access = item.partition(":")
        if access not in ("", "ro", "rw"):
            raise TcrError(f"{item!r} is not a container and its access", "Write it as NAME or NAME:ro.")
        parsed.append(names.checked("container", name) + (":ro" if access == "ro" else ""))
    return list(dict.fromkeys(parsed))
