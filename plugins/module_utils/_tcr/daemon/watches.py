"""Hearing of changes to the device's routes, mounts and resolv.conf, with no polling."""

from __future__ import annotations

import _socket
import os

from ..host import files, paths

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .loop import Callback, Loop, Timer

_IPV4_AND_IPV6_ROUTES = 0x40 | 0x400
_MOST_LINKS = 8
_TIME_TO_BE_WRITTEN, _PAUSE_WITHOUT_DNOTIFY = 0.1, 10


class RouteWatch:
    def __init__(self, loop: Loop, changed: Callback) -> None:
        self._changed = changed
        self._socket = _socket.socket(_socket.AF_NETLINK, _socket.SOCK_RAW | _socket.SOCK_NONBLOCK, 0)
        self._socket.bind((0, _IPV4_AND_IPV6_ROUTES))
        loop.watch(self._socket.fileno(), self._heard)

    def _heard(self) -> None:
        try:
            while self._socket.recv(1):
                continue
        except OSError:  # there is no more, or there was too much to keep
            self._changed()


class MountWatch:
    """Our own mounts do not count, or a start that fails would be tried again without a pause."""

    def __init__(self, loop: Loop, changed: Callback) -> None:
        self._loop, self._changed = loop, changed
        self._fd: int | None = None
        self._known = 0

    @staticmethod
    def _others() -> int:
        ours = tuple(os.fsencode(os.path.realpath(folder)) for folder in (paths.RUN, paths.NETNS))
        lines = (files.read_bytes("/proc/self/mountinfo") or b"").splitlines()
        return hash(tuple(line for line in lines if not line.split(b" ")[4].startswith(ours)))

    def start(self) -> None:
        if self._fd is None:
            self._fd, self._known = os.open("/proc/self/mountinfo", os.O_RDONLY), self._others()
            self._loop.watch_changes(self._fd, self._heard)

    def stop(self) -> None:
        if self._fd is not None:
            self._loop.unwatch(self._fd)
            os.close(self._fd)
            self._fd = None

    def _heard(self) -> None:
        before, self._known = self._known, self._others()
        if self._known != before:
            self._changed()


def _folders_on_the_way(path: str) -> set[str]:
    """Of the file and of each link that leads to it; for a folder that is not there yet, the nearest that is."""
    found = set()
    for _link in range(_MOST_LINKS):
        folder = os.path.realpath(os.path.dirname(path))
        nearest = folder
        while not os.path.isdir(nearest):
            nearest = os.path.dirname(nearest)
        found.add(nearest)
        if not os.path.islink(path):
            break
        path = os.path.join(folder, os.readlink(path))
    return found


class FileWatch:
    """By dnotify, since Python reaches inotify only through ctypes. Its owner passes on the SIGIO that it sends."""

    def __init__(self, loop: Loop, path: str, changed: Callback) -> None:
        self._loop, self._path, self._changed = loop, path, changed
        self._fds: list[int] = []
        self._timer: Timer | None = None

    def signalled(self, pause: float = _TIME_TO_BE_WRITTEN) -> None:
        self._timer = self._timer or self._loop.call_later(pause, self.look)

    def look(self) -> None:
        """Each watch fires once."""
        import fcntl

        self.close()
        self._timer = None
        try:
            folders, entries = _folders_on_the_way(self._path), fcntl.DN_CREATE | fcntl.DN_DELETE
            for folder in folders.union(map(os.path.dirname, folders)):  # only its parent hears of a folder's removal
                self._fds.append(os.open(folder, os.O_RDONLY | os.O_DIRECTORY))
                fcntl.fcntl(self._fds[-1], fcntl.F_NOTIFY, entries | (fcntl.DN_MODIFY if folder in folders else 0))
        except OSError:
            self.signalled(_PAUSE_WITHOUT_DNOTIFY)
        self._changed()

    def close(self) -> None:
        while self._fds:
            os.close(self._fds.pop())
