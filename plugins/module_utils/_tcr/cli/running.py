"""`tcr run` and `tcr exec`: a process in a container, joined to this terminal."""

from __future__ import annotations

import os
import signal
from argparse import Namespace
from typing import Any

from ..container.options import request
from ..container.options.parsers import values
from ..container.options.spec import OPTIONS
from ..container.running import execute
from ..container.running.foreground import Foreground
from ..daemon import protocol
from ..engine import state
from ..engine.draft import Context, Draft
from ..engine.transaction import converge
from ..host import processes
from ..host.errors import TcrError
from ..host.explain import explained
from ..operations import tcr_container
from . import output


def _env(entries: list[str]) -> dict[str, str]:
    """A bare KEY takes its value from here, if it has one."""
    pairs = (entry.partition("=") for entry in entries)
    return {key: value if equals else os.environ[key] for key, equals, value in pairs if equals or key in os.environ}


def _command(arguments: Namespace) -> list[str]:
    if arguments.detach and arguments.interactive and not arguments.tty:  # a terminal keeps its input open
        raise TcrError("-i has no input to pass on with -d", "Use -dit, or -d and then `tcr exec -it`.")
    return arguments.command[1:] if arguments.command[:1] == ["--"] else arguments.command


def _params(arguments: Namespace) -> dict[str, Any]:
    policy, _colon, retries = (arguments.restart or "no").partition(":")
    policies = OPTIONS["restart_policy"].argument["choices"]
    if policy not in policies or (retries and not retries.isdecimal()):
        raise TcrError(f"--restart {arguments.restart} is not a policy", f"Use one of {', '.join(policies)}.")
    return {
        "name": arguments.name or f"run-{os.urandom(3).hex()}",
        "image": arguments.image,
        "command": _command(arguments) or None,
        "entrypoint": None if arguments.entrypoint is None else [arguments.entrypoint],
        "env": _env(arguments.env),
        "working_dir": arguments.workdir,
        "volumes": [
            os.path.abspath(each) if each.startswith(("./", "../", ".:")) else each for each in arguments.volume or ()
        ],
        "ports": arguments.publish,
        "auto_remove": arguments.rm,
        "restart_policy": policy,
        "restart_retries": int(retries or 0),
        **{
            key: getattr(arguments, key)
            for key in ("user", "tty", "detach", "read_only", "tmpfs", "network", "stop_timeout")
        },
    }


def _pass_signals_on(container_id: str) -> None:
    def forward(number: int, _frame: object) -> None:
        if pid := processes.living_pid(protocol.read_status(container_id)["process"]):
            os.kill(pid, number)

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGQUIT, signal.SIGHUP):
        signal.signal(number, forward)


def run(arguments: Namespace) -> int:
    wanted = request.read(_params(arguments))
    with Foreground(0 if arguments.interactive else None) as foreground:

        def edit(draft: Draft) -> None:
            if wanted.name in draft.new.containers:
                raise TcrError(f"Container {wanted.name} exists already", "Remove it first, or choose another --name.")
            tcr_container.edit_container(draft, wanted, None if wanted.detach else foreground)

        outcome = converge(edit, Context())
        output.complain(outcome.warnings)
        container = outcome.draft.new.containers[wanted.name]
        if wanted.detach:
            output.say(container.id)
            return 0
        _pass_signals_on(container.id)
        code = foreground.follow(container, dict(output.SINKS))["exit_code"]
    tcr_container.record_exit(container)
    return execute.KILLED if code is None else code


def run_inside(arguments: Namespace) -> int:
    argv = _command(arguments)
    if not argv:
        raise TcrError("exec needs a command", "For a shell, use `tcr exec -it CONTAINER sh`.")
    if arguments.detach and arguments.tty:
        raise TcrError("-t has no terminal to show with -d", "Remove one of them.")
    container = state.load().container(arguments.container)
    chdir = values.path(arguments.workdir) if arguments.workdir else None
    command = execute.Command(argv, _env(arguments.env), arguments.user, chdir, arguments.tty)
    for number in (signal.SIGTERM, signal.SIGHUP):  # so that the command does not outlive us
        signal.signal(number, signal.default_int_handler)
    with explained(f"Container {container.name}"):
        if arguments.detach:
            execute.detach(container, command)
            return 0
        return execute.run(container, command, dict(output.SINKS), 0 if arguments.interactive else b"") or 0
