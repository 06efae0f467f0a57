"""Running crun. Everything that enters a container goes through `become`."""

from __future__ import annotations

import os

from . import cgroups, children, paths, processes, programs


def _keep_dev_null_away() -> None:
    """crun 1.8 chowns its standard streams to the container's user, even if one is the device's /dev/null."""
    for fd in range(3):
        if os.path.samestat(os.fstat(fd), os.stat(os.devnull)):
            reader, writer = os.pipe()
            os.dup2(os.memfd_create("unread") if fd else reader, fd)
            os.close(writer)


def become(*arguments: str) -> None:
    """Turn this process, made by `children.fork`, into crun."""
    from . import inheritance

    program = programs.require("crun")
    inheritance.reset()
    processes.set_oom_score(0)
    _keep_dev_null_away()
    if cgroups.mode() == "hybrid":
        from . import kernel

        # crun refuses hybrid cgroups; with the empty v2 tree out of its sight, it is on plain v1.
        kernel.unshare_mounts()
        kernel.unmount(cgroups.UNIFIED, kernel.MNT_DETACH)
    os.execve(program, ["crun", "--root", paths.CRUN_ROOT, *arguments], programs.ENVIRONMENT)


def call(*arguments: str) -> tuple[int, str]:
    return children.capture(lambda: become(*arguments))


def plain(log: str) -> str:
    """crun's log without its timestamps."""
    return " ".join(line.split("Z: ", 1)[-1] for line in log.splitlines())
