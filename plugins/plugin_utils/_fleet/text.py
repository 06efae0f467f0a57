"""Text from devices, on its way to a terminal."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from ...module_utils._tcr.host import terminal


def inert(value: object) -> str:
    """Neither a terminal nor Jinja finds anything to obey in it."""
    return re.sub(r"\{(?=[{%#])", "{ ", terminal.inert(str(value), but=""))


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> list[str]:
    cells = [list(headings), *(["-" if cell in (None, "") else inert(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells)]
    return ["  ".join(cell.ljust(width) for cell, width in zip(row, widths)).rstrip() for row in cells]
