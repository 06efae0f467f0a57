"""Running `tcr review` when a stack that is within its rollback window has something to be judged."""

from __future__ import annotations

from . import launch, protocol

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .loop import Loop, Timer
    from .reaper import Reaper

_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 60.0


class Reviews:
    def __init__(self, loop: Loop, reaper: Reaper) -> None:
        self._loop, self._reaper = loop, reaper
        self._timer: Timer | None = None
        self._is_busy = False
        self._pause = _FIRST_PAUSE

    def _look_in(self, seconds: float) -> None:
        self._timer = self._loop.call_later(seconds, self._look)

    def notice(self) -> None:
        """A container or the note has changed."""
        if not self._is_busy:
            self._look()

    def _look(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._is_busy, watched = False, protocol.read_watched().values()
        if not watched:
            return
        marks = (pair for entry in watched for pair in entry["marks"].items())
        has_news = any(protocol.mark(protocol.read_status(container_id)) != mark for container_id, mark in marks)
        due_in = 0 if has_news else min(entry["due"] for entry in watched) - self._loop.now()
        if due_in > 0:
            self._look_in(due_in)
            return
        try:
            self._reaper.watch(launch.command("review"), self._ran)
        except OSError:
            self._ran(None)
        self._is_busy = True

    def _ran(self, code: int | None) -> None:
        self._pause = _FIRST_PAUSE if code == 0 else min(2 * self._pause, _LONGEST_PAUSE)
        self._look_in(self._pause)
