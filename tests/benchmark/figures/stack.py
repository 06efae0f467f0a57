"""An application of many containers, none of which needs a change."""

import statistics

from ..report import Row, Table, ours
from ..stopwatch import Step, Timings, ping, warmed_up


def populations(sizes):
    return [sizes.some]


def measure(bench):
    tcr, *peers = bench.contenders
    stack = Step("stack", tcr.name, "tcr.fleet.tcr_stack", tcr.stack(tcr.servers), changes=False)
    steps = warmed_up([ping(tcr.name), stack], bench.sizes.task_rounds)
    for peer in peers:
        tasks = [Step("stack", peer.name, peer.module, peer.options(server), changes=False) for server in peer.servers]
        steps += warmed_up(tasks[:1], 1) + tasks[1:]
        if peer.name == "podman":  # Debian 12 has no Compose that docker_compose_v2 takes
            options = {"containers": list(map(peer.options, peer.servers))}
            steps += warmed_up([Step("batch", peer.name, f"{peer.module}s", options, changes=False)], 1)
    timings = Timings(bench.lab, steps)

    def whole_stack(contender):
        times = timings.seconds(contender.name)["stack"]
        return statistics.median(times) if contender is tcr else sum(times)

    stacks, own = bench.each(whole_stack), timings.medians(tcr.name)
    batches = {"podman": timings.medians("podman")["batch"]} if "podman" in stacks else {}
    return {"stack": stacks, "batch": {"tcr": own["stack"], **batches}, "ping": own["ping"]}


def table(results, sizes):
    found = results[sizes.some]
    rows = [
        Row(f"unchanged stack of {sizes.some}", "s", found["stack"]),
        Row("the same, in one task", "s", found["batch"]),
        ours("unchanged stack / `ping`", "x", found["stack"]["tcr"] / found["ping"], 2),
    ]
    note = f"The median of {sizes.task_rounds} `tcr_stack` tasks, beside one pass of a task for each container."
    return Table("Stack", rows, [note])
