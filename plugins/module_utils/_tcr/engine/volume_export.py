"""Reading a volume for the controller. A process of its own writes it in pieces, while module calls come and go.

With room on the disk it writes them all at once, so that the volume's users are paused no longer than that takes.
Else it keeps a few in RAM, and waits for the controller to take them.
"""

from __future__ import annotations

import gzip
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from ..container.model import Container
from ..container.running import lifecycle
from ..container.storage import archives, mount_points, volumes
from ..daemon import client, protocol
from ..daemon.client import polling
from ..host import cgroups, children, entry, files, lock, paths, processes, programs, scratch, trees
from ..host.errors import TcrError
from ..host.explain import explained
from ..image import store
from . import state, transaction
from .observe import Live

if TYPE_CHECKING:
    from .messages import Export, Pieces

_PIECE_BYTES = {paths.INCOMING: 8 << 20, paths.RUN: 1 << 20}
_WINDOW = 8  # pieces
_PATIENCE_WHILE_PAUSED, _PATIENCE = 90.0, 1800.0  # for the controller to begin on another piece
_TIME_TO_PAUSE = 60.0
_OUTCOME = "outcome.json"


def _sizes(folder: str) -> dict[str, int]:
    return {name: os.path.getsize(f"{folder}/{name}") for name in files.list_folder(folder) if name.isdecimal()}


def _await_controller(folder: str, pieces_left: int, patience: float) -> None:
    """Reading a piece sets its access time, which is the only sign of life within a call's worth of them."""
    signs, deadline = None, 0.0
    while os.path.isdir(folder) and len(names := list(filter(str.isdecimal, files.list_folder(folder)))) > pieces_left:
        lock.give_way_to_shutdown()
        with suppress(FileNotFoundError):
            if signs != (now := [os.stat(f"{folder}/{name}").st_atime_ns for name in names]):
                signs, deadline = now, time.monotonic() + patience
        if time.monotonic() > deadline:
            raise TcrError(f"the controller has taken nothing for {patience:g} s", "Check the link, and try again.")
        time.sleep(0.05)


class _Spool:
    def __init__(self, folder: str, reader: int) -> None:
        self._folder, self._reader, self._home = folder, reader, os.path.dirname(folder)
        self._piece, self._number, self._is_broken = bytearray(), 0, False

    def write(self, data: bytes) -> int:
        """After a failure, tar and gzip still write their ends, which must not wait again."""
        if not self._is_broken:
            self._is_broken = True
            lock.give_way_to_shutdown()
            self._piece += data
            if len(self._piece) >= _PIECE_BYTES[self._home]:
                self.end_piece()
            self._is_broken = False
        return len(data)

    def end_piece(self) -> None:
        if self._home == paths.RUN:
            _await_controller(self._folder, _WINDOW - 1, _PATIENCE_WHILE_PAUSED)
        files.write_atomic(draft := f"{self._folder}/piece", self._piece, 0o400)  # type: ignore[arg-type]
        os.chown(draft, self._reader, -1)
        os.rename(draft, f"{self._folder}/{self._number}")
        self._piece, self._number = bytearray(), self._number + 1


def _is_paused(container: Container) -> bool:
    status = lifecycle.status(container.id)
    if status["phase"] == protocol.STOPPED:
        return True
    if status.get("paused_by") != processes.myself():
        client.ask({"do": "pause", "id": container.id, "process": processes.myself()})
        return False
    return not processes.is_alive(status["process"]) or cgroups.is_frozen(cgroups.name(container.id))


@contextmanager
def _paused(users: list[Container]) -> Iterator[None]:
    """Should this process die, tcrd resumes them."""
    if users and not cgroups.can_freeze():
        raise TcrError("its users cannot be paused", "Stop them first, or mount the freezer cgroup.")
    try:
        for user in users:
            if not any(_is_paused(user) for _poll in polling(_TIME_TO_PAUSE)):
                raise TcrError(f"container {user.name} does not pause", "See whether a mount of its hangs, or stop it.")
        yield
    finally:
        for user in users:
            client.ask({"do": "pause", "id": user.id, "process": None})


def _write(name: str, spool: _Spool) -> list[str]:
    with transaction.locked():
        lock.note(f"exporting volume {name}")
        users = [each for each in state.load().volume_users(name) if Live().container(each.id).is_up]
        with _paused(users), gzip.GzipFile("", "wb", 1, spool, mtime=0) as stream:  # type: ignore[call-overload]
            warnings = archives.write(os.path.realpath(volumes.path(name)), stream, set(mount_points.all_places()))
    spool.end_piece()
    return warnings


def work(name: str, home: str, reader: int) -> None:
    folder = scratch.of(home, processes.myself())
    files.make_folder(folder, 0o711)
    try:
        try:
            with explained():
                outcome: dict[str, object] = {"warnings": _write(name, _Spool(folder, reader))}
        except TcrError as error:
            for piece in _sizes(folder):
                files.remove(f"{folder}/{piece}")
            outcome = {"problem": error.problem, "remedy": error.remedy}
        files.write_json(f"{folder}/{_OUTCOME}", outcome)
        _await_controller(folder, -1, _PATIENCE if "warnings" in outcome else _PATIENCE_WHILE_PAUSED)
    finally:
        trees.remove(folder)


def _begin(name: str, reader: int) -> str:
    used = 0
    with suppress(FileNotFoundError):  # it is still being written; the estimate leaves room for that
        for _relative, found in trees.walk(os.path.realpath(volumes.path(name))):
            used += found.st_blocks * 512 + found.st_size // 200
    disk = os.statvfs(paths.STATE)
    has_inodes = not disk.f_files or disk.f_favail > 8 + used // _PIECE_BYTES[paths.INCOMING]
    home = paths.INCOMING if has_inodes and 2 * used + (8 << 20) < store.free_bytes() else paths.RUN
    argv = entry.argv("cli", "export-volume", name, home, str(reader))
    return scratch.of(home, processes.identify(children.fork(lambda: os.execve(argv[0], argv, programs.ENVIRONMENT))))


def _end(folder: str) -> None:
    trees.remove(folder)
    any(not processes.is_alive(scratch.owner(folder)) for _poll in polling(_TIME_TO_PAUSE))


def advance(name: str, export: Export) -> tuple[Pieces | None, list[str]]:
    """The next pieces; or once the controller has them all, None and the warnings."""
    folder = export.get("folder") or _begin(name, export["reader"])
    if export.get("give_up"):
        _end(folder)
        return None, []
    for piece in _sizes(folder):
        if int(piece) < export.get("taken", 0):
            files.remove(f"{folder}/{piece}")
    for _poll in polling(None):
        is_alive, outcome = processes.is_alive(scratch.owner(folder)), files.read_json(f"{folder}/{_OUTCOME}")
        if outcome or not is_alive or len(files.list_folder(folder)) >= _WINDOW:
            break
    if is_alive and not (outcome and "problem" in outcome) and (sizes := _sizes(folder)):
        return {"folder": folder, "sizes": sizes}, []
    if is_alive and not outcome:  # it is just clearing up after a failure
        return advance(name, {**export, "folder": folder})
    _end(folder)
    if not is_alive or "problem" in outcome:
        outcome = outcome if is_alive else {}
        raise TcrError(outcome.get("problem", "the export was cut short"), outcome.get("remedy", "Run it again."))
    return None, outcome["warnings"]
