"""The commands for the init system, for tcrd, and for whoever sets a device up."""

from __future__ import annotations

import os
from argparse import Namespace

from ..container.running import connection
from ..engine import boot as engine
from ..engine import diagnosis, state
from ..host import entry, lock
from ..operations import tcr_container
from . import output


def doctor(arguments: Namespace) -> int:
    checks = diagnosis.checks()
    if arguments.json:
        output.as_json([check._asdict() for check in checks])
    else:
        verdicts = ("ok" if check.ok else "MISSING" if check.required else "warning" for check in checks)
        rows = ([check.name, verdict, " " if check.ok else check.remedy] for check, verdict in zip(checks, verdicts))
        output.table(["CHECK", "RESULT", "REMEDY"], rows)
    return int(any(check.required and not check.ok for check in checks))


def boot(_arguments: Namespace) -> int:
    problems = engine.boot()
    output.complain(problems)
    return int(bool(problems))


def shutdown(_arguments: Namespace) -> int:
    failures = engine.shutdown()
    output.complain(failures)
    return int(bool(failures))


def daemon(_arguments: Namespace) -> None:
    argv = entry.argv("daemon", "tcrd")
    os.execv(argv[0], argv)


def recover(_arguments: Namespace) -> None:
    output.complain(engine.recover())


def review(_arguments: Namespace) -> None:
    from ..engine.review import review

    review()


def export_volume(arguments: Namespace) -> None:
    from ..engine import volume_export

    volume_export.work(arguments.volume, arguments.home, arguments.reader)


def reconnect(arguments: Namespace) -> None:
    connection.connect(arguments.container, afresh=True)


def restore_firewall(_arguments: Namespace) -> None:
    engine.restore_firewall()


def record_exit(arguments: Namespace) -> None:
    """The lock comes first: the task that started the container may not have recorded it yet."""
    with lock.shared():
        records = state.load()
    for container in records.containers.values():
        if container.id == arguments.container and os.path.isdir(container.bundle):  # else it has been shut down
            tcr_container.record_exit(container)
