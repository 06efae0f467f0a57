"""What tcrd's short-lived children do: start a container, probe it, clear up after it.

They import what they need after the fork, so tcrd itself stays small.
"""

from __future__ import annotations

import os

from ..host import cgroups, children, crun, entry, files, paths, processes, programs
from . import protocol

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .messages import Settings

PID_FILE = "pid"
CRUN_LOG = "crun.log"
CONFIG_WITH_DEVICES = "devices.json"
SOURCES_TRIED = "sources-tried.json"  # by the last restart
HEALTH_GROUP = "tcr-health"
NOT_YET = 75  # the exit code of a start that has not been tried
_IN_PROC = {"network": "net", "pid": "pid", "ipc": "ipc"}
_PROBE_GENERATIONS, _TIME_TO_REAP = 5, 0.05


def start(
    container_id: str, settings: Settings, joined: dict[str, processes.Identity], interactive: bool, is_restart: bool
) -> int:
    """The engine has made the network namespace of a first run."""
    bundle = paths.bundle(container_id)
    files.remove(f"{bundle}/{PID_FILE}")
    run = ["--log", f"{bundle}/{CRUN_LOG}", "run", "--detach", "--bundle", bundle, "--pid-file", f"{bundle}/{PID_FILE}"]

    def work() -> None:
        os.dup2(os.open(f"{bundle}/{CRUN_LOG}", os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), 2)
        forget(container_id)
        if cgroups.needs_delegation():
            from ..host import systemd

            systemd.open_scope()
        if is_restart:
            _require_sources(settings["folder"], bundle)
        if is_restart and os.path.exists(f"{bundle}/{protocol.NETWORK}"):
            _reconnect(container_id)
        if settings["devices"] or joined:
            _complete_config(bundle, settings["devices"], joined)
            run.extend(["--config", f"{bundle}/{CONFIG_WITH_DEVICES}"])
        if settings["tty"]:
            from . import terminal

            terminal.run(bundle, run, container_id, interactive)
            return
        if interactive:
            os.dup2(_open_for_reading(f"{bundle}/{protocol.STDIN}"), 0)
        elif settings.get("keeps_stdin_open"):  # it holds both ends, so its input never ends
            os.dup2(os.open(f"/proc/self/fd/{os.pipe()[0]}", os.O_RDWR), 0)
        join_output(bundle)
        crun.become(*run, container_id)

    return children.fork(work)


def _require_sources(folder: str, bundle: str) -> None:
    """With its disk unmounted, it would write to the folder that lies beneath."""
    if sources := protocol.read_sources(folder):
        from ..host import late_paths, mount_table

        table = mount_table.read()
        for path, known in sources.items():
            if reason := late_paths.why_not_back(path, known, table):
                os.write(2, reason.encode(errors="replace"))
                os._exit(NOT_YET)
        files.write_json(f"{bundle}/{SOURCES_TRIED}", {path: late_paths.version(path) for path in sources})


def _reconnect(container_id: str) -> None:
    """One at a time: each is a Python of its own, and many containers may be crashing."""
    import fcntl

    turn = os.open(paths.BUNDLES, os.O_RDONLY)
    fcntl.flock(turn, fcntl.LOCK_EX)
    argv = entry.argv("cli", "reconnect", container_id)
    if os.spawnve(os.P_WAIT, argv[0], argv, programs.ENVIRONMENT):
        raise OSError("its network could not be set up")
    os.close(turn)


def join_output(bundle: str) -> None:
    for fd, stream in enumerate(protocol.STREAMS, start=1):
        # Open for reading too, so that the container gets no SIGPIPE while tcrd is away.
        os.dup2(os.open(f"{bundle}/{stream}", os.O_RDWR), fd)


def _open_for_reading(fifo: str) -> int:
    fd = os.open(fifo, os.O_RDONLY | os.O_NONBLOCK)
    os.set_blocking(fd, True)
    return fd


def _complete_config(bundle: str, requested: list[dict[str, str]], joined: dict[str, processes.Identity]) -> None:
    """With what every start must look up again: a replugged adapter has new numbers, and an owner a new PID."""
    from ..host import devices

    nodes = devices.resolve(requested)
    config = files.read_json(f"{bundle}/{protocol.CONFIG}")
    config["linux"]["devices"] += [node for node, _access in nodes]
    config["linux"]["resources"]["devices"] += [devices.rule(node, access) for node, access in nodes]
    for namespace in config["linux"]["namespaces"]:
        if process := joined.get(namespace["type"]):
            namespace["path"] = f"/proc/{process[0]}/ns/{_IN_PROC[namespace['type']]}"
    files.write_json(f"{bundle}/{CONFIG_WITH_DEVICES}", config)


def forget(container_id: str) -> None:
    """End what is left of an earlier run, and remove what crun knows of it."""
    if os.path.exists(f"{paths.CRUN_ROOT}/{container_id}"):
        crun.call("delete", "--force", container_id)
    if os.path.exists(f"{paths.CRUN_ROOT}/{container_id}"):  # crun was killed, or a process does not die
        from ..host import trees

        trees.remove(f"{paths.CRUN_ROOT}/{container_id}")
    cgroups.kill(cgroups.name(container_id))
    cgroups.remove(cgroups.name(container_id))
    if os.path.exists(f"{paths.bundle(container_id)}/{protocol.TERMINAL}"):
        from . import terminal

        terminal.close(paths.bundle(container_id))


def clear_up(container_id: str) -> int:
    return children.fork(lambda: forget(container_id))


def probe(container_id: str, output: int) -> int:
    process = f"{paths.bundle(container_id)}/{protocol.HEALTH_PROCESS}"

    def work() -> None:
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        cgroups.make_child(cgroups.name(container_id), HEALTH_GROUP)
        crun.become("exec", "--cgroup", HEALTH_GROUP, "--process", process, container_id)

    return children.fork(work, [output] * 3)


def end_probe(container_id: str) -> int:
    """Children go first, so that their parents reap them. It exits with 1 if PID 1 was left a zombie all the same."""
    group = f"{cgroups.name(container_id)}/{HEALTH_GROUP}"

    def work() -> None:
        import time

        members: list[processes.Identity] = []
        for _generation in range(_PROBE_GENERATIONS):
            pids = cgroups.pids(group)
            members += map(processes.identify, pids)
            cgroups.kill_each(set(pids) - set(map(processes.parent, pids)))
            time.sleep(_TIME_TO_REAP)
        members += map(processes.identify, cgroups.pids(group))
        cgroups.kill(group)
        time.sleep(_PROBE_GENERATIONS * _TIME_TO_REAP)
        if any(member and processes.identify(member[0]) == member for member in members):
            os._exit(1)

    return children.fork(work)


def command(*arguments: str) -> int:
    """Have `tcr` do work that is too heavy for tcrd."""

    def work() -> None:
        os.dup2(os.open(paths.DAEMON_LOG, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o600), 2)
        argv = entry.argv("cli", *arguments)
        os.execve(argv[0], argv, programs.ENVIRONMENT)

    return children.fork(work)
