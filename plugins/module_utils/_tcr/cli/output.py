"""What `tcr` prints."""

from __future__ import annotations

import json
import os
import select
import sys
from collections.abc import Iterable, Sequence
from functools import partial

from ..host.terminal import inert


def say(line: str) -> None:
    sys.stdout.write(f"{line}\n")


def complain(lines: Iterable[str]) -> None:
    sys.stderr.writelines(f"tcr: {inert(line)}\n" for line in lines)


def as_json(value: object) -> None:
    say(json.dumps(value, indent=2))


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    cells = [
        list(headings),
        *(["-" if cell in (None, "") else inert(str(cell), but="") for cell in row] for row in rows),
    ]
    widths = [max(map(len, column)) for column in zip(*cells)]
    for row in cells:
        say("  ".join(cell.ljust(width) for cell, width in zip(row, widths)).rstrip())


def _write_all(fd: int, data: bytes) -> None:
    rest = memoryview(data)
    while rest:
        select.select([], [fd], [])  # whoever shares the descriptor may have made it non-blocking
        rest = rest[os.write(fd, rest) :]


SINKS = {"stdout": partial(_write_all, 1), "stderr": partial(_write_all, 2)}
