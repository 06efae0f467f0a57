"""Runs on a device: `fault.py KIND NUMBER MODULE PARAMS` does one task, and hangs at that fault point.

A "disk" point is the moment after each call that changes what /var/lib/tcr durably holds. A "step" point is the
moment before each step of the plan, or of going back. "any" takes both, and the start of the commit.

It prints the task's result, or "halted" and on the next line the phase: "before", "during" or "after" the commit, or
"undoing" once a step has failed. A line on its input lets it go on to the next point.

With the MODULE "review", it kills the container of PARAMS and goes back as tcrd would have it done.
"""

import contextlib
import importlib
import json
import os
import signal
import sys
import time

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

    def wrapper(step):
        global phase
        point("step")
        try:
            outcome = call(step)
        except Exception:
            phase = "undoing"
            raise
        if phase == "during":
            phase = "after"
        return outcome

    return wrapper


# utime ends the copy of each file, and so gives points in a layer that is half copied.
for name in ("fsync", "rename", "replace", "link", "unlink", "rmdir", "utime"):
    setattr(os, name, watched_call(getattr(os, name)))
transaction._run = watched_step(transaction._run)
given = json.loads(params)
if module == "review":
    review, lock = (importlib.import_module(f"_tcr.{name}") for name in ("engine.review", "host.lock"))
    take = lock.exclusive

    @contextlib.contextmanager
    def spoiling():
        """The release fails only once this process has the lock, so that tcrd's own review comes second."""
        with take():
            os.kill(given["pid"], signal.SIGKILL)
            while not os.path.exists(given["ending"]):
                time.sleep(0.01)
            yield

    lock.exclusive = spoiling
    review.review()
    sys.exit(print("{}"))
sent = given.pop("_controller", {})
print(json.dumps(importlib.import_module("_tcr.operations.door").perform(module, given, False, sent, None)))
