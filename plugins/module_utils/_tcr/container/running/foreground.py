"""Running a container in the foreground: until it ends, its output comes to us and not to tcrd."""

from __future__ import annotations

import os
import socket
from contextlib import ExitStack
from typing import TYPE_CHECKING

from ...daemon import logs, output, protocol
from ...host import files
from ..model import Container
from . import lifecycle, run_settings, streams

if TYPE_CHECKING:
    from ...daemon.messages import Status


class Foreground(ExitStack):
    """`stdin` is a descriptor whose input is passed on."""

    def __init__(self, stdin: int | None = None) -> None:
        super().__init__()
        self._stdin = stdin
        self._pipes: dict[int, str] = {}
        self._console: socket.socket | None = None
        self._input: int | None = None

    def start(self, container: Container) -> None:
        """Our ends are open before it starts, so nothing is missed however soon it ends."""
        for stream in protocol.STREAMS:
            fd = output.open_pipe(container.id, stream)
            self.callback(os.close, fd)
            self._pipes[fd] = stream
        if container.spec.tty:
            self._console = self.enter_context(streams.console_socket(f"{container.bundle}/{protocol.CLIENT_CONSOLE}"))
        elif self._stdin is not None:
            fifo = f"{container.bundle}/{protocol.STDIN}"
            files.remove(fifo)
            os.mkfifo(fifo)
            self._input = os.open(fifo, os.O_RDWR)
        lifecycle.start(container, attached=True, interactive=bool(self._console) or self._input is not None)

    def follow(self, container: Container, sinks: dict[str, streams.Sink]) -> Status:
        """Pass on and log all output. Returns the final status."""
        log = run_settings.log(container)

        def has_ended() -> bool:
            return lifecycle.status(container.id)["phase"] == protocol.STOPPED

        def sink_for(stream: str) -> streams.Sink:
            def sink(data: bytes) -> None:
                logs.append(log, stream, data)
                sinks[stream](data)

            return sink

        if self._console and (terminal := streams.receive_terminal(self._console, has_ended)) is not None:
            self.callback(os.close, terminal)
            self.enter_context(streams.mirrored(terminal, raw=self._stdin is not None))
            self._input = None if self._stdin is None else os.dup(terminal)
        feed = None if self._input is None else streams.Feed(self._input, source=self._stdin)
        streams.pump({fd: sink_for(stream) for fd, stream in self._pipes.items()}, feed, has_ended, None)
        return protocol.read_status(container.id)
