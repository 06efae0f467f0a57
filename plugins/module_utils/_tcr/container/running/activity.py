"""Whether a container has stopped starting: its processes neither use the CPU or storage, nor wait for them."""

from __future__ import annotations

import os
import time
from typing import NamedTuple

from ...host import cgroups, files

_QUIET_FOR = 1.05
_LOOK_EVERY = 0.15
_QUIET_CPU = 0.05  # of what it may use
_QUIET_BYTES = 64 << 10
_TICKS = os.sysconf("SC_CLK_TCK")


class _Sample(NamedTuple):
    at: float
    cpu_seconds: float
    io_bytes: int
    is_busy: bool  # on a loaded device, a process can have much to do and get next to nothing done


def _stat(path: str) -> list[str]:
    return files.read_text(f"{path}/stat").rpartition(")")[2].split()


def _sample(container_id: str) -> _Sample:
    """From /proc, which needs no cgroup controller. A process's counts include those of the children it has reaped."""
    ticks, io_bytes, is_busy = 0, 0, False
    for process in (f"/proc/{pid}" for pid in cgroups.pids(cgroups.name(container_id))):
        try:
            ticks += sum(map(int, _stat(process)[11:15]))
            counts = dict(line.split(": ") for line in files.read_text(f"{process}/io").splitlines())
            io_bytes += int(counts.get("read_bytes", 0)) + int(counts.get("write_bytes", 0))
            threads = (f"{process}/task/{each}" for each in os.listdir(f"{process}/task"))
            is_busy = is_busy or any(_stat(thread)[:1] in (["R"], ["D"]) for thread in threads)
        except OSError:  # it has ended
            continue
    return _Sample(time.monotonic(), ticks / _TICKS, io_bytes, is_busy)


class Activity:
    def __init__(self, container_id: str, cpus: float | None) -> None:
        self._id = container_id
        self._share = _QUIET_CPU * min(cpus or 1, 1)
        self._samples: list[_Sample] = []

    def has_been_quiet(self) -> bool:
        """For the last second. It takes its samples as it is asked."""
        samples = self._samples
        if samples and time.monotonic() - samples[-1].at < _LOOK_EVERY:
            return False
        samples.append(last := _sample(self._id))
        while len(samples) > 1 and last.at - samples[1].at >= _QUIET_FOR:
            del samples[0]
        first = samples[0]
        return (
            last.at - first.at >= _QUIET_FOR
            and abs(last.cpu_seconds - first.cpu_seconds) <= self._share * (last.at - first.at)
            and abs(last.io_bytes - first.io_bytes) <= _QUIET_BYTES
            and not any(one.is_busy and following.is_busy for one, following in zip(samples, samples[1:]))
        )
