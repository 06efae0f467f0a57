"""Memory, CPU and PID limits: whether the kernel can enforce them, and their OCI form."""

from __future__ import annotations

import os
from typing import Any

from ...host import cgroups, files
from ...host.errors import TcrError
from ..options.parsers.limits import cpu_numbers
from ..options.spec import Spec

_PERIOD = 100_000
_ORDINARY_SHARES = 1024
_MEMORY_REMEDY = "Boot with cgroup_enable=memory, and without cgroup_disable=memory (CONFIG_MEMCG)"
# For each option: its controller, a file that shows support on v1 and on v2, and how to get it.
NEEDS = {
    "memory": ("memory", "memory.limit_in_bytes", "memory.max", _MEMORY_REMEDY),
    "memory_swap": ("memory", "memory.memsw.limit_in_bytes", "memory.swap.max", "Boot with swapaccount=1"),
    "cpus": ("cpu", "cpu.cfs_quota_us", "cpu.max", "Use a kernel with CONFIG_CFS_BANDWIDTH"),
    "cpu_shares": ("cpu", "cpu.shares", "cpu.weight", "Use a kernel with CONFIG_FAIR_GROUP_SCHED"),
    "cpuset_cpus": ("cpuset", "cpuset.cpus", "cpuset.cpus", "Use a kernel with CONFIG_CPUSETS"),
    "pids_limit": ("pids", "cgroup.procs", "pids.max", "Use a kernel with CONFIG_CGROUP_PIDS"),
}


def can_enforce(option: str) -> bool:
    return cgroups.offers(*NEEDS[option][:3])


def _all_cpus() -> str:
    in_root = ("cpuset.cpus.effective", "cpuset/cpuset.effective_cpus")
    return next(filter(None, (files.read_text(f"{cgroups.ROOT}/{name}") for name in in_root)), "")


def require_support(spec: Spec) -> None:
    for option, (controller, _v1, _v2, remedy) in NEEDS.items():
        if getattr(spec, option) not in (None, -1) and not can_enforce(option):
            raise TcrError(
                f"{option}: this kernel cannot enforce it, since its {controller} cgroup controller is off or lacks it",
                f"{remedy}, or do without the limit.",
            )
    if spec.cpuset_cpus and not set(cpu_numbers(spec.cpuset_cpus)) <= set(cpu_numbers(_all_cpus())):
        raise TcrError(f"cpuset_cpus: the device's CPUs are {_all_cpus()}", "Choose among those.")


def resources(spec: Spec) -> dict[str, dict[str, Any]]:
    """As in Docker, a container may swap as much again as its `memory` unless told otherwise."""
    swap = (spec.memory_swap or 2 * spec.memory) if spec.memory and can_enforce("memory_swap") else None
    sections: dict[str, dict[str, Any]] = {
        "memory": {"limit": spec.memory, "swap": swap},
        "cpu": {
            "quota": spec.cpus and round(spec.cpus * _PERIOD),
            "period": spec.cpus and _PERIOD,
            "shares": spec.cpu_shares,
            "cpus": spec.cpuset_cpus,
        },
        "pids": {"limit": spec.pids_limit},
    }
    kept = {name: {key: value for key, value in section.items() if value} for name, section in sections.items()}
    return {name: section for name, section in kept.items() if section}


def _v1_settings(spec: Spec) -> list[tuple[str, object]]:
    """The kernel wants the limit with swap never below the one without, so that is lifted first."""
    wanted = resources(spec)
    memory, cpu = wanted.get("memory", {}), wanted.get("cpu", {})
    return [
        ("memory.memsw.limit_in_bytes", -1),
        ("memory.limit_in_bytes", memory.get("limit", -1)),
        ("memory.memsw.limit_in_bytes", memory.get("swap", -1)),
        ("cpu.cfs_quota_us", cpu.get("quota", -1)),
        ("cpu.shares", spec.cpu_shares or _ORDINARY_SHARES),
    ]


def _v2_settings(spec: Spec) -> list[tuple[str, object]]:
    wanted = resources(spec)
    swap = wanted.get("memory", {}).get("swap", -1)
    weight = 1 + (spec.cpu_shares - 2) * 9999 // 262142 if spec.cpu_shares else 100  # as crun converts it
    return [
        ("memory.max", spec.memory or "max"),
        ("memory.swap.max", "max" if swap == -1 else swap - spec.memory),
        ("cpu.max", f"{wanted.get('cpu', {}).get('quota', 'max')} {_PERIOD}"),
        ("cpu.weight", weight),
    ]


def enforce(group: str, spec: Spec) -> None:
    """Set a running container's limits. `crun update` will not do: it cannot lift one."""
    usage = dict(line.split() for line in files.read_text(cgroups.setting(group, "memory.stat")).splitlines())
    if spec.memory and int(usage.get("anon") or usage.get("total_rss") or 0) > spec.memory:  # v2 would kill it
        raise TcrError("memory: it uses more than that now", "Give it more, or add `recreate: true`.")
    settings = _v2_settings(spec) if cgroups.mode() == "v2" else _v1_settings(spec)
    for name, value in [
        *settings,
        ("cpuset.cpus", spec.cpuset_cpus or _all_cpus()),
        ("pids.max", spec.pids_limit or "max"),
    ]:
        path = cgroups.setting(group, name)
        if not os.path.exists(path):  # require_support has seen to it that no limit was asked of it
            continue
        if name == "cpuset.cpus" and files.read_text(path) != value:
            cgroups.remove_children(group)  # on v1, those of past execs would pin the old CPUs
        try:
            files.write_setting(path, value)
        except OSError as error:
            raise TcrError(f"the kernel refused {name}={value} ({error.strerror})", "Add `recreate: true`.") from error
