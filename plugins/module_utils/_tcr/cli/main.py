"""`tcr`: the device's own command, on the same engine as the modules."""

from __future__ import annotations

import argparse
import os
import signal
import sys
from typing import Any

from ..host import entry, loading, lock
from ..host.errors import TcrError
from ..host.explain import explained, require_root
from ..host.terminal import inert
from . import output

_FAILED_TO_RUN = 125  # as in Docker: for `run` and `exec`, the codes below it are the command's own


def _commands(parser: argparse.ArgumentParser) -> Any:
    return parser.add_subparsers(metavar="COMMAND", required=True)


def _add(commands: Any, name: str, handler: str, summary: str | None, *aliases: str) -> argparse.ArgumentParser:
    """`handler` is "file.function". With no summary, a command is for the runtime's own use and is not listed."""
    listed = {"help": summary, "description": summary} if summary else {}
    parser = commands.add_parser(name, aliases=aliases, allow_abbrev=False, **listed)
    parser.set_defaults(handler=handler)
    return parser


def _listing(parser: argparse.ArgumentParser) -> argparse.ArgumentParser:
    parser.add_argument("--json", action="store_true", help="print JSON")
    return parser


def _process_flags(parser: argparse.ArgumentParser, target: str) -> None:
    parser.add_argument("-d", "--detach", action="store_true", help="run in the background")
    parser.add_argument("-i", "--interactive", action="store_true", help="pass standard input on")
    parser.add_argument("-t", "--tty", action="store_true", help="give it a terminal")
    parser.add_argument("-e", "--env", action="append", default=[], metavar="KEY[=VALUE]", help="set a variable")
    parser.add_argument("-u", "--user", metavar="USER[:GROUP]", help="run as this user")
    parser.add_argument("-w", "--workdir", metavar="PATH", help="start in this folder")
    parser.add_argument(target)
    parser.add_argument("command", nargs=argparse.REMAINDER, help="a command and its arguments")


def _add_run(commands: Any) -> None:
    run = _add(commands, "run", "running.run", "create and start a container")
    run.add_argument("--name", help="the default is a random one")
    run.add_argument("--rm", action="store_true", help="remove it when it ends")
    run.add_argument("--read-only", action="store_true", help="make its root read-only")
    run.add_argument("--entrypoint", metavar="PROGRAM", help="replace the image's entrypoint")
    run.add_argument("-v", "--volume", action="append", metavar="SOURCE:TARGET[:ro]", help="mount a folder or volume")
    run.add_argument("--tmpfs", action="append", metavar="TARGET[:OPTIONS]", help="mount a tmpfs")
    run.add_argument("-p", "--publish", action="append", metavar="HOST_PORT:PORT[/udp]", help="forward a port")
    network = run.add_mutually_exclusive_group()
    network.add_argument("--network", help="a network's name, host or none")
    network.add_argument("--no-network", dest="network", action="store_const", const="none", help="loopback only")
    run.add_argument("--restart", metavar="POLICY", help="no, on-failure[:RETRIES], always or unless-stopped")
    run.add_argument("--stop-timeout", type=int, metavar="SECONDS", help="grace before SIGKILL (10)")
    _process_flags(run, "image")
    _process_flags(_add(commands, "exec", "running.run_inside", "run a command in a container"), "container")


def _add_containers(commands: Any) -> None:
    ps = _listing(_add(commands, "ps", "listing.containers", "list containers"))
    ps.add_argument("-a", "--all", action="store_true", default=True, help="the stopped ones too (the default)")
    ps.add_argument("--running", dest="all", action="store_false", help="leave out the stopped ones")
    logs = _add(commands, "logs", "logs.show", "print a container's output")
    logs.add_argument("-f", "--follow", action="store_true", help="go on until the container stops")
    logs.add_argument("-n", "--tail", type=int, metavar="LINES", help="begin with the last lines only")
    logs.add_argument("-p", "--previous", action="store_true", help="of the container before it, or of a rejected one")
    logs.add_argument("-t", "--timestamps", action="store_true", help="begin each line with its time, in UTC")
    logs.add_argument("--since", metavar="TIME", help="such as 10m, 2h, 2026-01-31 or 2026-01-31T22:00:00Z")
    logs.add_argument("container")
    events = _listing(_add(commands, "events", "listing.events", "list what has happened, oldest first"))
    events.add_argument("-n", "--tail", type=int, metavar="COUNT", help="the last ones only")
    stats = _listing(_add(commands, "stats", "listing.stats", "show the memory, CPU time and disk that containers use"))
    for parser in (events, stats):
        parser.add_argument("containers", nargs="*", metavar="container", help="the default is all")
    summaries = {
        "inspect": "describe containers, in JSON",
        "start": "start containers",
        "stop": "stop containers; they stay stopped through a reboot",
        "kill": "send containers a signal",
        "restart": "stop and start containers",
        "rm": "remove containers; volumes stay",
    }
    parsers = {
        name: _add(commands, name, "listing.inspect" if name == "inspect" else f"managing.{name}", summary)
        for name, summary in summaries.items()
    }
    for parser in parsers.values():
        parser.add_argument("containers", nargs="+", metavar="container")
    for name in ("stop", "restart"):
        parsers[name].add_argument("-t", "--time", type=float, metavar="SECONDS", help="grace before SIGKILL")
    _listing(parsers["inspect"])
    parsers["kill"].add_argument("-s", "--signal", default="KILL", help="a name or number (KILL)")
    parsers["rm"].add_argument("-f", "--force", action="store_true", help="also if it is running")
    parsers["rm"].add_argument("-v", "--volumes", action="store_true", help="remove its unnamed volumes too")


def _add_images_and_networks(commands: Any) -> None:
    image = _commands(commands.add_parser("image", help="load, list and remove images"))
    load = _add(image, "load", "managing.load_image", "store a .sqfs file as an image")
    load.add_argument("file")
    load.add_argument("--name", help="the default is the name in the file")
    load.add_argument("--platform", help="such as linux/arm64, for an image that only the kernel can run")
    _listing(_add(image, "ls", "listing.images", "list images", "list"))
    network = _commands(commands.add_parser("network", help="list and remove networks"))
    _listing(_add(network, "ls", "listing.networks", "list networks", "list"))
    for group, kind in ((image, "image"), (network, "network")):
        remove = _add(group, "rm", f"managing.remove_{kind}s", f"remove {kind}s")
        remove.add_argument("-f", "--force", action="store_true", help="remove the containers that use it too")
        remove.add_argument("names", nargs="+", metavar=kind)


def _add_stacks_and_volumes(commands: Any) -> None:
    stack = _commands(commands.add_parser("stack", help="list stacks, and go back to an earlier version"))
    _listing(_add(stack, "ls", "listing.stacks", "list stacks", "list"))
    _listing(_add(stack, "history", "listing.history", "list the versions that a stack has kept")).add_argument("stack")
    rollback = _add(stack, "rollback", "managing.roll_back", "bring back a version of a stack")
    rollback.add_argument("stack")
    rollback.add_argument("version", nargs="?", help="the default is the one before the current one")
    volume = _commands(commands.add_parser("volume", help="list and remove volumes"))
    _listing(_add(volume, "ls", "listing.volumes", "list volumes", "list"))
    remove = _add(volume, "rm", "managing.remove_volumes", "remove volumes, with their data")
    remove.add_argument("-f", "--force", action="store_true", help="remove the containers that use it too")
    remove.add_argument("names", nargs="+", metavar="volume")


def _parser(verb: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="tcr", description="Run and inspect the containers on this device.")
    parser.add_argument("--version", action="version", version=f"tcr.fleet runtime {entry.installed()}")
    commands = _commands(parser)
    _add_run(commands)
    if verb in commands.choices:  # scripts run these two often, and the rest take a twentieth of their time
        return parser
    _add_containers(commands)
    _add_images_and_networks(commands)
    _add_stacks_and_volumes(commands)
    _listing(_add(commands, "doctor", "system.doctor", "name whatever this device lacks"))
    _add(commands, "boot", "system.boot", "restore everything; init systems call it")
    _add(commands, "shutdown", "system.shutdown", "stop everything until the next boot")
    for name in ("daemon", "recover", "review", "restore-firewall"):
        _add(commands, name, f"system.{name.replace('-', '_')}", None)
    _add(commands, "reconnect", "system.reconnect", None).add_argument("container")
    export = _add(commands, "export-volume", "system.export_volume", None)
    export.add_argument("volume")
    export.add_argument("home")
    export.add_argument("reader", type=int)
    # The alias is what the tcrd of release 0.1.0 calls.
    _add(commands, "record-exit", "system.record_exit", None, "settle").add_argument("container")
    return parser


def main(argv: list[str]) -> int:
    arguments = _parser(argv[0] if argv else "").parse_args(argv)
    file, function = arguments.handler.split(".")
    # Only the verb: the arguments may hold a secret.
    lock.introduce(f"`tcr {argv[0]}`", lambda holder: output.complain([f"waiting for {holder}"]))
    try:
        require_root()
        with explained():
            try:
                code = getattr(loading.load(f".{file}", __package__), function)(arguments)
                sys.stdout.flush()
            except BrokenPipeError:
                os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
                return 128 + signal.SIGPIPE
        return code or 0
    except TcrError as error:
        sys.stderr.write(f"tcr: {inert(str(error))}\n")
        return _FAILED_TO_RUN if file == "running" else 1
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
