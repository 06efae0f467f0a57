"""`env` and `env_file`. No error shows a value."""

from __future__ import annotations

import re
from typing import Any

from ....host.errors import TcrError
from . import values
from .text_files import read_lines


def env(mapping: dict[Any, Any]) -> dict[str, str]:
    return values.texts(mapping)


def env_file(value: object, warnings: list[str]) -> dict[str, str]:
    """As docker_container reads one: quotes and `#` after the `=` are part of the value. Errors show no value."""
    found = {}
    for path in value if isinstance(value, list) else [value]:
        if re.match(r"[^/]*(=|: )|.*\n", values.text(path, "the path")):
            raise TcrError("it takes the path of a file, and not its content", "Give variables in `env`.")
        for number, line in enumerate(read_lines(str(path)), start=1):
            entry = line.strip()
            if not entry or entry.startswith("#"):
                continue
            key, equals, text = entry.partition("=")
            if not equals or not re.fullmatch(r"[^\s\"']+", key) or not key.isprintable() or "\0" in text:
                raise TcrError(
                    f"line {number} of {path} is not KEY=value", "Use no `export`, and no space or quote in the key."
                )
            if re.search(r"""^(["']).*\1$|\s#""", text):
                warnings.append(
                    f"Line {number} of {path}: as in Docker, quotes and `#` are part of the value of {key}."
                )
            found[key] = text
    return found
