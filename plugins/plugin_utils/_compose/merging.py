"""Laying one file over another, or a service over the one that it extends."""

from __future__ import annotations

from typing import Any

from .documents import RESET
from .reading import Key

_WHOLE = ("command", "entrypoint", "test", "config")  # `config` is that of a network's addresses


def merged(base: Any, over: Any, name: str = "") -> Any:
    """Mappings merge and lists are joined. What must be unique has been made a mapping by then."""
    if isinstance(base, list) and isinstance(over, list) and name not in _WHOLE:
        return base + [each for each in over if each not in base]
    if over is None and isinstance(base, (dict, list)) and name not in _WHOLE:
        return base
    if not isinstance(base, dict) or not isinstance(over, dict):
        return over
    if name == "logging" and over.get("driver") and base.get("driver") not in (None, over["driver"]):
        return over
    # A key of `over` takes the place of its namesake, so that an error names the later file.
    keys = {key: key for key in base} | {key: key for key in over}
    return {
        key: base[key] if key not in over else over[key] if _tag(key) else merged(base.get(key), over[key], key)
        for key in keys.values()
    }


def _tag(key: str) -> str | None:
    return getattr(key, "tag", None)


def settled(value: Any) -> Any:
    """Once its tags have had their effect."""
    if not isinstance(value, dict):
        return value
    kept = ((key, each) for key, each in value.items() if _tag(key) != RESET)
    return {Key.at(key, key.place, key.folder) if _tag(key) else key: settled(each) for key, each in kept}
