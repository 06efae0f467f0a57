"""A device that is a QEMU virtual machine: Debian's kernel, systemd, cgroup v2, and a page cache to lose."""

from __future__ import annotations

import shlex
import shutil
import socket
import subprocess

from . import network, vm_disk
from .ansible_runs import AnsibleTarget
from .commands import LabError, Runner, wait_until
from .vm_models import PC, Model

BOOT_TIMEOUT = 900
# Everything is emulated, so whatever a test cannot observe is turned off.
_KERNEL_OPTIONS = (
    "quiet cma=0 net.ifnames=0 edd=off mitigations=off nokaslr audit=0 apparmor=0 "
    "cryptomgr.notests no_timer_check tsc=reliable init_on_alloc=0 systemd.show_status=error"
)


class VirtualMachine(Runner, AnsibleTarget):
    def __init__(self, lab, name: str, number: int, memory_mb: int, cpus: int, model: Model = PC):
        self.lab, self.name, self.number, self.model = lab, name, number, model
        self.dir = lab.dir / "machines" / name
        self._endpoint = network.Endpoint(number)
        self.address, self.address6 = self._endpoint.address, self._endpoint.address6
        self._memory_mb, self._cpus = memory_mb, cpus
        self._qemu: subprocess.Popen | None = None

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name}>"

    @property
    def variables(self) -> dict:
        return {"ansible_host": self.address, "ansible_user": "admin", "ansible_python_interpreter": "/usr/bin/python3"}

    def popen(self, argv, env=None, cwd=None, **options) -> subprocess.Popen:
        """Start a command as root, over SSH."""
        variables = [f"{key}={value}" for key, value in (env or {}).items()]
        command = shlex.join(map(str, ["exec", "env", "-C", cwd or "/", *variables, *argv]))
        return self.lab.popen(["ssh", *self.lab.ssh.options, f"root@{self.address}", command], **options)

    def console(self) -> str:
        return (self.dir / "console.log").read_text(errors="replace")

    def link_bytes(self) -> int:
        return network.link_counters(self.lab)[self._endpoint.port]

    def reboot(self, clean: bool = False) -> None:
        self.power_off(clean)
        self.power_on()

    def power_on(self) -> None:
        """Boot, and wait until init has started every service."""
        if self._qemu and self._qemu.poll() is None:
            raise LabError(f"{self.name} is on already")
        if not self.dir.exists():
            self._assemble()
        with open(self.dir / "console.log", "ab") as console:
            streams = {"stdin": subprocess.DEVNULL, "stdout": console, "stderr": console}
            self._qemu = self.lab.popen(self._command(), cwd=self.dir, start_new_session=True, **streams)
        try:
            wait_until(self._sshd_listens, "sshd", BOOT_TIMEOUT, interval=0.1)
        except (TimeoutError, LabError) as error:
            raise LabError(f"{self.name} did not boot: {error}\n{self.console()}") from None
        # A failed service is for the test to find. 255 is SSH's own failure.
        done = self.run(self.model.init.await_boot, check=False, timeout=BOOT_TIMEOUT)
        if done.returncode == 255:
            raise LabError(f"cannot log in to {self.name}: {done.stderr}")

    def power_cut(self) -> None:
        """Kill QEMU. What the guest had not yet sent to its disk is lost."""
        if self._qemu:
            self._qemu.kill()
            self._qemu.wait()
            self._qemu = None
        self.lab.ssh.drop_connections(self.address)

    def power_off(self, clean: bool = False) -> None:
        if clean and self._qemu:
            self.run(self.model.init.power_off, check=False)
            self._qemu.wait(BOOT_TIMEOUT)
        self.power_cut()

    def remove(self) -> None:
        self.power_cut()
        if self.dir.exists():
            network.unplug(self.lab, self._endpoint.port)
            shutil.rmtree(self.dir)
        self.lab.forget(self)

    def _assemble(self) -> None:
        self.dir.mkdir(parents=True)
        self._base = self.model.base_files()
        backing = ["-b", self._base / "disk.raw", "-F", "raw"]
        self.lab.run(["qemu-img", "create", "-f", "qcow2", *backing, self.dir / "disk.qcow2"])
        vm_disk.write_initramfs(self.dir / "initramfs", self.lab.identity_files(self.name), self._base)
        self.lab.ip(f"tuntap add {self._endpoint.port} mode tap", *network.join_bridge(self._endpoint.port))

    def _command(self) -> list:
        bus = self.model.bus
        return [
            *(*self.model.qemu, "-accel", "tcg", "-m", self._memory_mb, "-smp", self._cpus),
            *("-nodefaults", "-no-user-config", "-display", "none", "-serial", "stdio"),
            *("-kernel", self._base / "kernel", "-initrd", "initramfs", "-append", " ".join(self._kernel_options())),
            *self._disks(),
            *("-netdev", f"tap,id=lan,ifname={self._endpoint.port},script=no,downscript=no"),
            *("-global", "virtio-net-pci.romfile="),
            *("-device", f"virtio-net-{bus},netdev=lan,mac={self._endpoint.mac}"),
            *("-device", f"virtio-rng-{bus}"),
        ]

    def _kernel_options(self) -> list[str]:
        return [
            f"console={self.model.console} {_KERNEL_OPTIONS}",
            f"LAB_ADDRESS={self.address} LAB_ADDRESS6={self.address6}",
            f"LAB_GATEWAY={self.lab.address} LAB_GATEWAY6={self.lab.address6}",
        ]

    def _disks(self) -> list[str]:
        return self._disk("disk", "file=disk.qcow2,format=qcow2")

    def _disk(self, name: str, options: str) -> list[str]:
        # A flush still reaches this machine's page cache, which survives the death of QEMU.
        drive = f"id={name},{options},if=none,cache=unsafe"
        return ["-drive", drive, "-device", f"virtio-blk-{self.model.bus},drive={name}"]

    def _sshd_listens(self) -> bool:
        if self._qemu.poll() is not None:
            raise LabError("QEMU ended")
        with self.lab.inside(), socket.socket() as probe:
            probe.settimeout(0.2)
            return probe.connect_ex((self.address, 22)) == 0
