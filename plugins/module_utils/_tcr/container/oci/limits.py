"""Memory, CPU and PID limits: whether the kernel can enforce them, and their OCI form."""

from __future__ import annotations

from typing import Any

from ...host import cgroups, files
from ...host.errors import TcrError
from ..options.parsers.limits import cpu_numbers
from ..options.spec import Spec

_PERIOD = 100_000
ORDINARY_SHARES = 1024
_MEMORY_REMEDY = "Boot with cgroup_enable=memory, and without cgroup_disable=memory (CONFIG_MEMCG)"
# For each option: its controller, a file that shows support on v1 and on v2, and how to get it.
NEEDS = {
    "memory": ("memory", "memory.limit_in_bytes", "memory.max", _MEMORY_REMEDY),
    "memory_swap": ("memory", "memory.memsw.limit_in_bytes", "memory.swap.max", "Boot with swapaccount=1"),
    "memory_reservation": ("memory", "memory.soft_limit_in_bytes", "memory.low", _MEMORY_REMEDY),
    **dict.fromkeys(
        ("cpus", "cpu_period", "cpu_quota"),
        ("cpu", "cpu.cfs_quota_us", "cpu.max", "Use a kernel with CONFIG_CFS_BANDWIDTH"),
    ),
    "cpu_shares": ("cpu", "cpu.shares", "cpu.weight", "Use a kernel with CONFIG_FAIR_GROUP_SCHED"),
    "cpuset_cpus": ("cpuset", "cpuset.cpus", "cpuset.cpus", "Use a kernel with CONFIG_CPUSETS"),
    "pids_limit": ("pids", "cgroup.procs", "pids.max", "Use a kernel with CONFIG_CGROUP_PIDS"),
}


def can_enforce(option: str) -> bool:
    return cgroups.offers(*NEEDS[option][:3])


def all_cpus() -> str:
    in_root = ("cpuset.cpus.effective", "cpuset/cpuset.effective_cpus")
    return next(filter(None, (files.read_text(f"{cgroups.ROOT}/{name}") for name in in_root)), "")


def require_support(spec: Spec) -> None:
    for option, (controller, _v1, _v2, remedy) in NEEDS.items():
        if getattr(spec, option) not in (None, -1) and not can_enforce(option):
            raise TcrError(
                f"{option}: this kernel cannot enforce it, since its {controller} cgroup controller is off or lacks it",
                f"{remedy}, or do without the limit.",
            )
    if spec.cpuset_cpus and not set(cpu_numbers(spec.cpuset_cpus)) <= set(cpu_numbers(all_cpus())):
        raise TcrError(f"cpuset_cpus: the device's CPUs are {all_cpus()}", "Choose among those.")


def memory_and_swap(spec: Spec) -> int | None:
    """As in Docker, a container may swap as much again as its `memory` unless told otherwise."""
    return (spec.memory_swap or 2 * spec.memory) if spec.memory and can_enforce("memory_swap") else None


def period(spec: Spec) -> int:
    return spec.cpu_period or _PERIOD


def quota(spec: Spec) -> int | None:
    return round(spec.cpus * _PERIOD) if spec.cpus else spec.cpu_quota


def cpus(spec: Spec) -> float | None:
    return spec.cpu_quota / period(spec) if spec.cpu_quota else spec.cpus


def weight(spec: Spec) -> int:
    """On v2. It is not left to crun, whose versions convert shares in different ways, and none in proportion."""
    return max(1, min(round((spec.cpu_shares or ORDINARY_SHARES) * 100 / ORDINARY_SHARES), 10_000))


def resources(spec: Spec) -> dict[str, dict[str, Any]]:
    is_v2 = cgroups.is_v2()
    sections: dict[str, dict[str, Any]] = {
        "memory": {"limit": spec.memory, "swap": memory_and_swap(spec), "reservation": spec.memory_reservation},
        "cpu": {
            "quota": quota(spec),
            "period": (quota(spec) or spec.cpu_period) and period(spec),
            "shares": not is_v2 and spec.cpu_shares,
            "cpus": spec.cpuset_cpus,
        },
        "pids": {"limit": spec.pids_limit},
        "unified": {"cpu.weight": is_v2 and spec.cpu_shares and str(weight(spec))},
    }
    kept = {name: {key: value for key, value in section.items() if value} for name, section in sections.items()}
    return {name: section for name, section in kept.items() if section}
