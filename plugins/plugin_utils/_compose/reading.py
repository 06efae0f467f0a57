"""What reading one project needs throughout: its files, its limits, and the list of all that is wrong with it."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Callable, TypeVar

from ...module_utils._tcr.container.options.parsers.text_files import lines_of
from ...module_utils._tcr.host.errors import TcrError

LARGEST_FILE = 1 << 20
DEEPEST = 40
CONTROLLERS = "/././"  # how $PWD begins in a volume: absolute, and yet told from the device's paths
_MOST_TEXT = 16 << 20
_COST_OF_A_FILE = 16 << 10
_MOST_SHOWN = 50
_Read = TypeVar("_Read")
_KINDS: dict[type, str] = {dict: "a mapping", list: "a list", str: "a single value", type(None): "empty"}


class TooLarge(TcrError):
    """It ends the reading at once."""


class Key(str):
    """A key of a mapping, which knows where it was written."""

    place = ""  # the file and the line
    folder = ""  # that its relative paths start from
    tag: str | None = None  # !reset or !override

    @classmethod
    def at(cls, text: str, place: str, folder: str, tag: str | None = None) -> Key:
        key = cls(text)
        key.place, key.folder, key.tag = place, folder, tag
        return key


def expect(value: object, *kinds: type) -> Any:
    if not isinstance(value, kinds):
        found = next(name for kind, name in _KINDS.items() if isinstance(value, kind))
        raise TcrError(f"it is {found}", f"Give {' or '.join(_KINDS[kind] for kind in kinds)}.")
    return value


def every(read: Callable[[Any], _Read], items: Iterable[Any]) -> list[_Read]:
    """One error names all the items that are wrong."""
    found, problems = [], []
    for item in items:
        try:
            found.append(read(item))
        except TooLarge:
            raise
        except TcrError as error:
            problems.append(str(error))
    if problems:
        raise TcrError(" Also: ".join(list(dict.fromkeys(problems))[:_MOST_SHOWN]))
    return found


def texts(value: object) -> list[str]:
    """One, or a list."""
    items: list[Any] = [value] if isinstance(expect(value, list, str), str) else expect(value, list)
    if not all(isinstance(item, str) for item in items):
        raise TcrError("an item is not a single value", "Put it in quotes.")
    return items


def fields(value: object, *known: str) -> dict[str, Any]:
    """Of a mapping that may have only those keys, less the empty ones."""
    given = {key: each for key, each in expect(value, dict).items() if not key.startswith("x-") and each is not None}
    if unknown := [key for key in given if key not in known]:
        raise TcrError(f"{', '.join(unknown)} cannot be honoured", f"Here, it takes {', '.join(known)}.")
    return given


def is_true(value: object) -> bool:
    word = "false" if value is None else expect(value, str).lower()
    if word not in ("true", "yes", "on", "y", "false", "no", "off", "n"):
        raise TcrError(f"{value!r} is neither true nor false", "Correct it.")
    return word in ("true", "yes", "on", "y")


def path_in(folder: str, path: object) -> str:
    if "\0" in expect(path, str):
        raise TcrError("a path holds a NUL character", "Remove it.")
    return os.path.normpath(os.path.join(folder, os.path.expanduser(str(path))))


class Reading:
    def __init__(self, folder: str, read_file: Callable[[str], bytes] = lambda path: Path(path).read_bytes()) -> None:
        self.folder, self._read_file = folder, read_file
        self.warnings: list[str] = []
        self._problems: dict[str, None] = {}
        self.spent = 0

    def shown(self, path: str) -> str:
        return path if (relative := os.path.relpath(path, self.folder)).startswith("../..") else relative

    def spend(self, characters: int) -> None:
        self.spent += characters
        if self.spent > _MOST_TEXT:
            raise TooLarge(
                f"with its aliases, variables and other files expanded, it is over {_MOST_TEXT >> 20} MiB",
                "Look for one that multiplies itself.",
            )

    def content(self, path: str) -> bytes:
        if not os.path.isfile(path):
            raise TcrError(f"the controller has no file {self.shown(path)}", "Correct the path, or make the file.")
        if (size := os.path.getsize(path)) > LARGEST_FILE:
            raise TcrError(f"{self.shown(path)} is larger than 1 MiB", "Check that it is the right file.")
        self.spend(size + _COST_OF_A_FILE)
        try:
            return self._read_file(path)
        except OSError as error:
            raise TcrError(f"{self.shown(path)} cannot be read ({error.strerror})", "Give this user access.") from None

    def text(self, path: str) -> str:
        return "\n".join(lines_of(self.content(path), self.shown(path)))

    @contextmanager
    def about(self, key: str, subject: str = "") -> Iterator[None]:
        """A problem within is noted, and the reading goes on."""
        try:
            yield
        except TooLarge:
            raise
        except TcrError as error:
            self._problems[": ".join(filter(None, (getattr(key, "place", ""), subject, key, str(error))))] = None

    def require_no_problem(self) -> None:
        if problems := list(self._problems):
            lines = [*problems[:_MOST_SHOWN], *(["And more."] if len(problems) > _MOST_SHOWN else [])]
            raise TcrError("it cannot be run as it is", "Nothing was changed.\n" + "\n".join(lines))
