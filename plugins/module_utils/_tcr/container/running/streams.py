"""Carrying input to a process in a container and its output back, for a task or for a terminal."""

from __future__ import annotations

import fcntl
import os
import select
import signal
import socket
import termios
import time
import tty
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Callable

from ...host import files

Sink = Callable[[bytes], object]

_READ = 1 << 16
_TERMINAL_WRITE = 128  # a writable terminal takes this much without blocking
_LOOK_UP = 0.02
_SHORT_RUN = 0.1
_MOST_LEFT_IN_A_PIPE = 1 << 20
MOST_CAPTURED = 4 << 20


class Capture:
    """The end of a stream, so that a flood cannot take a small device's memory."""

    def __init__(self) -> None:
        self._data = bytearray()
        self.truncated = False

    def __call__(self, data: bytes) -> None:
        self._data += data
        if len(self._data) > MOST_CAPTURED:
            del self._data[:-MOST_CAPTURED]
            self.truncated = True

    def text(self) -> str:
        return self._data.decode(errors="replace")

    def flaw(self) -> str | None:
        """How `text` differs from what was written."""
        if self.truncated:
            return f"holds only the last {MOST_CAPTURED >> 20} MiB"
        return None if self.text().encode() == self._data else "is not UTF-8, and some of its bytes were replaced"


class Feed:
    """Input on its way to `target`, which is closed when the input ends: given bytes, then what `source` yields."""

    def __init__(self, target: int, data: bytes = b"", source: int | None = None) -> None:
        if not os.isatty(target):  # a terminal's mode is shared with the `cat` that reads it
            os.set_blocking(target, False)
        self.target: int | None = target
        self.source = source
        self.waiting = memoryview(data)

    def advance(self, readable: list[int], writable: list[int]) -> None:
        if self.target is None:
            return
        if self.source in readable and self.source is not None:
            self.waiting = memoryview(_read(self.source) or b"")
            self.source = self.source if self.waiting else None
        elif self.target in writable:
            try:
                self.waiting = self.waiting[
                    os.write(self.target, self.waiting[: _TERMINAL_WRITE if os.isatty(self.target) else _READ]) :
                ]
            except BlockingIOError:
                return
            except OSError:  # it wants no more
                self.close()
        if not self.waiting and self.source is None:
            self.close()

    def close(self) -> None:
        if self.target is not None:
            os.close(self.target)
        self.target, self.source, self.waiting = None, None, memoryview(b"")


def _read(fd: int) -> bytes | None:
    """None when there is nothing yet; empty at the end, which a terminal reports as an error."""
    try:
        return os.read(fd, _READ)
    except BlockingIOError:
        return None
    except OSError:
        return b""


def pump(outputs: dict[int, Sink], feed: Feed | None, has_ended: Callable[[], bool], timeout: float | None) -> bool:
    """Until the process has ended (True) or the time is up. Children that it leaves behind are not waited for."""
    began = time.monotonic()
    deadline = None if timeout is None else began + timeout
    open_outputs = dict(outputs)
    for fd in outputs:
        os.set_blocking(fd, False)
    while not (ended := has_ended()) and (deadline is None or time.monotonic() < deadline):
        wants_input = [feed.source] if feed and feed.source is not None and not feed.waiting else []
        has_input = [feed.target] if feed and feed.target is not None and feed.waiting else []
        pause = _LOOK_UP if open_outputs and time.monotonic() - began > _SHORT_RUN else _LOOK_UP / 10
        readable, writable, _none = select.select([*open_outputs, *wants_input], has_input, [], pause)
        if feed:
            feed.advance(readable, writable)
        for fd in set(readable) & set(open_outputs):
            if data := _read(fd):
                open_outputs[fd](data)
            elif data is not None:
                del open_outputs[fd]
    for fd, sink in open_outputs.items():
        left = _MOST_LEFT_IN_A_PIPE
        while left > 0 and (data := _read(fd)):
            sink(data)
            left -= len(data)
    if feed:
        feed.close()
    return ended


@contextmanager
def console_socket(path: str) -> Iterator[socket.socket]:
    """Where a container's terminal will be handed over."""
    files.remove(path)
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(path)
        listener.listen(1)
        try:
            yield listener
        finally:
            files.remove(path)


def receive_terminal(listener: socket.socket, has_ended: Callable[[], bool]) -> int | None:
    while not select.select([listener], [], [], _LOOK_UP)[0]:
        if has_ended() and not select.select([listener], [], [], 0)[0]:
            return None
    with listener.accept()[0] as connection:
        return next(iter(socket.recv_fds(connection, 4096, 1)[1]), None)


@contextmanager
def mirrored(terminal: int, raw: bool) -> Iterator[None]:
    """Keep the container's terminal the size of ours. While `raw`, keys like Ctrl-C go to it and not to us."""
    ours = next(filter(os.isatty, (0, 1)), None)

    def resize(*_signal: object) -> None:
        if ours is not None:
            with suppress(OSError):
                fcntl.ioctl(terminal, termios.TIOCSWINSZ, fcntl.ioctl(ours, termios.TIOCGWINSZ, bytes(8)))

    resize()
    previous = signal.signal(signal.SIGWINCH, resize)
    saved = termios.tcgetattr(0) if raw and ours == 0 else None
    if saved:
        tty.setraw(0, termios.TCSANOW)
    try:
        yield
    finally:
        signal.signal(signal.SIGWINCH, previous)
        if saved:
            with suppress(termios.error):
                termios.tcsetattr(0, termios.TCSADRAIN, saved)
