"""A virtual machine that stands for a kind of device: another processor or init, a data disk, a read-only root."""

from __future__ import annotations

from pathlib import Path

from . import vm_disk
from .vm import VirtualMachine
from .vm_models import BOARDS


class Board(VirtualMachine):
    def __init__(self, lab, name: str, number: int, model: str, memory_mb: int, data_disk_mb: int | None):
        if model not in BOARDS:
            raise ValueError(f"model is one of {', '.join(BOARDS)}, not {model}")
        super().__init__(lab, name, number, memory_mb, 1, BOARDS[model])
        self._data_disk_mb = data_disk_mb
        self._is_read_only = False

    def busybox(self, architecture: str) -> Path:
        """A static BusyBox for images, by Debian's name for an ARM architecture that the board can run."""
        return self._base / f"busybox-{architecture}"

    def make_root_read_only(self) -> None:
        """Reboot with the root disk write-protected, and /tmp in RAM."""
        self.power_off(clean=True)
        self._is_read_only = True
        self.power_on()

    def _assemble(self) -> None:
        super()._assemble()
        if self._data_disk_mb:
            vm_disk.make_ext4(self.dir / "data.raw", self._data_disk_mb)

    def _kernel_options(self) -> list[str]:
        return [*super()._kernel_options(), *(["LAB_READ_ONLY=1"] if self._is_read_only else [])]

    def _disks(self) -> list[str]:
        root = self._disk("disk", f"file=disk.qcow2,format=qcow2,readonly={'on' if self._is_read_only else 'off'}")
        if not self._data_disk_mb:
            return root
        data = self._disk("data", "file=data.raw,format=raw")
        # QEMU fills ARM's virtio slots from the last, and the kernel names disks from the first.
        return root + data if self.model.bus == "pci" else data + root
