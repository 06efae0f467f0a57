"""Runs on a device: `fault.py KIND NUMBER MODULE PARAMS` does one task, and hangs at that fault point.

A "disk" point is the moment after each call that changes what /var/lib/tcr durably holds. A "step" point is the
moment before each step of the plan. It prints the task's result, or "halted".
"""

import importlib
import json
import os
import signal
import sys

kind, number, module, params = sys.argv[1:]
sys.path.insert(0, os.path.realpath("/var/lib/tcr/runtime/current"))
transaction = importlib.import_module("_tcr.engine.transaction")
remaining = int(number)


def point():
    global remaining
    remaining -= 1
    if remaining < 0:
        print("halted", flush=True)
        os.kill(os.getpid(), signal.SIGSTOP)


def after(call):
    def wrapper(subject, *arguments, **options):
        outcome = call(subject, *arguments, **options)
        path = os.readlink(f"/proc/self/fd/{subject}") if isinstance(subject, int) else subject
        if path.startswith("/var/lib/tcr") and not os.path.isdir(f"/proc/self/fd/{subject}"):
            point()
        return outcome

    return wrapper


def before(call):
    def wrapper(step):
        point()
        return call(step)

    return wrapper


if kind == "disk":
    for name in ("fsync", "rename", "replace", "link", "unlink", "rmdir"):
        setattr(os, name, after(getattr(os, name)))
else:
    transaction._run = before(transaction._run)
print(json.dumps(importlib.import_module("_tcr.operations.door").perform(module, json.loads(params), False, {}, None)))
