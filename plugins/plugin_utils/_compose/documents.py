"""YAML as Compose reads it. Every single value is text, so `53:53`, `on` and `1.10` stay as they were written."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import yaml

from ...module_utils._tcr.host.errors import TcrError
from ...module_utils._tcr.network import forwards
from .reading import DEEPEST, Key, Reading, TooLarge, expect

_PARSER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)  # Compose's own is a port of the one in C
_PLAIN = {
    **dict.fromkeys(("", "~", "null", "Null", "NULL")),
    **{spelt: spelt.lower() for spelt in ("True", "TRUE", "False", "FALSE")},
}
RESET, OVERRIDE = "!reset", "!override"
_COST_OF_A_VALUE = 64


def _require_shallow(depth: int, place: str) -> None:
    if depth > DEEPEST:
        raise TooLarge(f"{place}: it is nested more than {DEEPEST} deep", "Check that it is the right file.")


class _Builder:
    """From the parser's events, since PyYAML's own builder has no limits, and refuses an anchor that is used again."""

    def __init__(self, reading: Reading, events: Iterator[Any], file: str, folder: str) -> None:
        self._reading, self._events, self._file, self._folder = reading, events, file, folder
        self._anchors: dict[str, tuple[Any, int, int]] = {}  # its value, its cost and its height
        self._tags: dict[str, str | None] = {}

    def _place(self, event: Any) -> str:
        return f"{self._file}:{event.start_mark.line + 1}"

    def _until(self, end: type) -> Iterator[Any]:
        return itertools.takewhile(lambda event: not isinstance(event, end), self._events)

    def value(self, event: Any, depth: int = 0) -> tuple[Any, int]:
        """With how deep it is nested within itself."""
        place, spent, height = self._place(event), self._reading.spent, 0
        _require_shallow(depth, place)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise TcrError(
                    f"{place}: an alias has no anchor before it, in its own file", "Add one, or put it in quotes."
                )
            value, cost, height = self._anchors[str(event.anchor)]
            self._reading.spend(cost)
            _require_shallow(depth + height, place)
            return value, height
        if event.tag and event.tag not in (RESET, OVERRIDE) and not event.tag.startswith("tag:yaml.org,2002:"):
            raise TcrError(f"{place}: Compose has no such tag", "Put the value in quotes, or remove the tag.")
        if isinstance(event, yaml.ScalarEvent):
            is_plain = not event.style and event.tag != "tag:yaml.org,2002:str"
            value = _PLAIN.get(event.value, event.value) if is_plain else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            items = [self.value(each, depth + 1) for each in self._until(yaml.SequenceEndEvent)]
            value, height = [item for item, _height in items], 1 + max((each for _item, each in items), default=0)
        else:
            value, height = self._mapping(depth)
        self._reading.spend(_COST_OF_A_VALUE + len(value or ""))
        if event.anchor:
            self._tags[event.anchor] = event.tag
            self._anchors[event.anchor] = (value, self._reading.spent - spent, height)
        return value, height

    def _mapping(self, depth: int) -> tuple[dict[Key, Any], int]:
        own: dict[Key, Any] = {}
        merged: list[Any] = []
        height = 0
        for event in self._until(yaml.MappingEndEvent):
            name, place, following = self.value(event, depth + 1)[0], self._place(event), next(self._events)
            value, below = self.value(following, depth + 1)
            height, tag = max(height, below), getattr(following, "tag", self._tags.get(following.anchor))
            if not isinstance(name, str) or name in own:
                problem = f"{name} is there twice" if isinstance(name, str) else "a key is not a single value"
                raise TcrError(f"{place}: {problem}", "Correct it, or put the value in quotes.")
            if name == "<<":
                merged += value if isinstance(value, list) else [value]
                if not all(isinstance(each, dict) for each in merged):
                    raise TcrError(f"{place}: only mappings can be merged in with <<", "Correct the anchor.")
            else:
                key = Key.at(name, place, self._folder, tag if tag in (RESET, OVERRIDE) else None)
                own[key] = None if tag == RESET else value
        for other in merged:
            own |= {key: value for key, value in other.items() if key not in own}
        return own, height + 1


def read(reading: Reading, path: str, folder: str) -> list[dict[Key, Any]]:
    """One file may hold several, which merge as files do."""
    file, found = reading.shown(path), []
    events = iter(yaml.parse(reading.text(path), _PARSER))
    try:
        for event in events:
            if isinstance(event, yaml.DocumentStartEvent):
                found.append(_Builder(reading, events, file, folder).value(next(events))[0])
    except yaml.YAMLError as error:  # its own text would quote the line, which may hold a password
        mark = getattr(error, "problem_mark", None)
        problem = getattr(error, "problem", None) or "it holds a character that YAML does not allow"
        raise TcrError(f"{file}{f':{mark.line + 1}' if mark else ''}: {problem}", "Correct the YAML.") from None
    try:
        return [expect(each, dict) for each in found if each is not None]
    except TcrError as error:
        raise error.about(file) from None


def from_task(value: Any, folder: str, path: tuple[str, ...] = ()) -> Any:
    """Of `definition`, which Ansible has read by the rules of YAML 1.1. A list's items have its `path` and "-"."""
    _require_shallow(len(path), "definition")
    if isinstance(value, Mapping):
        return {
            Key.at(str(key), "definition", folder): from_task(each, folder, (*path, str(key)))
            for key, each in value.items()
        }
    if isinstance(value, (list, tuple)):
        return [from_task(each, folder, (*path, "-")) for each in value]
    if value is None or isinstance(value, bool):
        return None if value is None else str(value).lower()
    if isinstance(value, int) and path[2:] == ("ports", "-"):
        forwards.parse(value)  # it may have been a pair
    is_a_mode = isinstance(value, int) and path[3:4] == ("-",) and path[-1] == "mode" and value <= 0o777
    return f"0{value:o}" if is_a_mode else str(value)
