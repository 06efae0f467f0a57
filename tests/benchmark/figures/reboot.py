"""From the command that init would run after a power cut, until every web server has answered."""

import time

from ..report import Row, Table, share_of_podman
from ..workload import await_pages


def populations(sizes):
    return [sizes.some]


def measure(bench):
    return bench.medians(_seconds_to_come_back, bench.sizes.slow_rounds)


def _seconds_to_come_back(contender):
    contender.device.reboot()
    time.sleep(1)  # the kernel takes the old namespaces apart in the background, holding locks that a start needs
    started = time.monotonic()
    contender.boot()
    await_pages(contender.device, contender.servers)
    return time.monotonic() - started


def table(results, sizes):
    seconds = results[sizes.some]
    row = Row(f"{sizes.some} containers up after a reboot", "s", seconds, share_of_podman(seconds, 0.25))
    note = (
        f"Medians of {sizes.slow_rounds}: `tcr boot`, `podman start --all` or the start of `dockerd`, until every "
        "published port has served its page. The page cache is warm."
    )
    return Table("Reboot", [row], [note])
