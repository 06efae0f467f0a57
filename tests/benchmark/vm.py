"""What `isolation: vm` costs under software emulation: `PYTHONPATH=.collections python -m tests.benchmark.vm`."""

import statistics
import time
from pathlib import Path

from tests.integration.gateway import SERVER, Gateway
from tests.lab import Lab
from tests.lab.images import busybox_layout
from tests.lab.vm_kit import vm_kit

ROUNDS = 3


def timed(action) -> float:
    began = time.monotonic()
    action()
    return time.monotonic() - began


def jail_pss_mib(device) -> float:
    pids = (device.cgroup("memory") / "cgroup.procs").read_text().split()
    rollups = (Path(f"/proc/{pid}/smaps_rollup").read_text() for pid in pids)  # numbered as this machine sees them
    return sum(int(rollup.partition("\nPss:")[2].split()[0]) for rollup in rollups) / 1024


def main() -> None:
    with Lab() as lab:
        device = Gateway(lab.add_device("device"))
        task = {"name": "web", "image": busybox_layout(lab.dir / "web"), "command": SERVER, "ports": ["8080:80"]}
        result = device.task("tcr_container", {**task, "isolation": "vm", "vm": {"kit": vm_kit(), "accel": "tcg"}})
        if result.get("failed"):
            raise SystemExit(result["msg"])
        rounds = [
            {
                "stop, s": timed(lambda: device.tcr("stop", "web")),
                "start until the page is served, s": timed(lambda: device.tcr("start", "web") and device.page()),
                "tcr exec true, s": timed(lambda: device.tcr("exec", "web", "true")),
                "PSS of the jail, MiB": jail_pss_mib(device),
            }
            for _round in range(ROUNDS)
        ]
    for figure in rounds[0]:
        print(f"{figure}: {statistics.median(each[figure] for each in rounds):.1f}")


if __name__ == "__main__":
    main()
