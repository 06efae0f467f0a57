"""Running one more process in a container, with the container's own confinement."""

from __future__ import annotations

import os
import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any

from ...daemon import launch, protocol
from ...host import cgroups, children, crun, files, processes
from ...host.errors import TcrError
from ..model import Container
from ..oci import users
from . import streams

_GROUP_PREFIX = "tcr-exec-"
_NOT_FOUND = 127  # as shells and Docker have it; crun gives 255
KILLED = 128 + signal.SIGKILL


@dataclass(frozen=True)
class Command:
    argv: list[str]
    env: dict[str, str] = field(default_factory=dict)
    user: str | None = None
    chdir: str | None = None
    terminal: bool = False


def _like(main: dict[str, Any], container: Container, command: Command, root: str) -> dict[str, Any]:
    """The container's first process, with what the command changes."""
    env = dict(entry.split("=", 1) for entry in main["env"])
    if command.user:
        user = users.resolve(root, command.user, container.spec.groups)
        main["user"] = user.oci()
        if not protocol.settings_of(container.id)["home_is_set"]:
            env["HOME"] = user.home
    if command.terminal:
        env.setdefault("TERM", "xterm")
    entries = [f"{key}={value}" for key, value in (env | command.env).items()]
    return {
        **main,
        "args": command.argv,
        "env": entries,
        "cwd": command.chdir or main["cwd"],
        "terminal": command.terminal,
    }


def _process(container: Container, command: Command) -> dict[str, Any]:
    pid = running_pid(container)
    if not container.kit:
        main = files.read_json(f"{container.bundle}/{protocol.CONFIG}")["process"]
        return _like(main, container, command, f"/proc/{pid}/root")
    from ..vm import jail

    if command.terminal:
        raise TcrError("isolation: vm cannot give a tty", "Leave out -t.")
    if protocol.read_status(container.id)["phase"] == protocol.STARTING:
        raise TcrError("its guest is still booting", "Try again in a moment.")
    image_root = protocol.settings_of(container.id)["image_root"]
    return jail.relay(
        container, {"do": "exec", "process": _like(jail.guest_process(container), container, command, image_root)}
    )


def running_pid(container: Container) -> int:
    status = protocol.read_status(container.id)
    pid = processes.living_pid(status["process"])
    if not pid:
        raise TcrError("it is not running", "Start it first.")
    if status.get("paused_by"):
        raise TcrError("it is paused while a volume of its is exported", "Try again when that is done.")
    return pid


@contextmanager
def _prepared(container: Container, process: dict[str, Any]) -> Iterator[tuple[str, list[str]]]:
    """A cgroup of its own, where a timeout finds all that it started; and crun's arguments."""
    parent, name = cgroups.name(container.id), f"{_GROUP_PREFIX}{os.getpid()}"
    for earlier in cgroups.children(parent):
        if earlier.startswith(_GROUP_PREFIX) and not os.path.exists(f"/proc/{earlier.removeprefix(_GROUP_PREFIX)}"):
            cgroups.remove(f"{parent}/{earlier}")
    path = f"{container.bundle}/{name}.json"
    try:
        cgroups.make_child(parent, name)
        files.write_json(path, process)
        yield f"{parent}/{name}", ["--log", f"{path}.log", "exec", "--cgroup", name, "--process", path]
    finally:
        files.remove(path)
        files.remove(f"{path}.log")
        cgroups.remove(f"{parent}/{name}")


def detach(container: Container, command: Command) -> None:
    with _prepared(container, _process(container, command)) as (_group, arguments):

        def work() -> None:
            launch.join_output(container.bundle)
            crun.become(*arguments, "--detach", container.id)

        pid = children.fork(work)
        failed, reason = os.waitpid(pid, 0)[1], files.read_text(arguments[1])
    if failed:
        raise TcrError(crun.plain(reason), "Correct the command.")


class _Crun:
    def __init__(self, arguments: list[str], stdio: list[int]) -> None:
        self._pid = children.fork(lambda: crun.become(*arguments), stdio)
        self.code: int | None = None
        for fd in stdio:
            os.close(fd)

    def has_ended(self) -> bool:
        if self.code is None:
            pid, status = os.waitpid(self._pid, os.WNOHANG)
            self.code = children.exit_code(status) if pid else None
        return self.code is not None

    def end(self, group: str) -> None:
        """crun ends when its child does. That child may not have joined the group yet, so go on until it has."""
        cgroups.kill(group)
        while not streams.pump({}, None, self.has_ended, 0.05):
            cgroups.kill(group)


def run_process(
    container: Container,
    process: dict[str, Any],
    sinks: dict[str, streams.Sink],
    stdin: bytes | int = b"",
    timeout: float | None = None,
) -> int | None:
    """Its exit code; None if the time ran out. `stdin` is the input itself, or a descriptor to read it from.

    It gets pipes and never the caller's own descriptors, which crun would hand over to the container's user.
    """
    data, source = (stdin, None) if isinstance(stdin, bytes) else (b"", stdin)
    with _prepared(container, process) as (group, arguments), ExitStack() as stack:
        (their_in, our_in), (our_out, their_out), (our_err, their_err) = os.pipe(), os.pipe(), os.pipe()
        outputs = {our_out: sinks["stdout"], our_err: sinks["stderr"]}
        for fd in outputs:
            stack.callback(os.close, fd)
        if process.get("terminal"):
            address = f"{arguments[-1]}.sock"
            listener = stack.enter_context(streams.console_socket(address))
            arguments += ["--console-socket", address]
        child = _Crun([*arguments, container.id], [their_in, their_out, their_err])
        if process.get("terminal") and (terminal := streams.receive_terminal(listener, child.has_ended)) is not None:
            stack.callback(os.close, terminal)
            stack.enter_context(streams.mirrored(terminal, raw=source is not None))
            os.dup2(terminal, our_in, inheritable=False)
            outputs[terminal] = sinks["stdout"]
        try:
            if not streams.pump(outputs, streams.Feed(our_in, data, source), child.has_ended, timeout):
                return None
        finally:
            if not child.has_ended():
                child.end(group)
        is_not_found = child.code and "executable file" in files.read_text(arguments[1])
        return _NOT_FOUND if is_not_found else child.code


def run(
    container: Container,
    command: Command,
    sinks: dict[str, streams.Sink],
    stdin: bytes | int,
    timeout: float | None = None,
) -> int | None:
    return run_process(container, _process(container, command), sinks, stdin, timeout)
