"""The door, for an action plugin that calls the installed runtime itself. host/pipe.py has the protocol."""

from __future__ import annotations

import os
import sys
from collections import defaultdict

from ..host import entry, loading, pipe


def main(_argv: list[str]) -> int:
    """It leaves whatever is amiss to the module, by not beginning."""
    request = pipe.unpacked(sys.stdin.buffer.readline())
    wanted = f"{request['controller']['runtime']}-{sys.implementation.cache_tag}.zip"
    if os.geteuid() != 0 or entry.installed() != wanted or not entry.has_started_sound():
        return 1
    if os.path.realpath(request["python"] or sys.executable) != os.path.realpath(sys.executable):
        return 1
    perform = loading.load(".door", __package__).perform
    os.write(1, f"\n{pipe.BEGUN}\n".encode())
    params = defaultdict(lambda: None, request["params"])  # those that are null do not cross the link
    result = perform(request["module"], params, request["check_mode"], request["controller"], None)
    sys.stdout.buffer.write(pipe.packed({**result, "has_runtime": entry.installed() == wanted}))
    sys.stdout.flush()
    return 0
