"""`files` and `secrets`. No error shows a secret."""

from __future__ import annotations

import re
from typing import Any, Callable

from ....host.errors import TcrError
from . import values

_LARGEST_SECRETS = 512 << 10  # they are in the container's record, which every task reads


def _mode(value: object) -> str:
    """YAML reads 0644 as 420, which is fine, and 644 as another mode altogether."""
    if isinstance(value, str) and re.fullmatch(r"(0o?)?[0-7]{3}", value):
        return f"{int(value, 8):04o}"
    problem = "is not a mode from 0000 to 0777"
    if isinstance(value, int) and not isinstance(value, bool):
        if 0 <= value <= 0o777 and not re.fullmatch(r"[4-7][04-7]{2}", str(value)):
            return f"{value:04o}"
        problem = "is a decimal number to YAML"
    raise TcrError(f"mode: {value!r} {problem}", 'Write it in quotes, like "0640".')


def _owner(value: object) -> str:
    if not re.fullmatch(r"[^\s:]+", name := values.text(value, "owner or group")):
        raise TcrError(f"{name!r} is not a user or a group", "Give one name or number in `owner`, and one in `group`.")
    return name


def _dest(given: str) -> str:
    dest = values.path(given)
    if dest == "/" or f"{dest}/".startswith(("/proc/", "/sys/")):
        raise TcrError(f"nothing can be put at {dest}", "Choose another `dest`.")
    return dest


def _attributes(given: dict[str, Any]) -> dict[str, Any]:
    parsers: dict[str, Callable[[Any], str]] = {"dest": _dest, "mode": _mode, "owner": _owner, "group": _owner}
    return {key: parse(given[key]) for key, parse in parsers.items() if given.get(key) not in (None, "")}


def _entry(given: dict[str, Any]) -> dict[str, Any]:
    """The action plugin has read `content` or `src`, and left the SHA-256 of their listing as `content`."""
    dest = _dest(given["dest"])
    if not re.fullmatch(r"[0-9a-f]{64}", str(given.get("content"))):
        raise TcrError(f"the controller has not read {dest}", "Write each container as a mapping, and not as text.")
    return {"dest": dest, "sha256": given["content"], **_attributes(given)}


def files(items: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return sorted(map(_entry, items), key=lambda each: each["dest"])


def secrets(mapping: dict[Any, Any]) -> dict[str, str]:
    if not all(re.fullmatch(r"\w[\w.-]{0,127}", str(name), re.ASCII) for name in mapping):
        raise TcrError(
            "a name is not that of a file", "Use letters, digits, '_', '.' and '-', as in `db_password: value`."
        )
    for position, value in enumerate(mapping.values(), start=1):  # a name with no value may be the secret itself
        if values.text(value, f"value {position}") != value:  # YAML makes 5349 of 012345, and no diff would show it
            raise TcrError(f"value {position} is a number to YAML", "Put it in quotes, or add `| string`.")
    parsed = values.texts(mapping)
    if sum(len(value.encode()) for value in parsed.values()) > _LARGEST_SECRETS:
        raise TcrError("together they are over 512 KiB", 'Give the large ones as `files`, with `mode: "0400"`.')
    return parsed


def secret_options(items: list[dict[str, Any]]) -> dict[str, dict[str, Any]]:
    parsed = {each["name"]: {**_attributes(each), **({"base64": True} if each.get("base64") else {})} for each in items}
    if len(parsed) < len(items):
        raise TcrError("a secret is listed twice", "Keep one of the two.")
    return dict(sorted(parsed.items()))
