"""What the device lacks. Kernel features are tried for real, in namespaces that nobody else sees."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from typing import Callable, NamedTuple

from ..container.oci import generated_files, limits
from ..host import cgroups, children, files, kernel, mount_table, paths, programs
from ..network import netlink, rules
from ..network.forwards import ANY, Forward
from ..network.model import Endpoint, Network
from . import init_files, network_managers, trial_container

_OLDEST_CRUN = [1, 8]


class Check(NamedTuple):
    name: str
    ok: bool
    required: bool
    remedy: str


def _works(attempt: Callable[[], object], namespaces: int = 0) -> bool:
    def isolated() -> None:
        kernel.unshare(namespaces)
        attempt()

    return children.capture(isolated)[0] == 0


def _has_filesystem(name: str) -> bool:
    """Even a mount that fails makes the kernel load the module."""

    def try_it() -> None:
        kernel.unshare_mounts()
        kernel.mount("none", "/run", name)

    _works(try_it)
    return name in files.read_text("/proc/filesystems").split()


def _make_link(kind: str) -> None:
    with netlink.routing("make a link") as route:
        route.add_link("tcr0", kind)


def _load_sample_rules() -> None:
    network = Network("sample", "192.0.2.0/24", "192.0.2.1")
    endpoint = Endpoint("0" * 12, network, "192.0.2.2", "")
    published = rules.Published(Forward("tcp", ANY, 8080, 80), [], endpoint)
    script = rules.render([network], [endpoint], [published], {4: {"forwarding": [], "bridges": []}})
    programs.run("nft", "--file", "-", stdin=script)


def _crun_version() -> list[int]:
    found = programs.find("crun") and re.search(r"version (\d+)\.(\d+)", programs.run("crun", "--version"))
    return [int(number) for number in found.groups()] if found else []


def _essentials() -> Iterator[tuple[str, bool, str]]:
    net = kernel.CLONE_NEWNET
    yield "crun", _crun_version() >= _OLDEST_CRUN, "Install crun, 1.8 or later."
    yield "nft", bool(programs.find("nft")), "Install nftables."
    yield "pidfd", _works(lambda: os.pidfd_open(os.getpid())), "Use Linux 5.3 or later."
    yield "squashfs", _has_filesystem("squashfs"), "Use a kernel with CONFIG_SQUASHFS, and SQUASHFS_ZSTD."
    yield "overlay", _has_filesystem("overlay"), "Use a kernel with CONFIG_OVERLAY_FS."
    yield "loop devices", _works(lambda: os.open("/dev/loop-control", os.O_RDWR)), "Run `modprobe loop`."
    yield "cgroups", cgroups.mode() != "none", f"Mount them: mount -t cgroup2 none {cgroups.ROOT}."
    yield "seccomp", "Seccomp:" in files.read_text("/proc/self/status"), "Use a kernel with CONFIG_SECCOMP_FILTER."
    yield "bridge", _works(lambda: _make_link("bridge"), net), "Use a kernel with CONFIG_BRIDGE and NET_NS."
    yield "veth", _works(lambda: _make_link("veth"), net), "Use a kernel with CONFIG_VETH."
    if programs.find("nft"):
        needed = "CONFIG_NF_TABLES_INET, NFT_NAT, NFT_MASQ, NFT_CT and NFT_FIB_INET"
        yield "nftables NAT", _works(_load_sample_rules, net), f"Use a kernel with {needed}."
    if cgroups.needs_delegation():
        yield "systemd-run", bool(programs.find("systemd-run")), "Install systemd's own systemd-run."
    if programs.find("crun"):
        failure = trial_container.failure()
        needed = "CONFIG_POSIX_MQUEUE, IPC_NS, PID_NS, UTS_NS, and CGROUP_BPF or on cgroup v1 CGROUP_DEVICE"
        yield (
            "container",
            not failure,
            f"A container did not start ({failure}). Use a kernel with {needed}." if failure else "",
        )


def _extras() -> Iterator[tuple[str, bool, str]]:
    flows = _works(lambda: netlink.forget_udp_flows(lambda _ip, _port: False), kernel.CLONE_NEWNET)
    yield "UDP ports", flows, "Use a kernel with CONFIG_NF_CT_NETLINK."
    for option, (*_files, remedy) in limits.NEEDS.items():
        yield option, limits.can_enforce(option), f"{remedy}."
    yield "init", any(map(programs.find, generated_files.INITS)), "Install catatonit."
    yield "disk_limit", bool(programs.find("mkfs.ext4")), "Install e2fsprogs."
    yield (
        "user namespaces",
        _works(lambda: None, kernel.CLONE_NEWUSER),
        "For security_profile: maximum, use CONFIG_USER_NS.",
    )
    yield "boot hook", not init_files.why_no_boot(), " ".join(init_files.why_no_boot())
    meddling = " ".join(network_managers.problems())
    yield "network managers", not meddling, meddling
    in_ram = mount_table.holding(os.path.realpath("/run"), mount_table.read()).filesystem == "tmpfs"
    yield "/run in RAM", in_ram or not os.path.realpath(paths.RUN).startswith("/run"), "Mount a tmpfs on /run."


def essentials() -> list[Check]:
    return [Check(name, ok, True, remedy) for name, ok, remedy in _essentials()]


def extras() -> list[Check]:
    return [Check(name, ok, False, remedy) for name, ok, remedy in _extras()]
