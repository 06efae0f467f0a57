"""A lab's cgroups. They give a device its root, and list every process that the lab started."""

from __future__ import annotations

import contextlib
import errno
import os
import signal
from dataclasses import dataclass
from pathlib import Path

from .commands import wait_until

UNIFIED = ""  # the key of the v2 hierarchy, as in /proc/self/cgroup
CONTROLLERS = ("cpu", "cpuset", "io", "memory", "pids")  # those of v2 that a device gets
_JOIN = Path(__file__).with_name("join-cgroups.sh")


@dataclass(frozen=True)
class Cgroup:
    """One group in every hierarchy: its folders, by the hierarchy's controllers ("cpu,cpuacct")."""

    folders: dict[str, Path]

    @classmethod
    def own(cls) -> Cgroup:
        mounts = [line.split() for line in Path("/proc/self/mountinfo").read_text().splitlines()]
        folders = {}
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            for fields in mounts:
                if _is_mount_of(controllers, fields[-3], fields[-1]) and Path(path).is_relative_to(fields[3]):
                    folders[controllers] = fields[4] / Path(path).relative_to(fields[3])
                    break
        return cls(folders)

    @property
    def only_v2(self) -> bool:
        return list(self.folders) == [UNIFIED]

    def child(self, name: str) -> Cgroup:
        return Cgroup({controllers: folder / name for controllers, folder in self.folders.items()})

    def create(self) -> Cgroup:
        for controllers, folder in self.folders.items():
            if self.only_v2:
                pass_controllers_down(folder.parent)
            folder.mkdir()
            if "cpuset" in controllers.split(","):
                # A new v1 cpuset is empty, and so takes no process.
                for name in ("cpuset.cpus", "cpuset.mems"):
                    (folder / name).write_text((folder.parent / name).read_text())
        return self

    def joined(self, argv) -> list[str]:
        """The command line that runs `argv` in this group."""
        # Moving one thread by `tasks` skips a global lock that costs milliseconds.
        files = [folder / ("tasks" if controllers else "cgroup.procs") for controllers, folder in self.folders.items()]
        return [str(word) for word in ("/bin/sh", _JOIN, *files, "--", *argv)]

    def subtree(self) -> list[Path]:
        """Every folder, children first."""
        return [Path(path) for top in self.folders.values() for path, _, _ in os.walk(top, topdown=False)]

    def pids(self) -> set[int]:
        pids: set[int] = set()
        for folder in self.subtree():
            with contextlib.suppress(OSError):
                pids.update(map(int, (folder / "cgroup.procs").read_text().split()))
        return pids - {0}

    def kill(self) -> None:
        wait_until(self._kill_round, "the lab's processes to end", timeout=60, interval=0.005)

    def destroy(self) -> None:
        self.kill()
        wait_until(self._remove_round, "the lab's cgroups to empty", timeout=60, interval=0.005)

    def _kill_round(self) -> bool:
        pids = self.pids()
        for pid in pids:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        # A process frozen by cgroup v1 does not die until it thaws.
        for folder in self.subtree() if pids else ():
            with contextlib.suppress(OSError), open(folder / "freezer.state", "r+") as state:
                state.write("THAWED")
        return not pids

    def _remove_round(self) -> bool:
        for folder in self.subtree():
            try:
                folder.rmdir()
            except OSError as error:
                if error.errno not in (errno.EBUSY, errno.ENOENT):
                    raise
        return not self.subtree()


def pass_controllers_down(folder: Path) -> None:
    # All in one write, which fails if the group holds a process. "+pids" alone would succeed, and make it threaded.
    (folder / "cgroup.subtree_control").write_text(" ".join(f"+{name}" for name in CONTROLLERS))


def _is_mount_of(controllers: str, fstype: str, options: str) -> bool:
    if controllers == UNIFIED:
        return fstype == "cgroup2"
    return fstype == "cgroup" and set(controllers.split(",")) <= set(options.split(","))
