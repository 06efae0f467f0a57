"""A virtual machine's heartbeat. It is judged here, outside the jail, so that a hung VMM is noticed too."""

from __future__ import annotations

import os

from . import protocol
from .output import open_pipe, read_pipe

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable

    from .loop import Loop

_LOOK_EVERY = 0.5  # however fast the jail writes


class Heartbeat:
    def __init__(
        self, loop: Loop, container_id: str, patience: float, beat: Callable[[], None], silent: Callable[[], None]
    ) -> None:
        self._loop, self._beat, self._silent = loop, beat, silent
        self._fd = open_pipe(container_id, protocol.HEARTBEAT)
        self._last = b""
        self._timer = loop.call_later(patience, silent)
        loop.watch(self._fd, self._read)

    def _read(self) -> None:
        self._last = self._last[-8:] + read_pipe(self._fd)[-8:]
        self._loop.unwatch(self._fd)
        self._timer.cancel()
        self._timer = self._loop.call_later(_LOOK_EVERY, self._listen)
        self._beat()

    def _listen(self) -> None:
        self._loop.watch(self._fd, self._read)
        self._timer = self._loop.call_later(protocol.LONGEST_SILENCE, self._silent)

    def close(self) -> bytes:
        """The last that was heard; nothing if the guest never started its container."""
        self._timer.cancel()
        self._loop.unwatch(self._fd)
        heard = self._last + read_pipe(self._fd)
        os.close(self._fd)
        return heard
