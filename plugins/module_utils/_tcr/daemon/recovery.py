"""Running `tcr recover` until nothing is left for it to do.

That is a change whose process died, containers that wait, or a network that overlaps the device's own.
"""

from __future__ import annotations

import os

from ..host import files, paths, processes, routes
from . import launch, protocol
from .watches import MountWatch, RouteWatch

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .loop import Loop, Timer
    from .reaper import Reaper

_FIRST_PAUSE, _LONGEST_PAUSE = 1.0, 60.0


class Recovery:
    def __init__(self, loop: Loop, reaper: Reaper) -> None:
        self._loop, self._reaper = loop, reaper
        self._engine: processes.Identity = None
        self._child: int | None = None
        self._timer: Timer | None = None
        self._pause = _FIRST_PAUSE
        self._moved_on: set[str] = set()  # while it ran, and so perhaps after it had looked
        self._mounts = MountWatch(loop, self._hurry)
        self._routes = RouteWatch(loop, self.look_for_overlap)

    def look_for_overlap(self) -> None:
        if not self._child and has_overlap():
            self._hurry()

    def _hurry(self) -> None:
        self._pause = _FIRST_PAUSE
        self._run_in(0)

    def attend(self, engine: processes.Identity) -> None:
        """`engine` is about to note a change, or has noted that containers wait. With None, the note says who."""
        engine = engine or _changing_process()
        if engine and engine[0] == self._child:  # the notes are read again when it ends
            return
        self._pause = _FIRST_PAUSE
        if engine and engine != self._engine:
            self._engine = engine
            self._reaper.adopt(engine, self._engine_ended)
        if os.path.exists(paths.WAITING):
            self._run_in(self._pause)

    def notice(self, container_id: str) -> None:
        """A container has started, ended or changed in health, and others may have been waiting for that."""
        if self._child:
            self._moved_on.add(container_id)
        elif container_id in protocol.read_waiting()["awaited"]:
            self._run_in(0)

    def _engine_ended(self, _code: int | None) -> None:
        if os.path.exists(paths.PENDING):
            self._run_in(0)

    def _run_in(self, seconds: float) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = self._loop.call_later(seconds, self._run)

    def _run(self) -> None:
        if not _has_work():
            self._mounts.stop()
        elif not self._child:
            self._run_in(self._pause)  # in case the fork fails
            self._mounts.start()  # a disk may be what is awaited
            self._moved_on.clear()
            self._child = launch.command("recover")
            self._reaper.watch(self._child, self._ran)

    def _ran(self, _code: int | None) -> None:
        self._child = None
        if _has_work():
            is_awaited = self._moved_on.intersection(protocol.read_waiting()["awaited"])
            self._run_in(_FIRST_PAUSE if is_awaited else self._pause)
            self._pause = min(2 * self._pause, _LONGEST_PAUSE)


def _changing_process() -> processes.Identity:
    note = protocol.read_pending()
    return note["process"] if note else None


def has_overlap() -> bool:
    subnets = [subnet for zone in files.read_json(paths.DNS_ZONES) or [] for subnet in zone["subnets"]]
    own = routes.read() if subnets else []
    return any(routes.clash(subnet, own) for subnet in subnets)


def _has_work() -> bool:
    is_abandoned = os.path.exists(paths.PENDING) and not processes.is_alive(_changing_process())
    return is_abandoned or os.path.exists(paths.WAITING) or has_overlap()
