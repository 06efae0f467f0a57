"""Runs on a device: `fault.py KIND NUMBER MODULE PARAMS` does one task, and hangs at that fault point.

A "disk" point is the moment after each call that changes what /var/lib/tcr durably holds. A "step" point is the
moment before each step of the plan, or of going back. "any" takes both, and the start of the commit.

It prints the task's result, or "halted" and on the next line the phase: "before", "during" or "after" the commit, or
"undoing" once a step has failed. A line on its input lets it go on to the next point.

With the MODULE "review", it kills the container of PARAMS and goes back as tcrd would have it done. With "export",
it is the process that reads a volume, with a point before each pause, file and piece; a child fetches, into `dest`.
"""

import contextlib
import importlib
import json
import os
import signal
import sys
import time
from functools import partial
from pathlib import Path

kind, number, module, params = sys.argv[1:]
sys.path.insert(0, os.path.realpath("/var/lib/tcr/runtime/current"))
transaction = importlib.import_module("_tcr.engine.transaction")
remaining = int(number)
phase = "before"


def point(its_kind):
    global remaining
    if kind in (its_kind, "any"):
        remaining -= 1
        if remaining < 0:
            os.write(1, f"halted\n{phase}\n".encode())
            if not sys.stdin.readline():
                os.kill(os.getpid(), signal.SIGSTOP)


def watched_call(call):
    def wrapper(subject, *arguments, **options):
        global phase
        path = os.readlink(f"/proc/self/fd/{subject}") if isinstance(subject, int) else subject
        if phase == "before" and path.startswith("/var/lib/tcr/records"):
            phase = "during"
            point("any")
        outcome = call(subject, *arguments, **options)
        if path.startswith("/var/lib/tcr") and not os.path.isdir(f"/proc/self/fd/{subject}"):
            point("disk")
        return outcome

    return wrapper


def watched_step(call):
    """The commit lasts from the first touch of a record to the end of that step."""

    def wrapper(*arguments, **options):
        global phase
        point("step")
        try:
            outcome = call(*arguments, **options)
        except Exception:
            phase = "undoing"
            raise
        if phase == "during":
            phase = "after"
        return outcome

    return wrapper


def runtime(name):
    return importlib.import_module(f"_tcr.{name}")


def perform(module, params, sent):
    return runtime("operations.door").perform(module, params, False, sent, None)


def review(pid, ending):
    take = runtime("host.lock").exclusive

    @contextlib.contextmanager
    def spoiling():
        """The release fails only once this process has the lock, so that tcrd's own review comes second."""
        with take():
            os.kill(pid, signal.SIGKILL)
            while not os.path.exists(ending):
                time.sleep(0.01)
            yield

    runtime("host.lock").exclusive = spoiling
    runtime("engine.review").review()
    return {}


def fetch_into(dest, name, folder):
    global kind
    kind = None
    fetched = importlib.import_module("fetching").fetched  # a virtual machine is given this file alone
    call = partial(perform, "tcr_volume", {"name": name, "state": "exported"})
    try:
        result, archive = fetched(call, lambda path: Path(path).read_bytes(), folder=folder)
        Path(f"{dest}.tgz").write_bytes(archive)
    except FileNotFoundError:  # the pieces of a reader that has died are swept
        result = {"failed": True, "msg": "a piece has gone"}
    Path(f"{dest}.new").write_text(json.dumps(result))
    os.rename(f"{dest}.new", f"{dest}.json")


def export(name, home, dest):
    reading = runtime("engine.volume_export")
    reading._PIECE_BYTES[home] = 1 << 20  # several pieces, on a small disk too
    folder = runtime("host.scratch").of(home, runtime("host.processes").myself())
    runtime("host.children").fork(partial(fetch_into, dest, name, folder))
    for owner, step in ((reading.client, "ask"), (reading.archives, "_header"), (reading.files, "write_atomic")):
        setattr(owner, step, watched_step(getattr(owner, step)))
    reading.work(name, home, 0)
    return {}


# utime ends the copy of each file, and so gives points in a layer that is half copied.
for name in ("fsync", "rename", "replace", "link", "unlink", "rmdir", "utime"):
    setattr(os, name, watched_call(getattr(os, name)))
transaction._run = watched_step(transaction._run)
given = json.loads(params)
sent = given.pop("_controller", {})
special = {"review": review, "export": export}.get(module)
print(json.dumps(special(**given) if special else perform(module, given, sent)))
