"""A container's control group, on cgroup v1, hybrid and v2 alike. crun makes it and sets its limits."""

from __future__ import annotations

import os
import time

from . import files, paths

ROOT = "/sys/fs/cgroup"
UNIFIED = f"{ROOT}/unified"
SCOPE = "/system.slice/tcr-containers.scope"
_SIGKILL = 9


def is_v2() -> bool:
    return os.path.exists(f"{ROOT}/cgroup.controllers")


def mode() -> str:
    """v2, hybrid, v1, or none."""
    if is_v2():
        return "v2"
    if os.path.exists(f"{UNIFIED}/cgroup.controllers"):
        return "hybrid"
    return "v1" if _hierarchies() else "none"


def needs_delegation() -> bool:
    """On v1, systemd has no controllers to turn off."""
    return os.path.isdir(paths.SYSTEMD) and is_v2()


def name(container_id: str) -> str:
    """One that release 0.1.0 has started under systemd stays at the top for as long as it runs."""
    at_top = f"/tcr-{container_id}"
    return SCOPE + at_top if needs_delegation() and not os.path.isdir(ROOT + at_top) else at_top


def _hierarchies() -> list[str]:
    if is_v2():
        return [ROOT]
    folders = (f"{ROOT}/{entry}" for entry in files.list_folder(ROOT))
    return [
        folder
        for folder in folders
        if folder != UNIFIED and not os.path.islink(folder) and os.path.exists(f"{folder}/cgroup.procs")
    ]


def _folders(group: str) -> list[str]:
    return [hierarchy + group for hierarchy in _hierarchies() if os.path.isdir(hierarchy + group)]


def setting(group: str, file: str) -> str:
    """Where a controller's file is. A v1 hierarchy is named after its controller, as the file's name begins."""
    return f"{ROOT}{group}/{file}" if is_v2() else f"{ROOT}/{file.partition('.')[0]}{group}/{file}"


def controllers() -> set[str]:
    if is_v2():
        return set(files.read_text(f"{ROOT}/cgroup.controllers").split())
    return {entry for entry in files.list_folder(ROOT) if os.path.exists(f"{ROOT}/{entry}/cgroup.procs")}


def offers(controller: str, v1_file: str, v2_file: str) -> bool:
    """Whether the kernel was built with a setting. The root of a v2 tree shows none, so a child is asked."""
    if not is_v2():
        return os.path.exists(f"{ROOT}/{controller}/{v1_file}")
    if controller not in files.read_text(f"{ROOT}/cgroup.subtree_control").split():
        return controller in controllers()  # cannot be seen yet; crun fails the start if it is missing
    children = [entry.path for entry in os.scandir(ROOT) if entry.is_dir()]
    return not children or any(os.path.exists(f"{child}/{v2_file}") for child in children)


def pass_controllers_down(group: str) -> None:
    """On v2, a group has a controller's files only if every group above it says so."""
    parts = group.split("/")
    for folder in (ROOT + "/".join(parts[:depth]) for depth in range(1, len(parts))):
        enabled = files.read_text(f"{folder}/cgroup.subtree_control").split()
        for controller in files.read_text(f"{folder}/cgroup.controllers").split():
            if controller in ("cpu", "cpuset", "memory", "pids") and controller not in enabled:
                try:
                    files.write_setting(f"{folder}/cgroup.subtree_control", f"+{controller}")
                except OSError:  # whoever needs it finds its files missing
                    continue


def pids(group: str) -> list[int]:
    """Every process in the group or below it. Any one hierarchy may lack some: a container's systemd moves them."""
    found: set[int] = set()
    for top in _folders(group):
        for folder, _children, _names in os.walk(top):
            try:
                found.update(map(int, files.read_text(f"{folder}/cgroup.procs").split()))
            except OSError:  # removed as we read
                continue
    return sorted(found - {0})


def descriptors(group: str, without: str) -> int:
    """How many are open in the group, leaving out its child group `without`."""
    total = 0
    for pid in set(pids(group)) - set(pids(f"{group}/{without}")):
        try:
            total += len(os.listdir(f"/proc/{pid}/fd"))
        except (FileNotFoundError, ProcessLookupError):
            continue
    return total


def oom_kills(group: str) -> int:
    events = files.read_text(setting(group, "memory.events" if is_v2() else "memory.oom_control"))
    return next((int(line.split()[1]) for line in events.splitlines() if line.startswith("oom_kill ")), 0)


def make_child(group: str, child: str) -> None:
    """A group for one exec, so that all it starts can be found. The container's limits go on applying."""
    for folder in _folders(group):
        os.makedirs(f"{folder}/{child}", exist_ok=True)
        if os.path.exists(f"{folder}/cpuset.effective_cpus"):  # a v1 cpuset starts out with no CPU at all
            for setting in ("cpuset.cpus", "cpuset.mems"):
                files.write_setting(f"{folder}/{child}/{setting}", files.read_text(f"{folder}/{setting}"))


def children(group: str) -> list[str]:
    return sorted({entry.name for folder in _folders(group) for entry in os.scandir(folder) if entry.is_dir()})


def can_freeze() -> bool:
    return is_v2() or "freezer" in controllers()


def freeze(group: str, frozen: bool) -> None:
    if is_v2():
        files.write_setting(setting(group, "cgroup.freeze"), int(frozen))
    else:
        files.write_setting(setting(group, "freezer.state"), "FROZEN" if frozen else "THAWED")


def is_frozen(group: str) -> bool:
    if is_v2():
        return "frozen 1" in files.read_text(setting(group, "cgroup.events"))
    return files.read_text(setting(group, "freezer.state")) == "FROZEN"


def kill_each(doomed: list[int] | set[int]) -> None:
    for pid in doomed:
        try:
            os.kill(pid, _SIGKILL)
        except ProcessLookupError:
            continue


def kill(group: str, patience: float = 5) -> None:
    """End every process in the group, and those that they fork meanwhile."""
    deadline = time.monotonic() + patience
    while living := pids(group):
        kill_each(living)
        if time.monotonic() > deadline:
            return
        time.sleep(0.002)


def remove(group: str) -> None:
    """Remove the group and those below it, leaving any that still hold a process."""
    for top in _folders(group):
        for folder, _children, _names in os.walk(top, topdown=False):
            try:
                os.rmdir(folder)
            except OSError:
                continue


def remove_children(group: str) -> None:
    for child in children(group):
        remove(f"{group}/{child}")


def exists(group: str) -> bool:
    return bool(_folders(group))
