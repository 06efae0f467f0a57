"""What has happened on the device: JSON lines in two files of a fixed size. What repeats is counted, in RAM."""

from __future__ import annotations

import os
import time

from ..host import files, jsontext, paths
from . import logs

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .loop import Loop, Timer
    from .messages import Event

_LARGEST_FILE = 128 << 10
_SAME_SPELL = 3600.0  # a longer gap, and it is news again
_FIRST_PAUSE, _LONGEST_PAUSE = 600.0, 86400.0  # between two writes of the counts


def _boot() -> str:
    """Events are in order within a boot, by the monotonic clock."""
    if not (mark := files.read_text(paths.BOOT)):
        files.write_atomic(paths.BOOT, (mark := os.urandom(4).hex()).encode())
    return mark


def _stamped(event: Event) -> Event:
    at, now = time.monotonic(), logs.now()
    return {**event, "count": 1, "first_time": now, "time": now, "boot": _boot(), "first": at, "last": at}


def _write(events: list[Event], durable: bool) -> None:
    """A line begins with its break, so one that a power cut has torn spoils no other."""
    if os.path.exists(paths.JOURNAL) and os.path.getsize(paths.JOURNAL) > _LARGEST_FILE:
        os.replace(paths.JOURNAL, f"{paths.JOURNAL}.1")
    fd = os.open(paths.JOURNAL, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o600)
    try:
        text = b"".join(b"\n" + jsontext.dumps(event) for event in events)
        if os.write(fd, text) < len(text):
            raise OSError("the disk is full")
        if durable:
            os.fsync(fd)
    finally:
        os.close(fd)


def append(*events: Event) -> None:
    """A full disk must not keep anything from being done."""
    try:
        if events:
            _write(list(map(_stamped, events)), durable=True)
    except OSError:
        return


def _lines(path: str) -> list[Event]:
    found = []
    for line in (files.read_bytes(path) or b"").splitlines():
        try:
            event = jsontext.loads(line)
            found += [event] if event["type"] and event["boot"] and event["last"] >= event["first"] else []
        except (KeyError, TypeError, ValueError):
            continue
    return found


def read() -> list[Event]:
    """Oldest first, by when each last happened."""
    counted = [each["event"] for each in (files.read_json(paths.REPEATS) or {}).values()]
    events = {
        (each["boot"], each["first"]): each
        for each in (*_lines(f"{paths.JOURNAL}.1"), *_lines(paths.JOURNAL), *counted)
    }
    boots = {boot: position for position, boot in enumerate(dict.fromkeys(boot for boot, _first in events))}
    return sorted(events.values(), key=lambda each: (boots[each["boot"]], each["last"]))


class Counter:
    """tcrd's way into the journal. A crash loop costs one line, and then a write ever less often, down to daily."""

    def __init__(self, loop: Loop) -> None:
        self._loop = loop
        self._spells = files.read_json(paths.REPEATS) or {}  # each with its event, and the count that is on flash
        self._timer: Timer | None = None
        self._pause = _FIRST_PAUSE
        self._plan_flush()

    def _unwritten(self) -> list[Event]:
        return [each["event"] for each in self._spells.values() if each["written"] != each["event"]["count"]]

    def _plan_flush(self) -> None:
        if not self._timer and self._unwritten():
            self._timer = self._loop.call_later(self._pause, self.flush)

    def _save(self) -> None:
        now = time.monotonic()
        self._spells = {
            key: each
            for key, each in self._spells.items()
            if now - each["event"]["last"] < _SAME_SPELL or each["written"] != each["event"]["count"]
        }
        self._plan_flush()
        files.write_json(paths.REPEATS, self._spells)

    def flush(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer, self._pause = None, min(6 * self._pause, _LONGEST_PAUSE)
        try:
            if unwritten := self._unwritten():
                _write(unwritten, durable=True)
                for each in self._spells.values():
                    each["written"] = each["event"]["count"]
                self._save()
        except OSError:
            self._plan_flush()

    def note(self, event: Event, is_trouble: bool) -> None:
        try:
            event = _stamped(event)
            key = f"{event['id']} {event['type']} {event['message']}"
            known = self._spells.get(key)
            if known and (event["last"] - known["event"]["last"] < _SAME_SPELL or not known["written"]):
                known["event"].update(count=known["event"]["count"] + 1, time=event["time"], last=event["last"])
                self._save()
                return
            if known and known["written"] != known["event"]["count"]:
                self.flush()
            self._spells[key] = spell = {"event": event, "written": 0}
            self._pause = self._pause if self._timer else _FIRST_PAUSE
            try:
                _write([event], durable=is_trouble)
                spell["written"] = 1
            finally:
                self._save()
        except OSError:
            return

    def forget(self, container_id: str) -> None:
        """It has been put away, so nothing of it can repeat."""
        own = [key for key in self._spells if key.startswith(container_id)]
        if any(self._spells[key]["written"] != self._spells[key]["event"]["count"] for key in own):
            self.flush()
        for key in own:
            if self._spells.get(key, {}).get("written"):
                del self._spells[key]
        if own:
            self._loop.attempt(self._save)
