"""tcrd: the one resident process. It supervises containers, answers DNS, and takes requests from the engine."""

from __future__ import annotations

import _signal  # type: ignore[import-not-found]
import _socket
import os
import sys

from ..host import entry, files, jsontext, paths, processes
from . import protocol, resolver_file
from .dns.service import DnsService
from .journal import Counter
from .loop import Loop
from .reaper import Reaper
from .recovery import Recovery
from .reviews import Reviews
from .supervisor import Supervisor
from .watches import FileWatch

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .messages import DaemonStatus, Reply, Request

_LARGEST_LOG = 64 << 10
_CLIENT_PATIENCE = 5


class _LoggingLoop(Loop):
    def report(self, error: Exception) -> None:
        if os.fstat(2).st_size > _LARGEST_LOG:
            os.ftruncate(2, 0)
        super().report(error)


class Daemon:
    def __init__(self) -> None:
        self.loop = _LoggingLoop()
        self.leaving: str | None = None
        self._reaper = Reaper(self.loop)
        self.journal = Counter(self.loop)
        self._dns = DnsService(self.loop)
        self._supervisors: dict[str, Supervisor] = {}
        self._recovery = Recovery(self.loop, self._reaper)
        self._reviews = Reviews(self.loop, self._reaper)
        self.resolv_conf = FileWatch(self.loop, paths.RESOLV_CONF, self._refresh_resolvers)
        self._listener = _socket.socket(_socket.AF_UNIX, _socket.SOCK_SEQPACKET)

    def open(self) -> None:
        self._watch_signals()
        for container_id in files.list_folder(paths.BUNDLES):
            self.loop.attempt(lambda container_id=container_id: self._supervisor(container_id))  # type: ignore[misc]
        self.loop.attempt(self._reaper.reap)
        self.loop.attempt(self._load_zones)
        self.loop.attempt(self.resolv_conf.look)
        self.loop.attempt(lambda: self._recovery.attend(None))
        self.loop.attempt(self._reviews.notice)
        files.remove(paths.DAEMON_SOCKET)
        self._listener.bind(paths.DAEMON_SOCKET)
        os.chmod(paths.DAEMON_SOCKET, 0o600)
        self._listener.listen(64)
        self._listener.setblocking(False)
        self.loop.watch(self._listener.fileno(), self._accept)
        runtime = os.path.basename(sys.path[0]).removesuffix(entry.SPARE)
        status: DaemonStatus = {"process": processes.myself(), "runtime": runtime}
        files.write_json(paths.DAEMON_STATUS, status)

    def _watch_signals(self) -> None:
        reader, writer = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
        _signal.set_wakeup_fd(writer, warn_on_full_buffer=False)
        for heard in (_signal.SIGCHLD, _signal.SIGIO):
            _signal.signal(heard, lambda *_arguments: None)
        _signal.signal(_signal.SIGHUP, _signal.SIG_IGN)

        def signalled() -> None:
            if _signal.SIGIO in os.read(reader, 4096):
                self.resolv_conf.signalled()
            self._reaper.reap()

        self.loop.watch(reader, signalled)

    def _supervisor(self, container_id: str) -> Supervisor | None:
        """The container's supervisor, with its settings as they now stand; None once they are gone."""
        settings = protocol.read_settings(container_id)
        supervisor = self._supervisors.get(container_id)
        if settings is None:
            if supervisor:
                self._supervisors.pop(container_id).close()
                self.journal.forget(container_id)
            return None
        if supervisor:
            supervisor.settings = settings
        else:
            supervisor = Supervisor(self.loop, self._reaper, self.journal, container_id, settings, self._moved_on)
            self._supervisors[container_id] = supervisor
            supervisor.adopt()
        return supervisor

    def _moved_on(self, container_id: str) -> None:
        self._recovery.notice(container_id)
        self._reviews.notice()
        if any(each.settings.get("owners") for each in self._supervisors.values()):
            self.loop.call_later(0, self._follow_owners)  # the supervisor that tells us is in the middle of a step

    def _follow_owners(self) -> None:
        for supervisor in list(self._supervisors.values()):
            self.loop.attempt(supervisor.follow_owners)

    def _refresh_resolvers(self) -> None:
        for container_id in self._supervisors:
            self._refresh_resolver(container_id)

    def _refresh_resolver(self, container_id: str) -> None:
        self.loop.attempt(lambda: resolver_file.refresh(container_id))

    def _load_zones(self) -> None:
        self._recovery.look_for_overlap()
        self._dns.configure(files.read_json(paths.DNS_ZONES) or [])

    def _accept(self) -> None:
        client = _socket.socket(fileno=self._listener._accept()[0])  # type: ignore[attr-defined]

        def hang_up() -> None:
            timer.cancel()
            self.loop.unwatch(client.fileno())
            client.close()

        def serve() -> None:
            try:
                client.send(jsontext.dumps(self._answer(client.recv(protocol.LARGEST_MESSAGE))))
            except (BrokenPipeError, ConnectionResetError):
                return
            finally:
                hang_up()

        timer = self.loop.call_later(_CLIENT_PATIENCE, hang_up)
        self.loop.watch(client.fileno(), serve)

    def _answer(self, message: bytes) -> Reply:
        try:
            request = jsontext.loads(message)
            # Any version may ask for an upgrade: that is how the two come to agree.
            if request["version"] != protocol.VERSION and request.get("do") != "upgrade":
                return {"error": f"it speaks protocol {protocol.VERSION}, and the request is in {request['version']}"}
            self._do(request)
        except (OSError, ValueError, KeyError, TypeError) as error:
            return {"error": f"{type(error).__name__}: {error}"}
        return {}

    def _do(self, request: Request) -> None:
        if request["do"] == "start":
            self._refresh_resolver(request["id"])
            self._prepared(request["id"]).start(request["client"], request["interactive"], request["keep_trying"])
        elif request["do"] == "stop":
            self._prepared(request["id"]).stop(request["grace"])
        elif request["do"] == "pause":
            self._prepared(request["id"]).pause(request["process"])
        elif request["do"] == "load-job":
            self._supervisor(request["id"])
        elif request["do"] == "load-zones":
            self._load_zones()
        elif request["do"] == "watch-engine":
            self._recovery.attend(request.get("process"))
            self._reviews.notice()
        elif request["do"] in ("upgrade", "quit"):
            self.leaving = request["do"]
        else:
            raise ValueError(f"unknown request {request['do']!r}")

    def _prepared(self, container_id: str) -> Supervisor:
        if (supervisor := self._supervisor(container_id)) is None:
            raise ValueError(f"container {container_id} has no settings")
        return supervisor


def _is_the_only_one() -> bool:
    import fcntl

    fd = os.open(paths.DAEMON_LOCK, os.O_RDWR | os.O_CREAT, 0o600)
    try:
        fcntl.lockf(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)  # unlike flock, a forked child does not share it
    except OSError:
        return False
    return True


def _become_subreaper_and_start_afresh() -> None:
    """ctypes costs a megabyte, and choosing a sound runtime some more. The setting survives exec."""
    from ..host import inheritance, kernel

    kernel.become_subreaper()
    inheritance.reset()
    _become(entry.argv("daemon", "tcrd", "--subreaper", archive=sys.path[0]))


def _become(argv: list[str]) -> None:
    os.execv(argv[0], argv)


def main(arguments: list[str]) -> int:
    if "--subreaper" not in arguments:
        _become_subreaper_and_start_afresh()
    os.umask(0o077)
    files.make_folder(paths.RUN, 0o711)
    if not _is_the_only_one():
        return 0
    log = os.open(paths.DAEMON_LOG, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o600)
    os.dup2(log, 2)
    os.close(log)
    files.write_setting("/proc/self/comm", "tcrd")
    processes.set_oom_score(processes.KILLED_LAST)
    daemon = Daemon()
    daemon.open()
    while not daemon.leaving:
        daemon.loop.run_once()
    daemon.resolv_conf.close()  # SIGIO would kill a process that has no handler yet, or none any more
    files.remove(paths.DAEMON_STATUS)
    if daemon.leaving == "upgrade":
        _become(entry.argv("daemon", "tcrd"))  # the containers stay its children
    return 0
