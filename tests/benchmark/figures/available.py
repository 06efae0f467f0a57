"""What a device really loses: the fall in MemAvailable, on a virtual machine with a kernel of its own."""

import re
import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from tests.lab import debian, vm_disk, wait_until
from tests.lab.cache import cached
from tests.lab.vm_models import PC

from ..contenders import Podman, Tcr
from ..report import Table, compared
from ..workload import IMAGE, NETWORK, SUBNET

_PACKAGES = (*vm_disk.BASICS, *vm_disk.SYSTEMD, *Podman.packages, "nftables")
_READINGS = 5
_AT_REST = {"systemd", "systemd-journal", "dbus-daemon", "sshd", "ps"}


class _Tcr(Tcr):
    def _task(self, module, **args):
        result = self.device.task(module, args, timeout=900)
        assert not result["failed"], result["msg"]

    def install(self, image):
        self._task("tcr_image", src=image.squashfs, name=IMAGE)
        self._task("tcr_network", name=NETWORK, subnet=SUBNET)

    def _grow(self, wanted):
        self._task("tcr_stack", **self.stack(wanted))


class _Podman(Podman):
    def install(self, image):
        with image.archive.open("rb") as archive, self.device.popen(["podman", "load", "-q"], stdin=archive, stdout=2):
            pass
        self.cli("network", "create", "--subnet", SUBNET, NETWORK)


def _base_files():
    def build(folder):
        hooks = (("add-kernel.sh", vm_disk.PC_KERNEL), ("add-admin.sh",), ("trim-systemd.sh",))
        debian.bootstrap(folder / "root", _PACKAGES, *(vm_disk.hook("customize", *each) for each in hooks))
        vm_disk.pack(folder / "root", folder)

    return cached("vm-podman", (vm_disk.recipe(), _PACKAGES), build)


def populations(sizes):
    return [0]


def _await_rest(machine):
    """Whatever the boot has left running would be missing from the first reading, and make every fall too small."""

    def is_at_rest():
        programs = machine.run(["ps", "--deselect", "--ppid=2", "--pid=2", "--format=comm="]).stdout.split()
        return set(programs) <= _AT_REST

    wait_until(is_at_rest, f"{machine.name} to be at rest", timeout=300, interval=2)


def _available_mib(machine):
    def read():
        time.sleep(1)
        text = machine.run(["sh", "-c", "sync; echo 3 > /proc/sys/vm/drop_caches; cat /proc/meminfo"]).stdout
        return int(re.search(r"MemAvailable: +(\d+)", text)[1]) / 1024

    return statistics.median(read() for _ in range(_READINGS))


def _falls(bench, kind):
    machine = bench.lab.add_vm(f"{kind.name}-vm", memory_mb=256, model=replace(PC, base_files=_base_files))
    try:
        _await_rest(machine)
        contender, idle, falls = kind(machine), _available_mib(machine), {}
        contender.install(bench.image)
        for count in sorted({1, bench.sizes.few // 2, bench.sizes.some}):
            contender.populate(count)
            falls[count] = idle - _available_mib(machine)
        return falls
    finally:
        machine.remove()


def measure(bench):
    kinds = (_Tcr, _Podman) if bench.has_peers else (_Tcr,)
    with ThreadPoolExecutor() as pool:
        return dict(zip((kind.name for kind in kinds), pool.map(lambda kind: _falls(bench, kind), kinds)))


def table(results, sizes):
    found = results[0]
    rows = [
        compared(f"fall with {count} running", "MiB", {name: falls[count] for name, falls in found.items()})
        for count in found["tcr"]
    ]
    note = (
        "Debian 12 with systemd in 256 MB, from before the first task. The servers count too. Each reading is the "
        f"median of {_READINGS}, after the kernel has dropped the caches that it can."
    )
    return Table("MemAvailable", rows, [note])
