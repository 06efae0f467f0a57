"""`devices` and `device_cgroup_rules`."""

from __future__ import annotations

import re

from ....host.errors import TcrError
from . import values


def _permissions(text: str) -> str:
    return "".join(letter for letter in "rwm" if letter in text)


def _device(text: str) -> dict[str, str]:
    """Names in /dev/serial/by-path hold colons, so only one before a slash begins the target."""
    found = re.fullmatch(r"(/.*?)(?::(/.*?))?(?::([rwm]{1,3}))?", text)
    if not found:
        raise TcrError(f"{text!r} is not a device", "Write it as /dev/source[:/dev/target][:rwm].")
    source = values.path(found[1])
    return {"source": source, "target": values.path(found[2] or source), "permissions": _permissions(found[3] or "rwm")}


def devices(items: list[str]) -> list[dict[str, str]]:
    return sorted(map(_device, items), key=lambda device: device["target"])


def device_rules(items: list[str]) -> list[str]:
    rules = set()
    for item in items:
        found = re.fullmatch(r"([abc])\s+(\d+|\*):(\d+|\*)\s+([rwm]{1,3})", item.strip())
        if not found:
            raise TcrError(f"{item!r} is not a device rule", 'Write it like "c 188:* rwm".')
        rules.add(f"{found[1]} {found[2]}:{found[3]} {_permissions(found[4])}")
    return sorted(rules)
