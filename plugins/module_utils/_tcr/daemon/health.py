"""One running container's health checks, judged as Docker judges them."""

from __future__ import annotations

import os

from . import launch

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable

    from .loop import Loop, Timer
    from .messages import HealthCheck
    from .reaper import Reaper

STARTING, HEALTHY, UNHEALTHY = "starting", "healthy", "unhealthy"
_FIRST_PAUSE = 0.1
_KEPT_OUTPUT = 512


def _end_of(output: bytes) -> bytes:
    """From the start of a line or a word: half of a secret could not be masked."""
    if len(output) <= _KEPT_OUTPUT:
        return output
    kept = output[-_KEPT_OUTPUT:]
    ends = (kept.partition(separator)[2] for separator in (b"\n", b" ", b","))
    return next((each for each in ends if each.strip()), b"")


class Verdicts:
    """Turns probe results into a state, and says when to probe next.

    Until the first success it probes more often than `interval`, so that a deploy need not wait for one. Those
    extra probes can only bring good news: failures count no faster than `interval`.
    """

    def __init__(self, check: HealthCheck, started: float, state: str = STARTING) -> None:
        self.state = state
        self._check = check
        self._started = started
        self._last_counted = started
        self._failures = 0
        self._pause = _FIRST_PAUSE / 2

    def record(self, passed: bool, now: float) -> None:
        if passed:
            self.state, self._failures = HEALTHY, 0
            return
        if self.state == STARTING:
            in_grace = now - self._started < self._check["start_period"]
            if in_grace or now - self._last_counted < self._check["interval"]:
                return
        self._last_counted = now
        self._failures += 1
        if self._failures >= self._check["retries"]:
            self.state = UNHEALTHY

    def next_pause(self) -> float:
        if self.state != STARTING:
            return self._check["interval"]
        self._pause = min(self._pause * 2, self._check["interval"], self._check["start_interval"])
        return self._pause


class Monitor:
    def __init__(
        self,
        loop: Loop,
        reaper: Reaper,
        container_id: str,
        check: HealthCheck,
        verdicts: Verdicts,
        report: Callable[[str, str], None],
        report_zombies: Callable[[], None],
    ) -> None:
        self._loop, self._reaper, self._id = loop, reaper, container_id
        self._check, self._verdicts, self._report = check, verdicts, report
        self._report_zombies = report_zombies
        self._output = b""
        self._ended = self._is_late = self._is_being_ended = False
        self._timer: Timer = loop.call_later(verdicts.next_pause(), self._probe)

    def end(self) -> None:
        self._ended = True
        self._timer.cancel()

    def _probe(self) -> None:
        self._timer = self._loop.call_later(self._check["interval"], self._probe)  # in case this one does not start
        if self._is_being_ended:  # it would be taken for the last one
            return
        self._output, self._is_late = b"", False
        reader, writer = os.pipe()
        try:
            pid = launch.probe(self._id, writer)
        except OSError:
            os.close(reader)
            raise
        finally:
            os.close(writer)
        os.set_blocking(reader, False)
        self._loop.watch(reader, lambda: self._read(reader))
        self._timer.cancel()
        self._timer = self._loop.call_later(self._check["timeout"], self._time_out)
        self._reaper.watch(pid, lambda code: self._probed(reader, code))

    def _read(self, reader: int) -> None:
        try:
            data = os.read(reader, 1 << 16)
        except BlockingIOError:
            return
        self._output = _end_of(self._output + data)
        if not data:
            self._loop.unwatch(reader)

    def _time_out(self) -> None:
        self._timer = self._loop.call_later(1, self._time_out)  # the probe may not have joined its group yet
        if not self._is_late:
            self._output += b"(timed out after %g s)" % self._check["timeout"]
            self._is_late = True
        if not self._is_being_ended:
            self._reaper.watch(launch.end_probe(self._id), self._probe_ended)
            self._is_being_ended = True

    def _probe_ended(self, code: int | None) -> None:
        self._is_being_ended = False
        if code == 1 and not self._ended:
            self._report_zombies()

    def _probed(self, reader: int, code: int | None) -> None:
        self._read(reader)
        self._loop.unwatch(reader)
        os.close(reader)
        if self._ended:
            return
        self._timer.cancel()
        passed = code == 0 and not self._is_late
        self._verdicts.record(passed, self._loop.now())
        self._timer = self._loop.call_later(self._verdicts.next_pause(), self._probe)
        self._report(self._verdicts.state, "" if passed else self._output.decode(errors="replace").strip())
