"""The process that holds a lab's network namespace and its cgroup, and removes the lab however its owner ends."""

import json
import signal
import sys
from pathlib import Path

from .commands import LabError
from .delegation import lab_cgroup
from .teardown import remove_lab


def keep(folder: Path, cgroup_name: str) -> None:
    with lab_cgroup(cgroup_name) as cgroup:
        try:
            print(json.dumps(cgroup.folders, default=str), flush=True)
            sys.stdin.readline()  # only the owner has the other end, so this returns however it dies
        finally:
            remove_lab(folder, cgroup)


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())  # as when systemd stops the lab's scope
    try:
        keep(Path(sys.argv[1]), sys.argv[2])
    except LabError as error:
        sys.exit(str(error))
