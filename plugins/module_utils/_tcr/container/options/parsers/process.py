"""The options for a container's process: `user`, `scripts`, `stop_signal` and `handoff_init`."""

from __future__ import annotations

import re
from typing import Any

from ....host import names, signals
from ....host.errors import TcrError
from . import values


def user(value: str) -> str | None:
    if value and not re.fullmatch(r"[^:\s\0]*(:[^:\s\0]*)?", value):
        raise TcrError(f"{value!r} is not a user", "Write it as name, uid, name:group or uid:gid.")
    return value or None


def scripts(mapping: dict[Any, Any]) -> dict[str, str]:
    return {names.checked("script", name): text for name, text in values.texts(mapping).items()}


def stop_signal(value: object) -> int:
    return signals.number(value)


def handoff_init(value: str) -> str:
    return value if value == "auto" else values.path(value)
