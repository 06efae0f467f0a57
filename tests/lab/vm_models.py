"""The machines that QEMU emulates for the lab, and the system that each boots."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from . import board_disk, vm_disk


@dataclass(frozen=True)
class Init:
    """Commands for the guest."""

    await_boot: tuple[str, ...]
    power_off: tuple[str, ...]


_SYSTEMD = Init(("systemctl", "is-system-running", "--wait"), ("systemctl", "--no-block", "start", "poweroff.target"))
_OPENRC = Init(("sh", "-c", f"until [ -e {board_disk.BOOTED} ]; do sleep 0.5; done"), ("poweroff",))


@dataclass(frozen=True)
class Model:
    base_files: Callable[[], Path]
    qemu: tuple[str, ...]
    console: str = "ttyS0"
    bus: str = "pci"  # as QEMU's virtio devices end their names
    init: Init = _SYSTEMD


def _arm(system: str, kernel: str, *qemu: str) -> Model:
    return Model(partial(board_disk.arm_files, system, kernel), qemu, console="ttyAMA0", bus="device")


# Not microvm: it has no HPET, and on a busy machine its kernel hangs while calibrating the clock.
PC = Model(vm_disk.base_files, ("qemu-system-x86_64", "-machine", "q35,sata=off,smbus=off,i8042=off"))
_CORTEX_A7 = ("qemu-system-arm", "-machine", "virt,highmem=off", "-cpu", "cortex-a7")
_CORTEX_A53 = ("qemu-system-aarch64", "-machine", "virt", "-cpu", "cortex-a53")

BOARDS = {
    "armhf": _arm("armhf", "armhf", *_CORTEX_A7),
    "arm64": _arm("arm64", "arm64", *_CORTEX_A53),
    "armhf-on-arm64": _arm("armhf", "arm64", *_CORTEX_A53),
    "amd64-openrc": replace(PC, base_files=board_disk.openrc_files, init=_OPENRC),
    # QEMU emulates AMD's virtualisation too, so the guest has a KVM that owes nothing to this machine's.
    "amd64-kvm": replace(PC, qemu=(*PC.qemu, "-cpu", "qemu64,+svm,+npt")),
}
