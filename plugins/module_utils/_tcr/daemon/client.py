"""The engine's side of tcrd: finding it, starting it, asking things of it."""

from __future__ import annotations

import json
import os
import socket
import time
from collections.abc import Iterator

from ..host import children, entry, files, paths, processes, programs
from ..host.errors import TcrError
from . import protocol

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .messages import DaemonStatus, Reply, Request

# A constant script: what it runs arrives as arguments. It costs a fiftieth of a second Python.
_KEEPER = 'until "$@"; do sleep 1; done'
_PATIENCE = 60


def has_systemd() -> bool:
    return os.path.isdir(paths.SYSTEMD)


def polling(timeout: float | None) -> Iterator[None]:
    """Yields at once, then ever less often, until the time is up."""
    deadline = None if timeout is None else time.monotonic() + timeout
    pause = 0.002
    yield
    while deadline is None or time.monotonic() < deadline:
        time.sleep(pause)
        pause = min(pause * 1.15, 0.1)
        yield


def running_version() -> str | None:
    """The runtime that tcrd is running, or None if it is not."""
    status: DaemonStatus | None = files.read_json(paths.DAEMON_STATUS)
    return status["runtime"] if status and processes.is_alive(status["process"]) else None


def is_current() -> bool:
    running = running_version()
    return running is not None and running == entry.installed()


def _start_under_keeper() -> None:
    def keep() -> None:
        processes.set_oom_score(processes.KILLED_LAST)
        argv = ["sh", "-c", _KEEPER, "tcrd-keeper", *entry.argv("daemon", "tcrd")]
        os.execve("/bin/sh", argv, programs.ENVIRONMENT)

    os.waitpid(children.fork(lambda: children.fork(keep)), 0)


def ensure_running() -> None:
    if is_current():
        return
    if running_version():
        _exchange({"do": "upgrade"})
    elif has_systemd() and os.path.exists("/etc/systemd/system/tcrd.service"):
        programs.run("systemctl", "start", "tcrd.service")
    else:
        _start_under_keeper()  # should a keeper be about to do the same, the second tcrd leaves, and its keeper too
    if not any(is_current() for _poll in polling(_PATIENCE)):
        log = files.read_text(paths.DAEMON_LOG)[-1000:]
        raise TcrError(f"tcrd did not start. {log}", "Run `tcr doctor` on the device.")


def _exchange(request: Request) -> Reply:
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as connection:
        connection.settimeout(_PATIENCE)
        connection.connect(paths.DAEMON_SOCKET)
        connection.send(json.dumps({"version": protocol.VERSION, **request}).encode())
        return json.loads(connection.recv(protocol.LARGEST_MESSAGE))


def ask(request: Request) -> None:
    """Every request can be repeated, so one that a dying tcrd dropped goes to the next."""
    try:
        try:
            reply = _exchange(request)
        except (OSError, ValueError):
            time.sleep(0.1)
            ensure_running()
            reply = _exchange(request)
    except (OSError, ValueError) as error:
        raise TcrError(f"tcrd does not answer ({error})", f"See {paths.DAEMON_LOG} on the device.") from error
    if "error" in reply:
        raise TcrError(f"tcrd refused to {request['do']}: {reply['error']}", f"See {paths.DAEMON_LOG} on the device.")


def have_me_watched() -> None:
    if running_version():
        ask({"do": "watch-engine", "process": processes.myself()})


def quit_daemon() -> None:
    if running_version():
        ask({"do": "quit"})
        any(running_version() is None for _poll in polling(5))
