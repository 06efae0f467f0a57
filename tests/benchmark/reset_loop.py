"""Runs on a device: `reset_loop.py CONTAINER COUNT` times resets and restarts in turns, and prints JSON."""

import importlib
import json
import os
import sys
import time
from pathlib import Path

_WARM_UP = 3
_WAS_DIRTY = 3
_DIRTY = f"""
[ -e /bin/vi ] && [ ! -e /tmp/dirt ] && [ ! -e /www/dirt ] || status={_WAS_DIRTY}
head -c 65536 /dev/urandom > /tmp/dirt && echo dirt > /www/dirt && rm -f /bin/vi || exit 1
sleep 1000 < /dev/null > /dev/null 2>&1 &
exit ${{status:-0}}
"""


class Subject:
    def __init__(self, container):
        sys.path.insert(0, os.path.realpath("/var/lib/tcr/runtime/current"))
        self._tasks = importlib.import_module("_tcr.operations.door")
        self._container = container

    def _perform(self, module, **params):
        return self._tasks.perform(module, params, False, {}, None)

    def snapshot(self, state):
        return self._perform("tcr_snapshot", container=self._container, name="clean", state=state)

    def restart(self):
        return self._perform("tcr_container", name=self._container, state="started", restart=True, min_uptime=0)

    def dirty(self):
        """Tells whether it was dirty already."""
        result = self._perform("tcr_exec", container=self._container, argv=["sh", "-c", _DIRTY])
        if result.get("rc") not in (0, _WAS_DIRTY):
            sys.exit(f"the container could not be made dirty: {result}")
        return result["rc"] == _WAS_DIRTY


def require_change(result):
    if result.get("failed") or not result["changed"]:
        sys.exit(f"a step failed or did nothing: {result}")


def timed(action, times):
    started = time.monotonic()
    result = action()
    times.append(time.monotonic() - started)
    return result


def cycles(subject, count):
    found = {"reset": [], "restart": [], "false_alarms": [], "unclean": 0}
    for _ in range(count):
        found["unclean"] += subject.dirty()
        require_change(timed(subject.restart, found["restart"]))
        subject.dirty()
        result = timed(lambda: subject.snapshot("restored"), found["reset"])
        if result.get("failed") and result.get("verification"):
            found["false_alarms"].append(result["msg"])
            result = subject.snapshot("restored")  # the alarm has halted it
        require_change(result)
    return found


def holdings():
    time.sleep(0.5)  # for tcrd to put the last run away
    daemon = Path("/proc", str(json.loads(Path("/run/tcr/tcrd.json").read_text())["process"][0]))
    status = dict(line.split(":", 1) for line in (daemon / "status").read_text().splitlines())
    return {
        "memory_kib": int(status["RssAnon"].split()[0]),
        "descriptors of tcrd": len(os.listdir(daemon / "fd")),
        "mounts": len(Path("/proc/self/mountinfo").read_text().splitlines()),
        "files": sum(len(folders + files) for top in ("/var/lib/tcr", "/run") for _, folders, files in os.walk(top)),
        "cgroups": sum(1 for _ in os.walk("/sys/fs/cgroup")),
        "processes": sum(name.isdigit() for name in os.listdir("/proc")),
    }


def main(container, count):
    subject = Subject(container)
    require_change(subject.snapshot("present"))
    cycles(subject, _WARM_UP)
    before = holdings()
    found = cycles(subject, int(count))
    print(json.dumps({**found, "before": before, "after": holdings()}))


if __name__ == "__main__":
    main(*sys.argv[1:])
