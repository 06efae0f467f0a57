"""`isolation: vm` on the device: the container's own OCI config goes to the guest, and crun gets one for a jail.

The jail is a hardened container of ours, with the kit as its root. So tcrd, restart policies, logs, health checks and
rollback need know almost nothing of virtual machines.
"""

from __future__ import annotations

import fcntl
import json
import math
import os
from dataclasses import replace
from typing import Any

from ...daemon import protocol
from ...host import devices, files, kernel, paths, rooted
from ...host.errors import TcrError
from ...image import contents
from ...image.model import Image
from ...network import links
from ...network.model import NONE, TAP, Endpoint
from ..model import Container
from ..oci import capabilities, limits
from ..oci import config as oci_config
from ..options.parsers import capabilities as parse_capabilities
from ..options.parsers.mounts import Mount
from ..options.spec import Spec
from ..storage.mounts import bind, tmpfs
from . import places

Config = dict[str, Any]

DEFAULT_DISK = 256 << 20
_DEFAULT_MEMORY = 128 << 20
_GUEST_OVERHEAD = 96 << 20  # its kernel and its agent
_JAIL_OVERHEAD = 192 << 20  # QEMU, virtiofsd and the monitor
_JAIL_PIDS = 256
# For the first moments, and for virtiofsd. QEMU and the monitor give them all up.
_JAIL_CAPABILITIES = "CHOWN DAC_OVERRIDE FOWNER FSETID SETGID SETPCAP SETUID SYS_CHROOT"
_KVM_GET_API_VERSION = 0xAE00
_GUEST_FILESYSTEMS = ["ext4", "squashfs"]
_SETTINGS = "guest.json"


def require_support(spec: Spec) -> None:
    if os.uname().machine not in ("x86_64", "aarch64"):
        raise TcrError(f"isolation: vm does not run on {os.uname().machine}", "It needs amd64 or arm64.")
    if spec.network != NONE and not os.path.exists("/dev/net/tun"):
        raise TcrError("isolation: vm needs a tap, and the device has no /dev/net/tun", "Run `modprobe tun`.")
    limits.require_support(jail_spec(spec))
    if spec.vm.get("accel") == "tcg":
        return
    try:
        with open("/dev/kvm", "r+b", buffering=0) as kvm:
            fcntl.ioctl(kvm, _KVM_GET_API_VERSION)
    except OSError as error:
        raise TcrError(
            f"isolation: vm needs KVM, and /dev/kvm cannot be used ({error.strerror})",
            "Turn on virtualisation in the firmware and load the kvm module. For tests only, set `vm.accel: tcg`.",
        ) from None


def mount_root(container: Container, kit: Image) -> None:
    root = contents.rootfs(kit.mount_point)
    try:
        found = json.loads(rooted.read(root, places.KIT_INFO) or b"")["format"]
    except (ValueError, KeyError, TypeError):
        found = None
    if found != places.KIT_FORMAT:
        raise TcrError(
            f"vm.kit: {kit.label} is not a guest kit of format {places.KIT_FORMAT}",
            "Build one with the role build_host and build_host_vm_kit.",
        )
    if not os.path.ismount(container.rootfs):
        files.make_folder(container.rootfs, 0o755)
        kernel.mount(root, container.rootfs, flags=kernel.MS_BIND)


def _guest_memory(spec: Spec) -> int:
    return (spec.memory or _DEFAULT_MEMORY) + _GUEST_OVERHEAD


def jail_spec(spec: Spec) -> Spec:
    """CPU limits hold for the whole machine; the guest enforces the container's own memory and PID limits."""
    return Spec(
        read_only=True,
        capabilities=parse_capabilities.parse(_JAIL_CAPABILITIES.split()),
        security_profile="maximum",
        memory=_guest_memory(spec) + _JAIL_OVERHEAD,
        pids_limit=_JAIL_PIDS,
        shm_size=1 << 16,
        **{name: getattr(spec, name) for name in ("cpus", "cpu_period", "cpu_quota", "cpu_shares", "cpuset_cpus")},
    )


def _python(container: Container, module: str, env: dict[str, str]) -> Config:
    """A process in the jail."""
    code = f"import sys; sys.path.insert(0, {places.JAIL_RUNTIME!r}); "
    code += f"from _tcr.container.vm.{module} import main; sys.exit(main())"
    held = capabilities.granted(jail_spec(container.spec)) if module == "monitor" else []
    return {
        "user": {"uid": 0, "gid": 0},
        "args": [places.PYTHON, "-ISBc", code],
        "env": [f"{key}={value}" for key, value in env.items()],
        "cwd": "/",
        "capabilities": dict.fromkeys(("bounding", "effective", "permitted"), held),
        "noNewPrivileges": True,
    }


def relay(container: Container, request: dict[str, Any]) -> Config:
    """The process in the jail that has the guest do `request`."""
    return _python(container, "relay", {places.REQUEST_VARIABLE: json.dumps(request)})


def guest_process(container: Container) -> Config:
    return files.read_json(f"{container.bundle}/{_SETTINGS}")["config"]["process"]


def _layer_disk(container: Container) -> str:
    """It stands where a container's layer would, so a snapshot copies and hashes it as it would that."""
    path = f"{container.layer_home}/upper/disk.ext4"
    files.make_folder(container.layer_home)
    files.make_folder(os.path.dirname(path))
    with open(os.open(path, os.O_WRONLY | os.O_CREAT, 0o600), "wb") as disk:
        if not os.fstat(disk.fileno()).st_size:
            disk.truncate(container.spec.disk_limit or DEFAULT_DISK)
    return path


def _disks(container: Container, image: Image, kit: Image, planned: list[Mount]) -> list[dict[str, Any]]:
    own = {"kit": kit.path, "image": image.path, "layer": _layer_disk(container)}
    disks = [{"serial": serial, "source": path, "read_only": serial != "layer"} for serial, path in own.items()]
    for index, mount in enumerate(planned):
        if mount["type"] == "disk":
            disks.append(
                {
                    "serial": f"disk{index}",
                    "source": mount["source"],
                    "read_only": "ro" in mount["flags"],
                    "is_block": devices.node(mount["source"], "") is not None,
                    "target": f"{container.bundle}/mounts/{index}",  # where the config expects it
                    "filesystems": [mount["filesystem"]] if "filesystem" in mount else _GUEST_FILESYSTEMS,
                }
            )
    return [
        {**disk, "path": f"/dev/{disk['serial']}" if disk.get("is_block") else f"{places.PRIVATE}/{disk['serial']}"}
        for disk in disks
    ]


def _for_the_guest(container: Container, config: Config, disks: list[dict[str, Any]]) -> tuple[Config, list[Config]]:
    """The config as the guest's crun needs it, and the jail's mounts that share its binds."""
    shared, mounts = [], []
    for index, mount in enumerate(config["mounts"]):
        if mount["type"] == "bind" and mount["source"] not in [disk.get("target") for disk in disks]:
            # The device enforces `ro` itself, and never lets the guest write to its /run.
            is_writable = "ro" not in mount["options"] and not mount["source"].startswith(f"{container.bundle}/")
            shared.append(
                bind(
                    mount["source"],
                    f"{places.SHARE}/{index}",
                    "nosuid",
                    "nodev",
                    *(["rw"] if is_writable else ["ro", *{"rro"} & set(mount["options"])]),
                )
            )
            mount = {**mount, "source": f"{places.GUEST}/{index}"}
        mounts.append(mount)
    own_limits = {"memory": container.spec.memory, "pids": container.spec.pids_limit}
    linux = {
        **config["linux"],
        "namespaces": [each for each in config["linux"]["namespaces"] if each["type"] != "network"],
        "cgroupsPath": f"{places.GUEST_GROUP}/main",
        "resources": {name: {"limit": limit} for name, limit in own_limits.items() if limit},
        "devices": [],
    }
    root = {**config["root"], "path": f"{places.GUEST_BUNDLE}/rootfs"}
    return {**config, "root": root, "mounts": mounts, "linux": linux}, shared


def _write_settings(container: Container, endpoint: Endpoint | None, **settings: object) -> None:
    families = endpoint.network.families() if endpoint else []
    addresses = endpoint.addresses() if endpoint else {}
    network = {
        "addresses": [
            [version, f"{addresses[version]}/{subnet.partition('/')[2]}", gateway]
            for version, subnet, gateway in families
        ],
        "mtu": endpoint and endpoint.network.mtu,
        "sysctls": links.namespace_sysctls(container.spec.sysctls),
    }
    files.write_json(f"{container.bundle}/{_SETTINGS}", {**network, **settings})


def _nodes(container: Container, endpoint: Endpoint | None, disks: list[dict[str, Any]]) -> list[Config]:
    wanted = {disk["path"]: disk["source"] for disk in disks if disk.get("is_block")}
    wanted |= {"/dev/net/tun": "/dev/net/tun"} if endpoint else {}
    wanted |= {} if container.spec.vm.get("accel") == "tcg" else {"/dev/kvm": "/dev/kvm"}
    found = (devices.node(source, target) for target, source in wanted.items())
    return [{**node, "uid": container.vmm_user, "gid": 0, "fileMode": 0o600} for node in found if node]


def around(
    container: Container, config: Config, planned: list[Mount], endpoint: Endpoint | None, image: Image, kit: Image
) -> Config:
    """Write the guest's and the monitor's settings, and return the jail's config."""
    spec, bundle = container.spec, container.bundle
    disks = _disks(container, image, kit, planned)
    inner, shared = _for_the_guest(container, config, disks)
    in_image = contents.rootfs(image.mount_point).removeprefix(image.mount_point)
    _write_settings(
        container, endpoint, config=inner, rootfs=in_image, disks=[disk for disk in disks if "target" in disk]
    )
    machine = {
        "accel": spec.vm.get("accel", "kvm"),
        "cpus": math.ceil(limits.cpus(spec) or 1),
        "memory_mib": -(-_guest_memory(spec) >> 20),
        "mac": endpoint and endpoint.mac,
        "tap": TAP,
        "user": container.vmm_user,
        "disks": disks,
    }
    files.write_json(f"{bundle}/machine.json", machine)
    if not os.path.exists(f"{bundle}/{protocol.HEARTBEAT}"):
        os.mkfifo(f"{bundle}/{protocol.HEARTBEAT}", 0o600)
    mounts = [
        tmpfs(places.JAIL, "nosuid", "nodev", "mode=755", "size=64k"),
        tmpfs(places.PRIVATE, "nosuid", "nodev", "mode=700", "size=64k"),
        tmpfs(places.SHARE, "nosuid", "nodev", "mode=755", "size=64k", "nr_inodes=1024"),
        bind(paths.CURRENT_RUNTIME, places.JAIL_RUNTIME, "ro"),
        bind(paths.CURRENT_RUNTIME, f"{places.SHARE}/runtime", "ro"),
        bind(f"{bundle}/{_SETTINGS}", f"{places.SHARE}/{places.GUEST_SETTINGS}", "ro"),
        bind(f"{bundle}/machine.json", places.MACHINE, "ro"),
        bind(f"{bundle}/{protocol.HEARTBEAT}", places.HEARTBEAT),
        *(
            bind(disk["source"], disk["path"], "ro" if disk["read_only"] else "rw")
            for disk in disks
            if not disk.get("is_block")
        ),
        *shared,
    ]
    jail = oci_config.config(replace(container, spec=jail_spec(spec)), _python(container, "monitor", {}), mounts, False)
    jail["linux"]["devices"] = nodes = _nodes(container, endpoint, disks)
    jail["linux"]["resources"]["devices"] += [devices.rule(node, "rw") for node in nodes]
    return jail
