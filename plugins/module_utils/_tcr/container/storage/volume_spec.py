"""The options of tcr_volume, for its module and its action plugin."""

from __future__ import annotations

from typing import Any

ARGUMENTS: dict[str, dict[str, Any]] = {
    "name": {"type": "str", "required": True},
    "state": {"type": "str", "choices": ["present", "absent", "exported", "imported"], "default": "present"},
    "dest": {"type": "path"},
    "src": {"type": "path"},
    "force": {"type": "bool", "default": False},
}
