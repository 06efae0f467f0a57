"""One writer at a time on a device. The holder notes what it is doing, so that whoever waits can say for what."""

from __future__ import annotations

import fcntl
import json
import os
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, Callable

from . import files, paths, processes
from .errors import ShuttingDown

_PAUSE = 0.02
_WORTH_TELLING = 1.0
_TIME_TO_GIVE_WAY = 15.0


class _ThisProcess:
    purpose = "a task"
    tell: Callable[[str], object] = len
    writes_with: int | None = None  # the descriptor of the main lock, while it is held
    is_shutdown = has_held = has_met_shutdown = False


def introduce(purpose: str, tell: Callable[[str], object]) -> None:
    """What others are told that they wait for, and how this process is told what it waits for."""
    _ThisProcess.purpose, _ThisProcess.tell = purpose, tell


def has_been_held() -> bool:
    """If not, this process has changed nothing yet."""
    return _ThisProcess.has_held


def _write_note(fd: int, doing: str) -> None:
    with suppress(OSError):  # on a full /run, those who wait are told less
        text = json.dumps({"process": processes.myself(), "purpose": _ThisProcess.purpose, "doing": doing})
        os.ftruncate(fd, os.pwrite(fd, text.encode(), 0))


def note(doing: str) -> None:
    if _ThisProcess.writes_with is not None:
        _write_note(_ThisProcess.writes_with, doing)


def _try(fd: int, kind: int) -> bool:
    try:
        fcntl.flock(fd, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _is_shutting_down() -> bool:
    """Another process is, and so goes first."""
    with _opened(paths.RUN) as fd:
        is_so = not _ThisProcess.is_shutdown and not _try(fd, fcntl.LOCK_SH)
    _ThisProcess.has_met_shutdown |= is_so
    return is_so


def _described(holder: dict[str, Any] | None) -> str:
    if not holder or not processes.is_alive(holder["process"]):
        return "another task"
    doing = f", which is at: {holder['doing']}" if holder["doing"] else ""
    return f"{holder['purpose']} (pid {holder['process'][0]}){doing}"


def holder() -> str:
    return _described(files.read_json(paths.LOCK))


def _take(fd: int, path: str, kind: int) -> None:
    began, told = time.monotonic(), None
    while _is_shutting_down() or not _try(fd, kind):
        time.sleep(_PAUSE)
        waited, noted = time.monotonic() - began, files.read_json(path)
        if waited < _WORTH_TELLING or (told and not noted):
            continue
        if _ThisProcess.is_shutdown and waited > _TIME_TO_GIVE_WAY and noted and processes.is_alive(noted["process"]):
            with suppress(ProcessLookupError):  # a change is safe to kill at any step
                os.kill(noted["process"][0], signal.SIGKILL)
        text = _described(noted)
        if text != told:
            _ThisProcess.tell(told := text)


@contextmanager
def exclusive(path: str = paths.LOCK) -> Iterator[None]:
    files.make_folder(paths.RUN, 0o711)
    fd = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
    try:
        _take(fd, path, fcntl.LOCK_EX)
        _write_note(fd, "")
        _ThisProcess.has_held = True
        if path == paths.LOCK:
            _ThisProcess.writes_with = fd
        yield
    finally:
        if _ThisProcess.writes_with == fd:
            _ThisProcess.writes_with = None
        os.close(fd)


@contextmanager
def shared() -> Iterator[None]:
    """Wait out a writer, creating nothing: with no lock file, there has been none since boot."""
    if not os.path.exists(paths.LOCK):
        yield
        return
    with open(paths.LOCK, "rb") as stream:
        _take(stream.fileno(), paths.LOCK, fcntl.LOCK_SH)
        yield


@contextmanager
def _opened(folder: str) -> Iterator[int]:
    fd = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        yield fd
    finally:
        os.close(fd)


@contextmanager
def on_folder(folder: str) -> Iterator[None]:
    """A lock that needs no file, and so no space."""
    with _opened(folder) as fd:
        fcntl.flock(fd, fcntl.LOCK_EX)
        yield


@contextmanager
def for_shutdown() -> Iterator[None]:
    """The main lock, which its holder is asked to give up."""
    files.make_folder(paths.RUN, 0o711)
    _ThisProcess.is_shutdown = True
    with on_folder(paths.RUN), exclusive():
        yield


def give_way_to_shutdown() -> None:
    """The holder of the main lock calls this whenever it waits."""
    if _ThisProcess.writes_with is not None and _is_shutting_down():
        refuse_after_shutdown()


def refuse_after_shutdown() -> None:
    """If this process has waited for one, it must not start again what that has stopped."""
    if _ThisProcess.has_met_shutdown:
        raise ShuttingDown(
            "the device is shutting down", "It boots with what was last recorded; then run the task again."
        )
