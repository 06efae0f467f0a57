"""Looking at users' paths from child processes: on a mount whose server has gone, whoever looks never returns."""

from __future__ import annotations

import errno
import os
import select
import signal
import time
from collections.abc import Iterable
from contextlib import suppress
from functools import partial

from . import children, files, paths, processes
from .errors import NotYet

PATIENCE = 10.0  # a disk may have to spin up
SHORT_PATIENCE = 2.0  # where others wait meanwhile, and it will be looked at again
_TIME_TO_DIE = 0.1
_FAULTS_OF_THE_PATH = (errno.ENOENT, errno.ENOTDIR, errno.ELOOP, errno.ENAMETOOLONG, errno.EACCES, errno.ENOSYS)


def _look(path: str) -> None:
    """It fails only if the mount has lost its server or disk."""
    try:
        os.statvfs(path)  # unlike stat, it is never answered from a cache
    except OSError as error:
        if error.errno not in _FAULTS_OF_THE_PATH:
            raise
        if path != "/":
            _look(os.path.dirname(path))


def _still_running(pidfds: Iterable[int], seconds: float) -> set[int]:
    running, deadline = set(pidfds), time.monotonic() + seconds
    watch = select.poll()
    for fd in running:
        watch.register(fd)
    while running and (left := deadline - time.monotonic()) > 0:
        for fd, _event in watch.poll(left * 1000):
            watch.unregister(fd)
            running.remove(fd)
    return running


def among(wanted: Iterable[str], patience: float = PATIENCE) -> set[str]:
    """Those that give no answer in time, or whose mount says that it has none to give."""
    # A child that could not be killed has not had its answer yet, and another beside it would only take memory.
    stuck = {
        path: each for path, each in (files.read_json(paths.STUCK_PROBES) or {}).items() if processes.is_alive(each)
    }
    asked = set(wanted)
    pids = {path: children.fork(partial(_look, path)) for path in asked - stuck.keys()}
    pidfds = {os.pidfd_open(pid): path for path, pid in pids.items()}
    silent = _still_running(pidfds, patience)
    for fd in silent:
        os.kill(pids[pidfds[fd]], signal.SIGKILL)
    if unkillable := [pidfds[fd] for fd in _still_running(silent, _TIME_TO_DIE)]:
        with suppress(OSError):
            files.write_json(paths.STUCK_PROBES, stuck | {path: processes.identify(pids[path]) for path in unkillable})
    for fd in pidfds:
        os.close(fd)
    return asked - {path for path, pid in pids.items() if os.waitpid(pid, os.WNOHANG) == (pid, 0)}


def refuse(hung: Iterable[str]) -> None:
    for path in sorted(hung):
        raise NotYet(f"{path} does not answer", "Bring back the server or disk that is mounted there, or unmount it.")
