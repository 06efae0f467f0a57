"""Parsers for the plain kinds of value. Each gives one JSON form for all spellings, or says what is wrong."""

from __future__ import annotations

import math
import os
import posixpath
import re
import shlex
from typing import Any

from ....host.errors import TcrError

_BYTES = {"": 0, "k": 10, "m": 20, "g": 30, "t": 40, "p": 50}
_SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1, "m": 60, "h": 3600}
_NUMBER = r"[0-9]{1,19}(?:\.[0-9]+)?"
_LARGEST_START = 2_000_000
_LARGEST_NUMBER = (1 << 63) - 1


def text(value: object, what: str) -> str:
    """YAML has already turned `yes` into True and 1.10 into 1.1, and what the user wrote cannot be had back."""
    if isinstance(value, bool) or not isinstance(value, (str, int)):
        kind = {bool: "a boolean", float: "a number with a fraction", type(None): "empty"}.get(type(value), "not text")
        raise TcrError(f"{what} is {kind} to YAML", "Put the value in quotes.")
    if "\0" in str(value):
        raise TcrError(f"{what} holds a NUL character", "Remove it.")
    if re.search("[\ud800-\udfff]", str(value)):
        raise TcrError(f"{what} is not valid UTF-8", "Encode it, for example with base64.")
    return str(value)


def texts(mapping: dict[Any, Any]) -> dict[str, str]:
    """A key is named only once it is known to hold no value."""
    if any(key == "" or "=" in str(key) for key in mapping):
        raise TcrError("a key is empty or holds '='", "Write each entry as KEY: value.")
    named = {key: str(key).split(" ", 1)[0].split(":", 1)[0] for key in mapping}
    return dict(
        sorted((text(key, "a key"), text(value, f"the value of {named[key]}")) for key, value in mapping.items())
    )


def require_executable(command: list[str], env: dict[str, str]) -> None:
    """The kernel's limits on what a program can be started with."""
    sizes = {f"env: {key}": len(f"{key}={value}".encode()) for key, value in env.items()}
    sizes |= {f"argument {position}": len(item.encode()) for position, item in enumerate(command)}
    longest, remedy = 32 * os.sysconf("SC_PAGE_SIZE"), "Put it in a file, and mount that."
    for what, length in sizes.items():
        if length >= longest:
            raise TcrError(f"{what[:100]} takes {length} bytes, and Linux passes on less than {longest}", remedy)
    if sum(length + 9 for length in sizes.values()) > _LARGEST_START:  # each has a NUL and a pointer
        raise TcrError("env and the command together are over 2 MB, which Linux does not pass on", remedy)


def argv(value: object) -> list[str]:
    if isinstance(value, (list, tuple)):
        items = [text(item, f"item {position}") for position, item in enumerate(value, start=1)]
        return [] if items == [""] else items
    try:
        return shlex.split(text(value, "the value"))
    except ValueError as error:
        raise TcrError(f"it cannot be split into arguments ({error})", "Fix the quotes, or give a list.") from None


def words(items: list[Any]) -> list[str]:
    return sorted({text(item, repr(item)).strip() for item in items})


def path(value: str) -> str:
    if not text(value, "the path").startswith("/"):
        raise TcrError(f"{value!r} is not an absolute path", "Begin it with /.")
    return posixpath.normpath("/" + value.lstrip("/"))


def size(value: object) -> int:
    found = re.fullmatch(rf"({_NUMBER})\s*(?:([kmgtp])i?)?b?", str(value).strip().lower())
    if not found:
        raise TcrError(f"{value!r} is not a size", "Write it like 512k, 64m or 1g.")
    return count(int(float(found[1]) * (1 << _BYTES[found[2] or ""])))


def duration(value: object) -> float:
    spelt = str(value).strip().lower()
    if re.fullmatch(_NUMBER, spelt):
        return float(spelt)
    part = rf"({_NUMBER})(ns|us|ms|s|m|h)"
    if not re.fullmatch(f"(?:{part})+", spelt):
        raise TcrError(f"{value!r} is not a duration", "Write it like 500ms, 30s or 1m30s.")
    return round(sum(float(number) * _SECONDS[unit] for number, unit in re.findall(part, spelt)), 6)


def count(value: float) -> Any:
    if value < 0:
        raise TcrError(f"{value} is negative", "Give 0 or more.")
    if value > _LARGEST_NUMBER or math.isnan(value):
        raise TcrError(f"{value} is out of range", "Give a smaller number.")
    return value


def limit(value: int) -> int | None:
    """0 and -1 mean no limit."""
    return None if value in (0, -1) else count(value)
