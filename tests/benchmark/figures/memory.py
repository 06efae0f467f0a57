"""The memory of everything on a device but the workloads, init and sshd."""

import array
import contextlib
import mmap
import re
import time
from collections import Counter

from .. import processes
from ..report import Table, column, compared

_MAPPING = re.compile(r"^([0-9a-f]+)-([0-9a-f]+) .*?^Rss: +(\d+)", re.MULTILINE | re.DOTALL)
_PRESENT, _FRAME = 1 << 63, (1 << 55) - 1


def populations(sizes):
    return [1, sizes.some, sizes.many]


def measure(bench):
    time.sleep(2)  # for the helpers of the last start to end
    return bench.each(lambda contender: _memory(contender.device))


def _memory(device):
    runtime = processes.of_the_runtime(device)
    # The kernel would share the cost of Python and libc with this machine's processes, this one among them.
    frames = {process: _frames(process) for process in processes.everything(device)}
    users = Counter(frame for mapped in frames.values() for frame in mapped)
    pages = sum(1 / users[frame] for process in runtime for frame in frames.get(process, ()))
    return {
        "alone_mib": pages * mmap.PAGESIZE / 2**20,
        "kernel_mib": sum(processes.total(process / "smaps_rollup", "Pss") for process in runtime) / 1024,
        "processes": Counter(map(processes.name, runtime)),
    }


def _frames(process):
    """The physical pages that it has mapped."""
    frames = []
    with contextlib.suppress(FileNotFoundError, ProcessLookupError), open(process / "pagemap", "rb", 0) as pagemap:
        for start, end, resident in _MAPPING.findall((process / "smaps").read_text()):
            if int(resident):
                first, last = int(start, 16) // mmap.PAGESIZE, int(end, 16) // mmap.PAGESIZE
                pagemap.seek(8 * first)
                entries = array.array("Q", pagemap.read(8 * (last - first)))
                frames += [entry & _FRAME for entry in entries if entry & _PRESENT]
    return frames


def table(results, sizes):
    limits = {sizes.some: 8.8, sizes.many: 12}
    rows = [
        compared(f"{label}, {count} running", "MiB", column(found, key), limits.get(count))
        for key, label in (("kernel_mib", "PSS"), ("alone_mib", "PSS of a device alone"))
        for count, found in results.items()
    ]
    counted = "; ".join(
        f"{name}: {', '.join(f'{number} {program}' for program, number in names.items())}"
        for name, names in column(results[sizes.some], "processes").items()
    )
    notes = [
        "PSS is the kernel's figure, in which the lab's other processes bear part of Python and libc. For a device "
        "alone, each physical page is divided among that device's processes only.",
        f"Counted with {sizes.some} running. {counted}.",
    ]
    return Table("Memory", rows, notes)
