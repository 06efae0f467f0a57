"""What a process inherits, reset: a container must be the same whether SSH, cron or init has started tcrd."""

from __future__ import annotations

import os
import resource

from . import files

_OPEN_FILES = 524288  # as systemd gives


def _limits() -> dict[int, tuple[int, int]]:
    """The kernel's own defaults, but for open files."""
    endless = resource.RLIM_INFINITY
    open_files = min(_OPEN_FILES, int(files.read_text("/proc/sys/fs/nr_open") or _OPEN_FILES))
    tasks = int(files.read_text("/proc/sys/kernel/threads-max") or 0) // 2 or endless
    unlimited = (
        resource.RLIMIT_AS,
        resource.RLIMIT_CPU,
        resource.RLIMIT_DATA,
        resource.RLIMIT_FSIZE,
        resource.RLIMIT_RTTIME,
    )
    return {
        **dict.fromkeys(unlimited, (endless, endless)),
        **dict.fromkeys((resource.RLIMIT_NPROC, resource.RLIMIT_SIGPENDING), (tasks, tasks)),
        **dict.fromkeys((resource.RLIMIT_NICE, resource.RLIMIT_RTPRIO), (0, 0)),
        resource.RLIMIT_MSGQUEUE: (819200, 819200),
        resource.RLIMIT_NOFILE: (open_files, open_files),
        resource.RLIMIT_CORE: (0, endless),
        resource.RLIMIT_STACK: (8 << 20, endless),
        resource.RLIMIT_MEMLOCK: (8 << 20, 8 << 20),
    }


def reset() -> None:
    for kind, (soft, hard) in _limits().items():
        try:
            resource.setrlimit(kind, (soft, hard))
        except ValueError:  # without CAP_SYS_RESOURCE, a hard limit cannot be raised
            most = resource.getrlimit(kind)[1]
            resource.setrlimit(kind, (most if soft == resource.RLIM_INFINITY else min(soft, most), most))
    try:
        os.sched_setaffinity(0, os.sched_getaffinity(1))
        os.setpriority(os.PRIO_PROCESS, 0, 0)
    except OSError:  # a cpuset, or a lack of CAP_SYS_NICE
        return
