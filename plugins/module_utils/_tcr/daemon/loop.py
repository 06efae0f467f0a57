"""tcrd's event loop: descriptors and monotonic timers in one thread, asleep when there is nothing to do."""

from __future__ import annotations

import select
import sys
import time

TYPE_CHECKING = False  # importing typing would cost tcrd a megabyte
if TYPE_CHECKING:
    from typing import Callable

    Callback = Callable[[], object]

_LONGEST_WAIT = 86400  # epoll takes no more than 24 days


class Timer:
    __slots__ = ("_pending", "callback", "due")

    def __init__(self, pending: set[Timer], due: float, callback: Callback) -> None:
        self._pending = pending
        self.due = due
        self.callback = callback

    def cancel(self) -> None:
        self._pending.discard(self)


class Loop:
    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self.now = clock
        self._epoll = select.epoll()
        self._watched: dict[int, Callback] = {}
        self._timers: set[Timer] = set()

    def watch(self, fd: int, callback: Callback, writable: bool = False) -> None:
        """Call back whenever `fd` is readable (or writable), in place of any earlier watch on it."""
        events = select.EPOLLOUT if writable else select.EPOLLIN
        if fd in self._watched:
            self._epoll.modify(fd, events)
        else:
            self._epoll.register(fd, events)
        self._watched[fd] = callback

    def watch_changes(self, fd: int, callback: Callback) -> None:
        """For a file in /proc, which is always readable."""
        self._epoll.register(fd, select.EPOLLPRI)
        self._watched[fd] = callback

    def unwatch(self, fd: int) -> None:
        """Call this before closing `fd`."""
        if self._watched.pop(fd, None) is not None:
            self._epoll.unregister(fd)

    def call_later(self, seconds: float, callback: Callback) -> Timer:
        timer = Timer(self._timers, self.now() + seconds, callback)
        self._timers.add(timer)
        return timer

    def run_once(self, longest_wait: float | None = None) -> None:
        waits = [max(0.0, min(timer.due for timer in self._timers) - self.now())] if self._timers else []
        if longest_wait is not None:
            waits.append(longest_wait)
        ready = [
            (fd, self._watched[fd]) for fd, _events in self._epoll.poll(min(*waits, _LONGEST_WAIT) if waits else -1)
        ]
        for fd, callback in ready:
            # An earlier callback may have closed the descriptor, or reused its number.
            if self._watched.get(fd) is callback:
                self.attempt(callback)
        now = self.now()
        for timer in sorted((timer for timer in self._timers if timer.due <= now), key=lambda timer: timer.due):
            if timer in self._timers:
                timer.cancel()
                self.attempt(timer.callback)

    def attempt(self, callback: Callback) -> None:
        try:
            callback()
        except Exception as error:  # one container's or client's trouble must not end supervision of the rest
            self.report(error)

    def report(self, error: Exception) -> None:
        sys.excepthook(type(error), error, error.__traceback__)
