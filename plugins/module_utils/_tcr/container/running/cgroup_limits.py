"""A running container's limits in its cgroup: comparing them with its spec, and setting them."""

from __future__ import annotations

import os

from ...host import cgroups, files
from ...host.errors import TcrError
from ..model import Container
from ..oci import limits
from ..options.parsers.limits import cpu_numbers
from ..options.spec import Spec

_UNLIMITED = "max"
_V1_ENDLESS_MEMORY = 1 << 42  # v1 shows no limit as the most pages that a kernel can count
_CPUSET = "cpuset.cpus"
_Setting = tuple[str, object, bool]  # the file, its value, and whether the spec asks for a limit there


def _spec(container: Container) -> Spec:
    if not container.kit:
        return container.spec
    from ..vm import jail

    return jail.jail_spec(container.spec)


def _v1_settings(spec: Spec) -> list[_Setting]:
    swap = limits.memory_and_swap(spec)
    return [
        ("memory.limit_in_bytes", spec.memory or -1, bool(spec.memory)),
        ("memory.memsw.limit_in_bytes", swap or -1, bool(swap) and swap != -1),
        ("memory.soft_limit_in_bytes", spec.memory_reservation or -1, bool(spec.memory_reservation)),
        ("cpu.cfs_period_us", limits.period(spec), bool(limits.quota(spec))),
        ("cpu.cfs_quota_us", limits.quota(spec) or -1, bool(limits.quota(spec))),
        ("cpu.shares", spec.cpu_shares or limits.ORDINARY_SHARES, bool(spec.cpu_shares)),
    ]


def _v2_settings(spec: Spec) -> list[_Setting]:
    both = limits.memory_and_swap(spec)
    swap = both - spec.memory if both and both != -1 and spec.memory else _UNLIMITED
    return [
        ("memory.max", spec.memory or _UNLIMITED, bool(spec.memory)),
        ("memory.swap.max", swap, swap != _UNLIMITED),
        ("memory.low", spec.memory_reservation or 0, bool(spec.memory_reservation)),
        ("cpu.max", f"{limits.quota(spec) or _UNLIMITED} {limits.period(spec)}", bool(limits.quota(spec))),
        ("cpu.weight", limits.weight(spec), bool(spec.cpu_shares)),
    ]


def _settings(spec: Spec) -> list[_Setting]:
    return [
        *(_v2_settings(spec) if cgroups.is_v2() else _v1_settings(spec)),
        (_CPUSET, spec.cpuset_cpus or "", bool(spec.cpuset_cpus)),
        ("pids.max", spec.pids_limit or _UNLIMITED, bool(spec.pids_limit)),
    ]


def _holds(name: str, wanted: object, found: str) -> bool:
    if name == _CPUSET and wanted:
        return cpu_numbers(found) == cpu_numbers(str(wanted))
    if name == _CPUSET:
        return not found or set(cpu_numbers(found)) >= set(cpu_numbers(limits.all_cpus()))
    if name.startswith("memory.") and isinstance(wanted, int) and found.isdecimal():
        # The kernel counts whole pages.
        return (
            int(found) >= _V1_ENDLESS_MEMORY if wanted == -1 else 0 <= wanted - int(found) < os.sysconf("SC_PAGE_SIZE")
        )
    return found == str(wanted)


def _read(path: str) -> str | None:
    try:
        found = files.read_bytes(path)
    except OSError:  # removed as we read
        return None
    return None if found is None else found.decode().strip()


def drift(container: Container) -> list[str]:
    """The files that do not hold what they should. It means nothing unless the container ran all the while."""
    group = cgroups.name(container.id)
    return [
        name
        for name, wanted, is_asked_for in _settings(_spec(container))
        if (is_asked_for if (found := _read(cgroups.setting(group, name))) is None else not _holds(name, wanted, found))
    ]


def _write(group: str, name: str, value: object) -> None:
    try:
        files.write_setting(cgroups.setting(group, name), value)
    except OSError as error:
        raise TcrError(f"the kernel refused {name}={value} ({error.strerror})", "Add `recreate: true`.") from error


def enforce(container: Container) -> None:
    """`crun update` will not do: it cannot lift a limit."""
    spec, group = _spec(container), cgroups.name(container.id)
    cgroups.pass_controllers_down(group)
    usage = dict(line.split() for line in files.read_text(cgroups.setting(group, "memory.stat")).splitlines())
    is_above = spec.memory and int(usage.get("anon") or usage.get("total_rss") or 0) > spec.memory  # v2 would kill it
    if not is_above and os.path.exists(cgroups.setting(group, "memory.memsw.limit_in_bytes")):
        _write(group, "memory.memsw.limit_in_bytes", -1)  # it may never be below the limit without swap
    wrong = [name for name in drift(container) if not (is_above and name.startswith("memory."))]
    for name, value, _is_asked_for in _settings(spec):
        if name == _CPUSET and name in wrong:
            cgroups.remove_children(group)  # on v1, those of past execs would pin the old CPUs
        if name in wrong and os.path.exists(cgroups.setting(group, name)):
            _write(group, name, limits.all_cpus() if value == "" else value)
    if is_above:
        raise TcrError("memory: it uses more than that now", "Give it more, or add `recreate: true`.")
    if unset := drift(container):
        raise TcrError(f"its limit {', '.join(unset)} could not be set", "Run `tcr doctor` on the device.")
