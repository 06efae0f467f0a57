"""The controller's cache of built images and of facts about files. Each entry is made once, however many forks ask."""

from __future__ import annotations

import fcntl
import hashlib
import json
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Callable

from ..module_utils._tcr.host import files

_KEPT_UNUSED = 30 * 24 * 3600
_SECONDS_BETWEEN_BEATS = 5.0
_SECONDS_OF_SILENCE = 60.0


def home() -> Path:
    default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "tcr.fleet")
    return Path(os.environ.get("TCR_CACHE") or default)


def _await_turn(lock: int) -> None:
    """A holder that has gone silent, as in a suspended run, is passed over. The lock only saves work."""
    last_beat, deadline = None, 0.0
    while True:
        with suppress(BlockingIOError):
            return fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if (beat := os.fstat(lock).st_mtime_ns) != last_beat:
            last_beat, deadline = beat, time.monotonic() + _SECONDS_OF_SILENCE
        elif time.monotonic() > deadline:
            return None
        time.sleep(0.02)


@contextmanager
def _beating(lock: int) -> Iterator[None]:
    has_ended = threading.Event()

    def beat() -> None:
        while not has_ended.wait(_SECONDS_BETWEEN_BEATS):
            os.utime(lock)

    heart = threading.Thread(target=beat, daemon=True)
    heart.start()
    try:
        yield
    finally:
        has_ended.set()
        heart.join()


class Cache:
    def __init__(self, folder: Path, read_only: bool = False) -> None:
        self._folder, self._read_only = folder, read_only

    def _entry(self, key: object, suffix: str) -> Path:
        return self._folder / (hashlib.sha256(json.dumps(key).encode()).hexdigest()[:32] + suffix)

    @contextmanager
    def _locked(self, entry: Path) -> Iterator[None]:
        self._folder.mkdir(0o700, parents=True, exist_ok=True)
        with entry.with_suffix(".lock").open("w") as lock:  # its time is the entry's last use
            _await_turn(lock.fileno())
            with _beating(lock.fileno()):
                yield

    def known_fact(self, key: object) -> Any:
        return files.read_json(str(self._entry(key, ".json")))

    def fact(self, key: object, find_out: Callable[[], Any]) -> Any:
        entry = self._entry(key, ".json")
        if self._read_only:
            return self.known_fact(key) or find_out()
        with self._locked(entry):
            if (value := self.known_fact(key)) is None:
                files.write_json(str(entry), value := find_out())
                self._drop_unused()
            return value

    def note(self, key: object, value: object) -> None:
        """A fact that may change."""
        if value != self.known_fact(key):
            with self._locked(entry := self._entry(key, ".json")):
                files.write_json(str(entry), value)

    def image(self, key: object, build: Callable[[Path], object]) -> str:
        entry = self._entry(key, ".sqfs")
        with self._locked(entry):
            if not entry.exists():
                build(entry)
        return str(entry)

    def _drop_unused(self) -> None:
        for lock in self._folder.glob("*.lock"):
            with suppress(FileNotFoundError):
                if time.time() - lock.stat().st_mtime > _KEPT_UNUSED:
                    for suffix in (".sqfs", ".json", ".lock"):
                        lock.with_suffix(suffix).unlink(missing_ok=True)
