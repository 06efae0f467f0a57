"""`tcr logs`."""

from __future__ import annotations

import calendar
import re
import time
from argparse import Namespace
from collections.abc import Iterable
from typing import TYPE_CHECKING

from ..container.options.parsers import values
from ..container.running import run_settings
from ..container.storage import previous_logs
from ..daemon import log_reader, logs
from ..engine import state
from ..engine.observe import Live
from ..host.errors import TcrError
from . import output

if TYPE_CHECKING:
    from ..daemon.messages import Log

_FOLLOW_PAUSE = 0.1
_MOST_TAIL_BYTES = 16 << 20
_DATE = r"(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(:\d\d)?(?:\.\d+)?)?(?:Z|([+-])(\d\d):?(\d\d))?"


def _since(text: str) -> float:
    """As in Docker: a time ago, a date, or Unix seconds. A date with no zone is in UTC, as -t prints it."""
    try:
        if found := re.fullmatch(_DATE, text):
            day, minute, second, sign, hours, minutes = found.groups()
            moment = calendar.timegm(time.strptime(f"{day} {minute or '00:00'}{second or ':00'}", "%Y-%m-%d %H:%M:%S"))
            return moment - (int(f"{sign}60") * (60 * int(hours) + int(minutes)) if sign else 0)
        return values.duration(text) if text[-1:].isdecimal() else logs.now() - values.duration(text)
    except (TcrError, ValueError):
        raise TcrError(f"--since {text} is not a time", "Write it like 10m, 2h or 2026-01-31T22:00:00Z.") from None


def _previous(name: str) -> Log:
    records = state.load()
    name = next((each.name for each in records.containers.values() if each.id == name), name)
    if name not in previous_logs.names() or not (log := previous_logs.find(name)):
        raise TcrError(
            f"No container has run as {name} before this one, and none was rejected",
            "A restart keeps its log, so earlier runs are in `tcr logs -t`.",
        )
    return log


def _print(entries: Iterable[tuple[str, bytes]]) -> None:
    for stream, data in entries:
        output.SINKS[stream](data)


def show(arguments: Namespace) -> None:
    if arguments.tail is not None and arguments.tail < 0:
        raise TcrError("--tail is negative", "Give 0 or more lines.")
    container = None if arguments.previous else state.load().container(arguments.container)
    log = run_settings.log(container) if container else _previous(arguments.container)
    if log is None:
        raise TcrError(f"Container {arguments.container} keeps no output", "Give it a log_driver other than none.")
    since = _since(arguments.since) if arguments.since else 0
    reader = log_reader.Reader(log, since=since, stamped=arguments.timestamps)
    _print(reader.read() if arguments.tail is None else reader.tail(arguments.tail, _MOST_TAIL_BYTES))
    goes_on = arguments.follow
    while container and goes_on:
        seen = Live().container(container.id)
        goes_on = seen.is_up or seen.pid
        time.sleep(_FOLLOW_PAUSE)
        _print(reader.read())
