"""Runs on a device, and does each task that a line of its input asks for in a fork of itself.

Starting Python and importing the runtime would take longer than most tasks do. Each task is answered with a line that
holds its `result`, and then one with its `exit` status. With `halt_at`, the task stops itself before one of its effects
on the device, after a line that gives its PID as `halted`.
"""

import importlib
import json
import os
import signal
import sys
import traceback

TASKS = "_tcr.operations.door"
# Python's audit events, so that the points do not depend on how the engine is written.
EFFECTS = {"os.rename", "os.link", "os.rmdir", "os.fork", "subprocess.Popen", "socket.connect"}


def say(**message):
    print(json.dumps(message), flush=True)


def halt_at(path, point):
    """Effects are counted from the first that names `path`."""
    pid, effects = os.getpid(), []

    def hook(event, arguments):
        if event in EFFECTS and os.getpid() == pid and (effects or path in repr(arguments)):
            effects.append(event)
            if len(effects) == point + 1:
                say(halted=pid)
                os.kill(pid, signal.SIGSTOP)

    sys.addaudithook(hook)


def perform(request):
    if request["halt_at"]:
        halt_at(*request["halt_at"])
    known = set(sys.modules)
    task = (request[key] for key in ("module", "params", "check", "sent"))
    result = importlib.import_module(TASKS).perform(*task, None)
    say(result=result, imported=[name for name in sys.modules if name not in known])


def serve():
    sys.path.insert(0, os.path.realpath("/var/lib/tcr/runtime/current"))
    for request in map(json.loads, sys.stdin):
        for name in request["preload"]:
            if name not in sys.modules:
                importlib.import_module(name)
        if pid := os.fork():
            say(exit=os.waitpid(pid, 0)[1])
            continue
        try:
            perform(request)
        except BaseException:
            say(crash=traceback.format_exc())
        os._exit(0)


serve()
