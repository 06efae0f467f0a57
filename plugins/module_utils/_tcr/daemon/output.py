"""Draining a container's output pipes into its log."""

from __future__ import annotations

import os

from ..host import paths
from . import logs, protocol

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .loop import Loop
    from .messages import Log

_PIPE_SIZE = 1 << 20  # room for what is written while tcrd is away; only what is used takes memory
_F_SETPIPE_SZ = 1031
READ_SIZE = 1 << 16


def open_pipe(container_id: str, stream: str) -> int:
    """For writing too, so that the pipe never reads as ended between two runs."""
    return os.open(f"{paths.bundle(container_id)}/{stream}", os.O_RDWR | os.O_NONBLOCK)


def read_pipe(fd: int) -> bytes:
    try:
        return os.read(fd, READ_SIZE)
    except BlockingIOError:
        return b""


class Output:
    def __init__(self, loop: Loop, container_id: str, log: Log | None) -> None:
        import fcntl

        self._loop, self._log = loop, log
        self._pipes = {open_pipe(container_id, stream): stream for stream in protocol.STREAMS}
        self._reading = False
        for fd in self._pipes:
            try:
                fcntl.fcntl(fd, _F_SETPIPE_SZ, _PIPE_SIZE)
            except OSError:  # over the device's own limit for pipes: the default size will do
                continue

    def resume(self) -> None:
        self._reading = True
        for fd in self._pipes:
            self._loop.watch(fd, lambda fd=fd: self._store(fd))  # type: ignore[misc]

    def pause(self) -> None:
        """Leave the pipes to a client that has attached."""
        self._reading = False
        for fd in self._pipes:
            self._loop.unwatch(fd)

    def drain(self) -> None:
        for fd in self._pipes if self._reading else ():
            for _read in range(_PIPE_SIZE // READ_SIZE + 1):
                if not self._store(fd):
                    break

    def close(self) -> None:
        self.drain()
        self.pause()
        for fd in self._pipes:
            os.close(fd)

    def _store(self, fd: int) -> bool:
        data = read_pipe(fd)
        logs.append(self._log, self._pipes[fd], data)
        return bool(data)
