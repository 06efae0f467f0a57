"""The options by which a container uses what is the device's or another container's."""

from __future__ import annotations

from ....host import names
from ....host.errors import TcrError
from ..spec import JOINED

SHAREABLE = "shareable"


def joined(value: str) -> str:
    return JOINED + names.checked("container", value.removeprefix(JOINED))


def _mode(value: str, *words: str) -> str | None:
    if value not in ("private", *words):
        raise TcrError(f"{value!r} is not a mode", f"Use private or {' or '.join(words)}.")
    return None if value == "private" else value


def host_or_private(value: str) -> str | None:
    return _mode(value, "host")


def pid_mode(value: str) -> str | None:
    return joined(value) if value.startswith(JOINED) else _mode(value, "host", f"{JOINED}NAME")


def ipc_mode(value: str) -> str | None:
    return joined(value) if value.startswith(JOINED) else _mode(value, SHAREABLE, "host", f"{JOINED}NAME")


def lenders(items: list[str]) -> list[str]:
    """In their order, since of two mounts on one target the later counts."""
    parsed = []
    for item in items:
        name, _colon, access = item.partition(":")
        if access not in ("", "ro", "rw"):
            raise TcrError(f"{item!r} is not a container and its access", "Write it as NAME or NAME:ro.")
        parsed.append(names.checked("container", name) + (":ro" if access == "ro" else ""))
    return list(dict.fromkeys(parsed))
