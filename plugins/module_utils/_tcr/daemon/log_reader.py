"""Reading what logs.py has stored. It is apart from that so that tcrd, which only writes, need not import `re`."""

from __future__ import annotations

import os
import re
import time
from collections import deque
from collections.abc import Iterator
from typing import BinaryIO

from .logs import HEADER_ROOM, RS, names

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .messages import Log

_READ = 1 << 16
_LATEST = (1 << 31) - 1  # that a 32-bit system can show; a torn write may say anything


def date(seconds: int) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(min(seconds, _LATEST)))


class Reader:
    """Reads what is stored, and on later calls what has come since, across rotations."""

    def __init__(self, log: Log, start: BinaryIO | None = None, since: float = 0, stamped: bool = False) -> None:
        self._log, self._since, self._stamped = log, since, stamped
        self._time = 0
        self._open_lines: set[str] = set()  # the streams whose last line has not ended
        self._file = start
        self._stream = "stdout"

    def read(self) -> Iterator[tuple[str, bytes]]:
        opened: list[BinaryIO] = []
        for name in names(self._log):
            try:
                opened.append(open(name, "rb"))  # noqa: SIM115 - the newest stays open for the next call
            except FileNotFoundError:
                continue
        if self._file:
            inodes = [os.fstat(file.fileno()).st_ino for file in opened]
            current = os.fstat(self._file.fileno()).st_ino
            seen = inodes.index(current) + 1 if current in inodes else 0
            for file in opened[:seen]:
                file.close()
            opened = [self._file, *opened[seen:]]
        for file in opened:
            yield from self._entries(file)
            if file is not opened[-1]:
                file.close()
        self._file = opened[-1] if opened else None

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _entries(self, file: BinaryIO) -> Iterator[tuple[str, bytes]]:
        while chunk := file.read(_READ):
            while RS in chunk[-HEADER_ROOM:] and (more := file.read(1)):  # do not cut a header in two
                chunk += more
                if re.search(rb"\x1e(\.|[oe]\d+ )[^\x1e]*\Z", chunk[-2 * HEADER_ROOM :]):
                    break
            for index, part in enumerate(re.split(rb"\x1e([oe]\d+) ", chunk)):
                if index % 2:
                    self._stream, self._time = "stderr" if part.startswith(b"e") else "stdout", int(part[1:20])
                elif part and self._time >= self._since:
                    yield self._stream, self._with_stamps(part.replace(RS + b".", RS))

    def _with_stamps(self, data: bytes) -> bytes:
        if not self._stamped:
            return data
        stamp = f"{date(self._time)} ".encode()
        head = b"" if self._stream in self._open_lines else stamp
        (self._open_lines.discard if data.endswith(b"\n") else self._open_lines.add)(self._stream)
        return head + data[:-1].replace(b"\n", b"\n" + stamp) + data[-1:]

    def tail(self, lines: int, most_bytes: int = 1 << 20) -> list[tuple[str, bytes]]:
        """The last lines of what `read` would give, each with its stream."""
        kept: deque[tuple[str, bytes]] = deque()
        size = 0
        for stream, data in self.read():
            for line in data.splitlines(keepends=True)[-lines - 1 :]:
                size += len(line)
                if kept and kept[-1][0] == stream and not kept[-1][1].endswith((b"\n", b"\r")):
                    line = kept.pop()[1] + line
                size -= max(0, len(line) - most_bytes)
                kept.append((stream, line[-most_bytes:]))
                while len(kept) > lines or size > most_bytes:
                    size -= len(kept.popleft()[1])
        return list(kept)


def end_of(log: Log | None) -> BinaryIO | None:
    """A `start` from which only what is stored later is read."""
    if log is None or not os.path.exists(log["path"]):
        return None
    file = open(log["path"], "rb")  # noqa: SIM115 - a Reader takes it over
    file.seek(0, os.SEEK_END)
    return file


def last_lines(log: Log | None, lines: int, most_bytes: int = 1 << 14, start: BinaryIO | None = None) -> str:
    if log is None:
        return ""
    reader = Reader(log, start)
    try:
        return b"".join(line for _stream, line in reader.tail(lines, most_bytes)).decode(errors="replace")
    finally:
        reader.close()
