"""The names that users give to containers, networks, volumes, stacks and snapshots."""

from __future__ import annotations

import re

from .errors import TcrError

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,127}")


def checked(kind: str, name: object) -> str:
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        shown = "a mapping" if str(name).startswith("{") else repr(name)  # a slip in indentation, with all below it
        raise TcrError(
            f"{shown} is not a valid {kind} name",
            "Use up to 128 letters, digits, '_', '.' and '-', beginning with a letter or digit.",
        )
    return name
