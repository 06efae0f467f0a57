"""The options that limit a container's resources, and its kernel settings."""

from __future__ import annotations

import re
import sys
from typing import Any, Callable

from ....host import files
from ....host.errors import TcrError
from . import values

_MOST_CPUS = 8192
_SMALLEST_MEMORY = 6 << 20
_SMALLEST_DISK = 1 << 20
_RLIMITS = "as core cpu data fsize locks memlock msgqueue nice nofile nproc rss rtprio rttime sigpending stack"
# crun cuts a limit to the width of a long, where all ones is "unlimited". A 64-bit kernel reads some as signed.
_LARGEST_RLIMIT = sys.maxsize if sys.maxsize > 1 << 32 else (1 << 32) - 2
_NAMESPACED_SYSCTL = (
    r"kernel\.(msgmax|msgmnb|msgmni|sem|shmall|shmmax|shmmni|shm_rmid_forced)|(fs\.mqueue|net)(\.[\w-]+)+"
)


def _size_of_at_least(smallest: int) -> Callable[[object], int | None]:
    def parse(value: object) -> int | None:
        parsed = values.size(value)
        if 0 < parsed < smallest:
            raise TcrError(f"{value} is too small to run in", f"Give at least {smallest >> 20}m, with its unit.")
        return parsed or None

    return parse


def swap(value: str) -> int | None:
    return -1 if str(value).strip() in ("-1", "unlimited") else values.size(value) or None


def cpus(value: float) -> float | None:
    if value and not 0.01 <= value < 1e6:
        raise TcrError(f"{value} is no amount of CPU", "Give 0.01 or more.")
    return round(float(value), 5) or None


def cpu_period(value: int) -> int | None:
    if value and not 1000 <= value <= 1_000_000:
        raise TcrError(f"{value} is out of range", "Give 1000 to 1000000 microseconds.")
    return value or None


def cpu_quota(value: int) -> int | None:
    if value not in (0, -1) and not 1000 <= value < 1 << 40:
        raise TcrError(f"{value} is out of range", "Give 1000 microseconds or more.")
    return values.limit(value)


def oom_score(value: int) -> int:
    if not -1000 <= value <= 1000:
        raise TcrError(f"{value} is out of range", "Give -1000 to 1000.")
    return value


def cpu_shares(value: int) -> int | None:
    if value and not 2 <= value <= 262144:
        raise TcrError(f"{value} is out of range", "Give 2 to 262144; an ordinary container has 1024.")
    return value or None


def ulimits(items: list[str]) -> dict[str, list[int]]:
    parsed = {}
    for item in items:
        found = re.fullmatch(r"([a-z]+)[:=](-1|\d+)(?::(-1|\d+))?", item.strip().lower().replace("unlimited", "-1"))
        if not found or found[1] not in _RLIMITS.split():
            raise TcrError(f"{item!r} is not a ulimit", f"Write it as name:soft[:hard], with one of: {_RLIMITS}.")
        soft, hard = int(found[2]), int(found[3] or found[2])
        if hard != -1 and (soft == -1 or soft > hard):
            raise TcrError(f"in {item!r} the soft limit is above the hard one", "Write it as name:soft:hard.")
        most = int(files.read_text("/proc/sys/fs/nr_open") or 1 << 20) if found[1] == "nofile" else None
        if most and not 0 <= hard <= most:
            raise TcrError(f"{item!r} is more open files than the kernel allows", f"Give {most} at most.")
        if max(soft, hard) > _LARGEST_RLIMIT:
            raise TcrError(
                f"{item!r} is more than this device's system can express",
                f"Give {_LARGEST_RLIMIT} at most, or -1 for no limit.",
            )
        parsed[found[1]] = [soft, hard]
    return dict(sorted(parsed.items()))


def sysctls(mapping: dict[Any, Any]) -> dict[str, str]:
    parsed = values.texts(mapping)
    for key in parsed:
        if not re.fullmatch(_NAMESPACED_SYSCTL, key):
            raise TcrError(
                f"{key} is not a container's own setting", "Set it on the device, with ansible.posix.sysctl."
            )
    return {key: " ".join(value.split()) for key, value in parsed.items()}


memory, disk_limit = _size_of_at_least(_SMALLEST_MEMORY), _size_of_at_least(_SMALLEST_DISK)


def cpu_numbers(text: str) -> list[int]:
    numbers: set[int] = set()
    for part in filter(None, str(text).replace(" ", "").split(",")):
        found = re.fullmatch(r"(\d+)(?:-(\d+))?", part)
        if not found or not int(found[1]) <= int(found[2] or found[1]) < _MOST_CPUS:
            raise TcrError(f"{text!r} is not a list of CPUs", 'Write it like "0,2" or "0-3".')
        numbers.update(range(int(found[1]), int(found[2] or found[1]) + 1))
    return sorted(numbers)
