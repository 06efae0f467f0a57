"""The cached parts of each board. Boards have no apt, and come with what the role `device` would install."""

from __future__ import annotations

from pathlib import Path

from . import debian, vm_disk
from .cache import cached
from .vm_disk import hook

BOOTED = "/run/booted"
_PACKAGES = (*vm_disk.BASICS, "catatonit", "crun", "e2fsprogs", "nftables")
# The plain armmp kernel switches memory domains in each system call, which is very slow under emulation.
_KERNELS = {"armhf": "linux-image-armmp-lpae:armhf", "arm64": "linux-image-arm64:arm64"}


def arm_files(system: str, kernel: str) -> Path:
    """As `vm_disk.base_files`, for those two architectures, with a `busybox-ARCHITECTURE` for each."""

    def build(folder: Path) -> None:
        architectures = list(dict.fromkeys([system, kernel]))
        debian.unpack(
            folder / "root",
            architectures,
            (*_PACKAGES, *vm_disk.SYSTEMD, "mawk"),
            hook("setup", "merge-usr.sh"),
            hook("extract", "configure-unpacked.sh"),
            hook("extract", "add-kernel.sh", _KERNELS[kernel]),
            hook("extract", "add-busybox.sh", folder, *architectures),
            hook("extract", "add-admin.sh"),
            hook("extract", "trim-systemd.sh"),
        )
        vm_disk.pack(folder / "root", folder, folder / f"busybox-{system}")

    return cached(f"board-{system}-on-{kernel}", _recipe(), build)


def openrc_files() -> Path:
    """For x86-64, where the packages' own scripts can run and set up the runlevels."""

    def build(folder: Path) -> None:
        root = folder / "root"
        debian.bootstrap(
            root,
            (*_PACKAGES, "openrc", "sysvinit-core", "udev"),
            hook("customize", "add-kernel.sh", vm_disk.PC_KERNEL),
            hook("customize", "add-admin.sh"),
        )
        with open(root / "etc/inittab", "a") as inittab:
            inittab.write(f"lab:2:once:/bin/touch {BOOTED}\n")  # init gets here when OpenRC has finished
        vm_disk.pack(root, folder)

    return cached("board-openrc", _recipe(), build)


def _recipe() -> list:
    return [*vm_disk.recipe(), Path(__file__).read_bytes()]
