"""A container that is run, ends and is removed, from the device's own command."""

import time

from ..report import Row, Table, share_of_podman
from ..workload import IMAGE, NETWORK


def populations(sizes):
    return [1]


def measure(bench):
    def run(contender):
        started = time.monotonic()
        contender.cli("run", "--rm", "--network", NETWORK, IMAGE, "true")
        return time.monotonic() - started

    return bench.medians(run, bench.sizes.task_rounds)


def table(results, sizes):
    row = Row("`run --rm IMAGE true`", "s", results[1], share_of_podman(results[1], 1))
    return Table("A one-off container", [row], [f"Medians of {sizes.task_rounds}, in turns."])
