"""`healthcheck`."""

from __future__ import annotations

from typing import Any, Callable

from ....host.errors import TcrError
from ..docker_options import ADVICE
from . import values


def _health_test(test: object) -> list[str]:
    if not isinstance(test, list):
        return ["NONE"] if test == "NONE" else ["CMD-SHELL", values.text(test, "test")]
    command = values.argv(test)
    if command != ["NONE"] and (len(command) < 2 or command[0] not in ("CMD", "CMD-SHELL")):
        raise TcrError("test is not a command", 'Give a string, or a list that begins with "CMD" or "CMD-SHELL".')
    return command


def healthcheck(given: dict[str, Any]) -> dict[str, Any]:
    """What is left out, or 0, comes from the image."""
    given = dict(given)
    if given.pop("test_cli_compatible", None) is False and given.get("test") is None:
        raise TcrError("test_cli_compatible: false needs a test", ADVICE["healthcheck.test_cli_compatible"])
    parsers: dict[str, Callable[[Any], Any]] = {"test": _health_test, "retries": values.count}
    parsed = {key: parsers.get(key, values.duration)(value) for key, value in given.items() if value is not None}
    return {key: value for key, value in sorted(parsed.items()) if value}
