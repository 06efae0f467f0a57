"""Bringing the chunks of `files` to a device. They travel in the module's arguments."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

from ..module_utils._tcr.container.storage.file_store import packed
from ..module_utils._tcr.engine.messages import FromController
from ..module_utils._tcr.host.errors import TcrError
from . import _cache
from ._action import DeviceAction
from ._files import Files

_UNASKED, _IN_ONE_CALL = 48 << 10, 2 << 20  # in base64
_MOST_ROUNDS = 4  # another task may clear away what has arrived


class Contents:
    """What the device is not known to have goes with the first call, if it is small. It asks for the rest."""

    def __init__(self, action: DeviceAction, files: Files, args: dict[str, Any]) -> None:
        self._action, self._files, self._args = action, files, args
        self._cache = _cache.Cache(_cache.home())
        self._key = ["contents", action.variables.get("inventory_hostname"), action.module, str(args.get("name"))]
        self._rounds = 0
        self.message: FromController = {"no_more_contents": True}
        if action.wants_diff or not action.check_mode:
            self.message = {"contents": self._first_of(self._unconfirmed(), _UNASKED) if files.sizes else {}}

    def _unconfirmed(self) -> set[str]:
        with suppress(OSError, TypeError):  # the cache only saves bytes
            return self._files.sizes.keys() - self._cache.known_fact(self._key)
        return set(self._files.sizes)

    def _in_order(self, names: Iterable[str]) -> list[str]:
        files = self._files
        return sorted(names, key=lambda name: (name not in files.listings, files.sizes.get(name, 0), name))

    def _batches(self, names: Iterable[str], room: int) -> Iterator[dict[str, str]]:
        """The first may be empty, if even the first chunk is larger than the room."""
        batch: dict[str, str] = {}
        used = 0
        for name in self._in_order(names):
            text = packed(self._files.read(name))
            if used + len(name) + len(text) > room:
                yield batch
                batch, used = {}, 0
            batch[name] = text
            used += len(name) + len(text)
        yield batch

    def _first_of(self, names: Iterable[str], room: int) -> dict[str, str]:
        return next(self._batches(names, room))

    def send(self, missing: list[str]) -> None:
        """All but the last batch, which goes with the task's next call."""
        self._rounds += 1
        if self._rounds > _MOST_ROUNDS:
            raise TcrError("The device does not keep the `files` that it is sent", "Check its storage.")
        if self._action.check_mode:
            contents = self._first_of({*missing, *self.message["contents"]}, _IN_ONE_CALL)
            self.message = {"contents": contents, "no_more_contents": not self._files.listings.intersection(missing)}
            self.message["no_more_contents"] |= self._rounds > 1
            return
        batches = self._batches(missing, _IN_ONE_CALL)
        last = next(batches)
        for batch in batches:
            self._action.call(self._action.module, self._args, {"contents": last, "more_contents": True})
            last = batch
        self.message = {"contents": last}

    def confirm(self) -> None:
        if self._files.sizes and not self._action.check_mode:
            with suppress(OSError):
                self._cache.note(self._key, sorted(self._files.sizes))
