"""Our filter beside containers-common's, the BPF that libseccomp makes of it, and users' profiles."""

import errno
import functools
import json
import stat
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.container.oci.seccomp import syscalls
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.container.oci.seccomp.default_filter import default_profile
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.container.options.parsers import seccomp as parse_seccomp
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.container.options.parsers.seccomp import from_profile
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.host.errors import TcrError

from tests.seccomp_filter import Filter, call_numbers, is_known

MACHINES = ["x86_64", "i686", "armv7l", "aarch64", "riscv64", "ppc64le", "s390x", "mips64"]
CAPABILITIES = sorted({*syscalls.BY_CAPABILITY, "CAP_AUDIT_WRITE", "CAP_NET_RAW", "CAP_SYS_NICE"})
ALLOW, ERRNO = "SCMP_ACT_ALLOW", "SCMP_ACT_ERRNO"

# Each difference from the reference: why, the calls, and the capabilities of which one must be held (if any).
WE_ALLOW_MORE = [
    ("newer than the reference", "cachestat fchmodat2 futex_requeue futex_wait futex_waitv futex_wake", []),
    ("newer than the reference", "map_shadow_stack set_mempolicy_home_node", []),
    ("io_getevents with a signal mask, which libaio prefers", "io_pgetevents io_pgetevents_time64", []),
    ("JIT compilers and C libraries need them", "cachectl cacheflush riscv_flush_icache get_tls", []),
    ("they touch only the calling thread", "swapcontext switch_endian s390_guarded_storage", []),
    ("32-bit glibc calls it too, and the reference has it for amd64 only", "arch_prctl", []),
    ("off x86 it has a number, and the kernel answers ENOSYS", "modify_ldt", []),
    ("the kernel's own capability for it", "bpf", ["CAP_BPF"]),
    ("the kernel's own capability for it", "perf_event_open", ["CAP_PERFMON"]),
    ("quotactl by descriptor", "quotactl_fd", ["CAP_SYS_ADMIN"]),
    ("the rest of the keyring calls", "add_key request_key", ["CAP_SYS_ADMIN"]),
    ("needs no custom profile, then", "io_uring_setup io_uring_enter io_uring_register", ["CAP_SYS_ADMIN"]),
]
# Here the capabilities are those that end the difference.
WE_ALLOW_LESS = [
    ("no new namespaces, as in Docker", "clone clone3 unshare setns", ["CAP_SYS_ADMIN"]),
    ("no mounts, as in Docker", "mount umount umount2 pivot_root mount_setattr move_mount", ["CAP_SYS_ADMIN"]),
    ("no mounts, as in Docker", "open_tree fsopen fsconfig fsmount fspick", ["CAP_SYS_ADMIN"]),
    ("keyrings have no namespace", "keyctl", ["CAP_SYS_ADMIN"]),
    ("the device's kernel log", "syslog", ["CAP_SYS_ADMIN", "CAP_SYSLOG"]),
    ("as in Docker", "reboot", ["CAP_SYS_BOOT"]),
    ("as in Docker", "pidfd_getfd", ["CAP_SYS_PTRACE"]),
    ("never implemented, or removed from Linux", "epoll_ctl_old epoll_wait_old query_module timerfd", []),
    ("MIPS's indirect call, of which a filter is shown the real number", "syscall", []),
    ("AF_ALG and AF_VSOCK belong to no network namespace", "socket", []),
]


@functools.cache
def reference():
    return json.loads(Path("/usr/share/containers/seccomp.json").read_text())


@functools.cache
def calls_of(machine):
    return {call for abi in default_profile(machine, [])["architectures"] for call in call_numbers(abi)}


def freely_allowed(profile):
    return {
        name for rule in profile["syscalls"] if rule["action"] == ALLOW and "args" not in rule for name in rule["names"]
    }


def differences(machine, capabilities):
    ours = freely_allowed(default_profile(machine, capabilities)) & calls_of(machine)
    theirs = freely_allowed(from_profile(reference(), machine, capabilities)) & calls_of(machine)
    return ours - theirs, theirs - ours


def listed(table, applies):
    return {call for _reason, calls, capabilities in table if applies(set(capabilities)) for call in calls.split()}


@pytest.mark.parametrize("machine", MACHINES)
def test_every_difference_from_the_reference_has_a_reason(machine):
    for held in [set(), set(CAPABILITIES), *({capability} for capability in CAPABILITIES)]:
        more, less = differences(machine, held)
        assert more - listed(WE_ALLOW_MORE, lambda needed, held=held: not needed or needed & held) == set(), held
        assert less - listed(WE_ALLOW_LESS, lambda ending, held=held: not ending & held) == set(), held


def test_every_listed_difference_is_real():
    found = [
        differences(machine, held) for machine in MACHINES for held in ([], ["CAP_BPF", "CAP_PERFMON"], CAPABILITIES)
    ]
    assert listed(WE_ALLOW_MORE, lambda _: True) == {call for more, _less in found for call in more}
    assert listed(WE_ALLOW_LESS, lambda _: True) == {call for _more, less in found for call in less}


def test_no_name_is_misspelt_or_in_two_minds():
    tables = (syscalls.ESSENTIAL, syscalls.OPTIONAL, syscalls.BY_FAMILY, syscalls.BY_CAPABILITY, syscalls.FORBIDDEN)
    names = [call for table in tables for call in set().union(*table.values())]
    newer_than_libseccomp = (
        "file_getattr file_setattr getxattrat listxattrat removexattrat setxattrat listmount statmount mseal uretprobe "
        "lsm_get_self_attr lsm_set_self_attr lsm_list_modules open_tree_attr riscv_hwprobe"
    )
    assert {call for call in names if not is_known(call)} <= set(newer_than_libseccomp.split())
    assert len(names) == len(set(names))


@functools.cache
def compiled(machine, strict=False, *capabilities):
    """For each ABI of the machine, its calls and a function from a call and its arguments to the verdict."""
    profile = default_profile(machine, capabilities, strict)
    program = Filter(profile)

    def judge(abi):
        numbers = {**call_numbers(abi), "unknown": 999}
        return numbers, lambda call, *arguments: program.verdict(abi, numbers[call], *arguments)

    return [judge(abi) for abi in profile["architectures"]]


@pytest.mark.parametrize("strict", [False, True], ids=["default", "strict"])
@pytest.mark.parametrize("machine", MACHINES)
class TestCompiledFilter:
    def test_plain_calls(self, machine, strict):
        for calls, verdict in compiled(machine, strict):
            time64 = [
                call for call in calls if call.endswith("time64") and "clock_set" not in call and "adj" not in call
            ]
            private = {"set_tls", "cacheflush", "set_thread_area", "riscv_flush_icache"} & set(calls)
            assert {verdict(call) for call in ("read", "execve", "connect", "shmget", *time64, *private)} == {"allow"}
            assert {verdict(call) for call in ("mount", "kexec_load", "keyctl", "io_uring_setup")} == {"EPERM"}
            assert {verdict("clone3"), verdict("unknown")} == {"ENOSYS"}
            assert {verdict("ptrace"), verdict("process_vm_readv")} == {"EPERM" if strict else "allow"}

    def test_namespaces(self, machine, strict):
        stack = [0x7FFFFFF0] if machine == "s390x" else []  # it comes before the flags there
        for _calls, verdict in compiled(machine, strict):
            assert {verdict("clone", *stack, flags, 0x7FFFFFF0) for flags in (17, 0x3D0F00)} == {"allow"}
            assert (verdict("unshare", 0x600), verdict("unshare", 0x80)) == ("allow", "EPERM")
            for flags in (1 << 17, *(1 << bit for bit in range(25, 31)), 0x7E020000):
                assert {verdict("clone", *stack, flags | 17), verdict("unshare", flags)} == {"EPERM"}

    def test_personality(self, machine, strict):
        for _calls, verdict in compiled(machine, strict):
            assert {verdict("personality", value) for value in (0, 8, 0x20000, 0x20008, 0xFFFFFFFF)} == {"allow"}
            assert {verdict("personality", value) for value in (1, 0x40000, 0x400008)} == {"EPERM"}
            assert verdict("personality", 0x80040000) != "allow"

    def test_sockets(self, machine, strict):
        for _calls, verdict in compiled(machine, strict):
            assert {verdict("socket", family, 1) for family in (1, 2, 10, 16)} == {"allow"}
            assert {verdict("socket", family, 1) for family in (38, 40)} == {"EPERM"}
            assert verdict("socket", 1 << 32 | 40, 1) != "allow"
            assert verdict("socket", 16, 3, 9) == "EINVAL"
            odd = {verdict("socket", 17, 3), verdict("socket", 29, 3), verdict("socket", 16, 3, 12)}
            assert odd == {"EPERM" if strict else "allow"}

    def test_socketcall(self, machine, strict):
        closed = strict and machine in ("x86_64", "mips64")
        for calls, verdict in compiled(machine, strict):
            if "socketcall" in calls:
                assert {verdict("socketcall", step, 0x1000, 9) for step in (1, 3)} == {"EPERM" if closed else "allow"}

    def test_mknod(self, machine, strict):
        for _calls, verdict in compiled(machine, strict):
            assert verdict("mknodat", 0, 0, stat.S_IFIFO | 0o600) == "allow"
            devices = {verdict("mknodat", 0, 0, kind | 0o600) for kind in (stat.S_IFCHR, stat.S_IFBLK)}
            assert devices == {"EPERM" if strict else "allow"}


def test_capabilities_open_calls_but_few_in_a_strict_filter():
    for strict, expected in ((False, "allow"), (True, "EPERM")):
        _calls, verdict = compiled("x86_64", strict, *CAPABILITIES)[0]
        assert {verdict("mount"), verdict("clone", 1 << 28), verdict("unshare", 1 << 28), verdict("bpf")} == {expected}
        assert {verdict("chroot"), verdict("socket", 17, 3)} == {"allow"}
        assert {verdict("kexec_load"), verdict("socket", 40, 1)} == {"EPERM"}


@pytest.mark.parametrize(
    ("machine", "order", "abis"),
    [
        ("x86_64", "little", "X86_64 X86"),
        ("i586", "little", "X86"),
        ("armv5tel", "little", "ARM"),
        ("armv8l", "little", "ARM AARCH64"),
        ("aarch64", "little", "AARCH64 ARM"),
        ("s390x", "big", "S390X S390"),
        ("mips64", "big", "MIPS64 MIPS"),
        ("mips64", "little", "MIPSEL64 MIPSEL"),
        ("loongarch64", "little", ""),
    ],
)
def test_abis(monkeypatch, machine, order, abis):
    monkeypatch.setattr(sys, "byteorder", order)
    assert default_profile(machine, []).get("architectures", []) == [f"SCMP_ARCH_{abi}" for abi in abis.split()]


def test_the_order_of_capabilities_does_not_defeat_a_cache():
    assert json.dumps(default_profile("x86_64", CAPABILITIES)) == json.dumps(
        default_profile("x86_64", CAPABILITIES[::-1])
    )


def test_profiles_that_differ_in_an_errno_differ_in_what_crun_s_own_cache_hashes():
    first, second = (from_profile(with_rule(errnoRet=number), "x86_64", [])["syscalls"] for number in (1, 13))
    assert [rule["names"] for rule in first] != [rule["names"] for rule in second]


def with_rule(**rule):
    return {"defaultAction": ALLOW, "syscalls": [{"names": ["read"], "action": ERRNO, **rule}]}


@pytest.mark.parametrize(
    ("conditions", "applies"),
    [
        ({"includes": {}, "excludes": None}, True),
        ({"includes": {"arches": ["arm", "arm64"]}}, True),
        ({"includes": {"arches": ["amd64"]}}, False),
        ({"excludes": {"arches": ["arm64"]}}, False),
        ({"includes": {"caps": ["CAP_KILL"]}}, True),
        ({"includes": {"caps": ["CAP_KILL", "CAP_BPF"]}}, False),
        ({"excludes": {"caps": ["CAP_KILL", "CAP_BPF"]}}, False),
        ({"excludes": {"caps": ["CAP_BPF"]}}, True),
        ({"includes": {"minKernel": "5.9"}}, True),
        ({"includes": {"minKernel": "5.11"}}, False),
        ({"excludes": {"minKernel": "5.10"}}, False),
        ({"includes": {"arches": ["arm64"], "caps": ["CAP_BPF"]}}, False),
    ],
)
def test_includes_and_excludes(monkeypatch, conditions, applies):
    monkeypatch.setattr(parse_seccomp, "os", SimpleNamespace(uname=lambda: SimpleNamespace(release="5.10.0-rpi7+")))
    assert bool(from_profile(with_rule(**conditions), "aarch64", ["CAP_KILL"])["syscalls"]) == applies


def test_an_old_profile():
    profile = {
        "defaultAction": ERRNO,
        "architectures": ["SCMP_ARCH_X86_64", "SCMP_ARCH_X32", "SCMP_ARCH_S390X", "SCMP_ARCH_LOONGARCH64"],
        "syscalls": [{"name": "read", "action": ALLOW, "args": [], "comment": "", "errnoRet": 1}],
    }
    assert from_profile(profile, "x86_64", []) == {
        "defaultAction": ERRNO,
        "architectures": ["SCMP_ARCH_X86_64", "SCMP_ARCH_X32"],
        "syscalls": [{"names": ["read"], "action": ALLOW}],
    }


def test_the_arch_map_gives_the_machine_s_own_entry():
    assert from_profile(reference(), "aarch64", [])["architectures"] == ["SCMP_ARCH_AARCH64", "SCMP_ARCH_ARM"]
    assert "architectures" not in from_profile(reference(), "armv7l", [])


@pytest.mark.parametrize("given", [{"errnoRet": 13}, {"errno": "13"}, {"errno": "EACCES", "errnoRet": 1}])
def test_errors_by_number_and_by_name(given):
    assert from_profile(with_rule(**given), "x86_64", [])["syscalls"][0]["errnoRet"] == errno.EACCES


@pytest.mark.parametrize(
    ("profile", "named"),
    [
        ([], "the top level"),
        ({}, "defaultAction"),
        ({"defaultAction": [ALLOW]}, "defaultAction"),
        ({"defaultAction": ALLOW, "syscall": []}, "'syscall'"),
        ({"defaultAction": ALLOW, "syscalls": {}}, "syscalls must be a list"),
        ({"defaultAction": ALLOW, "syscalls": ["read"]}, "syscalls[0]"),
        ({"defaultAction": ALLOW, "flags": ["FAST"]}, "flags"),
        ({"defaultAction": ALLOW, "architectures": ["amd64"]}, "amd64"),
        ({"defaultAction": ALLOW, "architectures": ["SCMP_ARCH_ARM"], "archMap": [{}]}, "archMap"),
        (with_rule(name="write"), "both"),
        (with_rule(names=[]), "no system call"),
        (with_rule(names="read"), "names"),
        (with_rule(action="SCMP_ACT_DENY"), "action"),
        (with_rule(action="SCMP_ACT_NOTIFY"), "listenerPath"),
        (with_rule(errno="errorcode"), "errno"),
        (with_rule(errnoRet=True), "errnoRet"),
        (with_rule(args=[{"index": 6, "op": "SCMP_CMP_EQ"}]), "args[0].index"),
        (with_rule(args=[{"value": -1, "op": "SCMP_CMP_EQ"}]), "args[0].value"),
        (with_rule(args=[{"index": 0}]), "args[0].op"),
        (with_rule(args=[{"op": "SCMP_CMP_EQ"}] * 7), "more than 6"),
        (with_rule(includes={"minKernel": 4.8}), "minKernel"),
        (with_rule(includes={"arches": ["s390x"]}, action="ALLOW"), "action"),
    ],
)
def test_a_malformed_profile_is_refused_by_place(profile, named):
    with pytest.raises(TcrError) as caught:
        from_profile(profile, "x86_64", [])
    assert named in caught.value.problem
