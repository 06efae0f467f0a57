"""Our own seccomp filter, as the `linux.seccomp` object of an OCI config."""

from __future__ import annotations

import errno
import stat
from collections.abc import Collection, Iterable
from typing import Any

from ....host.seccomp import ALLOW, ERRNO, processor_of
from . import syscalls

# CLONE_NEWNS, NEWCGROUP, NEWUTS, NEWIPC, NEWUSER, NEWPID and NEWNET.
_NAMESPACE_FLAGS = (0x20000, 0x2000000, 0x4000000, 0x8000000, 0x10000000, 0x20000000, 0x40000000)
_CLONE_NEWTIME = 0x80  # for unshare only: in clone, this bit belongs to the exit signal

_PER_LINUX32, _UNAME26, _QUERY_PERSONALITY = 0x8, 0x20000, 0xFFFFFFFF
_OTHER_PERSONALITY_BITS = (0, 1, 2, 4, *range(18, 28))  # foreign Unixes, and flags that weaken memory protection

_AF_UNIX, _AF_INET, _AF_INET6, _AF_NETLINK, _AF_PACKET, _AF_ALG, _AF_VSOCK, _AF_MAX = 1, 2, 10, 16, 17, 38, 40, 46
_NETLINK_ROUTE, _NETLINK_AUDIT, _MAX_NETLINK = 0, 9, 23


def default_profile(machine: str, capabilities: Collection[str], strict: bool = False) -> dict[str, Any]:
    """Our allow-list for a container that holds `capabilities` on `machine`, as uname spells it."""
    processor = processor_of(machine)
    allowed = _union(syscalls.ESSENTIAL.values()) | syscalls.BY_FAMILY.get(processor.family, frozenset())
    for capability in capabilities:
        if not strict or capability in syscalls.STRICT_CAPABILITIES:
            allowed |= syscalls.BY_CAPABILITY.get(capability, frozenset())
    if not strict:
        allowed |= _union(syscalls.OPTIONAL.values()) | {"mknod", "mknodat"}
    # socketcall keeps its arguments where no filter can read them, so it gets round the rules on families.
    # Some C libraries know no other way; a strict filter still closes it where only a 32-bit ABI has it.
    if not strict or processor.native_socketcall:
        allowed.add("socketcall")

    by_argument = _personality_rules() + _socket_rules(capabilities, strict)
    if "clone" not in allowed:
        by_argument += _flag_rules("clone", 1 if processor.family == "s390" else 0, _NAMESPACE_FLAGS)
        by_argument += _flag_rules("unshare", 0, (*_NAMESPACE_FLAGS, _CLONE_NEWTIME))
    if "mknod" not in allowed:
        by_argument += _mknod_rules("mknod", 1) + _mknod_rules("mknodat", 2)

    known = _union([*syscalls.OPTIONAL.values(), *syscalls.BY_CAPABILITY.values(), *syscalls.FORBIDDEN.values()])
    # The flags of clone3 are out of sight too. Left to the default, ENOSYS, it makes C libraries use clone.
    denied = (known | {"socketcall"}) - allowed - {"clone3"} - {rule["names"][0] for rule in by_argument}
    profile: dict[str, Any] = {"defaultAction": ERRNO, "defaultErrnoRet": errno.ENOSYS}
    if processor.abis:
        profile["architectures"] = [f"SCMP_ARCH_{abi}" for abi in processor.abis]
    # Whole calls come first: libseccomp derives socketcall rules from those on socket, and they would conflict.
    profile["syscalls"] = [
        {"names": sorted(allowed), "action": ALLOW},
        {"names": sorted(denied), "action": ERRNO, "errnoRet": errno.EPERM},
        *by_argument,
    ]
    return profile


def _union(groups: Iterable[frozenset[str]]) -> set[str]:
    return {name for group in groups for name in group}


def _compare(index: int, operator: str, value: int) -> dict[str, Any]:
    return {"index": index, "value": value, "op": f"SCMP_CMP_{operator}"}


def _masked(index: int, mask: int, value: int) -> dict[str, Any]:
    return {"index": index, "value": mask, "valueTwo": value, "op": "SCMP_CMP_MASKED_EQ"}


def _allow(call: str, *conditions: dict[str, Any]) -> dict[str, Any]:
    return {"names": [call], "action": ALLOW, "args": list(conditions)}


def _deny(call: str, *conditions: dict[str, Any], error: int = errno.EPERM) -> dict[str, Any]:
    return {"names": [call], "action": ERRNO, "errnoRet": error, "args": list(conditions)}


def _flag_rules(call: str, index: int, denied_flags: tuple[int, ...]) -> list[dict[str, Any]]:
    denials = [_deny(call, _masked(index, flag, flag)) for flag in denied_flags]
    return [_allow(call, _masked(index, sum(denied_flags), 0)), *denials]


def _personality_rules() -> list[dict[str, Any]]:
    query_only_bit = 1 << 31
    return [
        _allow("personality", _masked(0, 0xFFFFFFFF & ~(_PER_LINUX32 | _UNAME26), 0)),
        _allow("personality", _masked(0, 0xFFFFFFFF, _QUERY_PERSONALITY)),
        *(_deny("personality", _masked(0, query_only_bit | 1 << bit, 1 << bit)) for bit in _OTHER_PERSONALITY_BITS),
    ]


def _mknod_rules(call: str, index: int) -> list[dict[str, Any]]:
    """No device nodes, but mkfifo is this call too."""
    file_type = 0o170000
    return [
        *(_allow(call, _masked(index, file_type, kind)) for kind in (0, stat.S_IFREG, stat.S_IFIFO, stat.S_IFSOCK)),
        *(_deny(call, _masked(index, file_type, kind)) for kind in (stat.S_IFCHR, stat.S_IFBLK)),
    ]


def _socket_rules(capabilities: Collection[str], strict: bool) -> list[dict[str, Any]]:
    """Families are allowed by number: "any but this one" lets it through with a high bit that the kernel drops."""
    if strict:
        families = {_AF_UNIX, _AF_INET, _AF_INET6} | ({_AF_PACKET} if "CAP_NET_RAW" in capabilities else set())
    else:
        # Neither belongs to a network namespace. CAN, Bluetooth and the like stay: devices use them.
        families = set(range(_AF_MAX)) - {_AF_ALG, _AF_VSOCK}
    rules = [
        (_allow if family in families else _deny)("socket", _compare(0, "EQ", family))
        for family in range(_AF_MAX)
        if family != _AF_NETLINK
    ]
    netlink = _compare(0, "EQ", _AF_NETLINK)
    if not strict and "CAP_AUDIT_WRITE" in capabilities:
        return [*rules, _allow("socket", netlink)]
    # su, sshd and useradd take EINVAL for a kernel without auditing and go on; any other refusal stops them.
    rules.append(_deny("socket", netlink, _compare(2, "EQ", _NETLINK_AUDIT), error=errno.EINVAL))
    if not strict:
        return [*rules, _allow("socket", netlink, _compare(2, "NE", _NETLINK_AUDIT))]
    return rules + [
        (_allow if protocol == _NETLINK_ROUTE else _deny)("socket", netlink, _compare(2, "EQ", protocol))
        for protocol in range(_MAX_NETLINK)
        if protocol != _NETLINK_AUDIT
    ]
