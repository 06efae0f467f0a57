"""`log_options`."""

from __future__ import annotations

from typing import Any

from ....host.errors import TcrError
from . import values

LOG_DEFAULTS = {"max_size": 512 << 10, "max_file": 2}
_SMALLEST_LOG = 1 << 10


def log_options(given: dict[Any, Any]) -> dict[str, int]:
    parsed = {}
    for key, value in given.items():
        name = str(key).replace("-", "_")
        if name not in LOG_DEFAULTS:
            raise TcrError(f"{key} is not supported", "The log options are max-size and max-file.")
        parsed[name] = values.size(value)
        if not (parsed[name] >= _SMALLEST_LOG if name == "max_size" else 1 <= parsed[name] <= 100):
            raise TcrError(f"{key} is out of range", "Give a max-size of at least 1k, and a max-file of 1 to 100.")
    return {name: value for name, value in sorted(parsed.items()) if value != LOG_DEFAULTS[name]}
