"""An application of many containers, none of which needs a change."""

import contextlib
import json
import statistics

from tests.integration.gateway import Gateway

from ..report import Row, Table, ours
from ..stopwatch import Step, Timings, ping, warmed_up
from ..workload import IMAGE


def populations(sizes):
    return [sizes.some]


@contextlib.contextmanager
def _project(docker):
    """The step for a Compose project like its servers. Debian 12 has no Compose that docker_compose_v2 takes."""
    services = {
        each.name: {"image": IMAGE, "ports": [f"{each.port + 1000}:80"], "restart": "always"} for each in docker.servers
    }
    file = Gateway(docker.device).put("/srv/project/compose.yml", json.dumps({"services": services}))
    compose = ["docker-compose", "--file", file]
    docker.device.run([*compose, "up", "--detach"], timeout=300)
    yield Step("batch", docker.name, "ansible.builtin.command", {"argv": [*compose, "up", "--detach"]})
    docker.device.run([*compose, "down"], timeout=300)


def measure(bench):
    tcr, *peers = bench.contenders
    stack = Step("stack", tcr.name, "tcr.fleet.tcr_stack", tcr.stack(tcr.servers), changes=False)
    steps = warmed_up([ping(tcr.name), stack], bench.sizes.task_rounds)
    with contextlib.ExitStack() as projects:
        for peer in peers:
            tasks = [Step("stack", peer.name, peer.module, peer.options(each), changes=False) for each in peer.servers]
            if peer.name == "docker":
                batch = projects.enter_context(_project(peer))
            else:
                options = {"containers": list(map(peer.options, peer.servers))}
                batch = Step("batch", peer.name, f"{peer.module}s", options, changes=False)
            steps += warmed_up(tasks[:1], 1) + tasks[1:] + warmed_up([batch], 1)
        timings = Timings(bench.lab, steps)

    def whole_stack(contender):
        times = timings.seconds(contender.name)["stack"]
        return statistics.median(times) if contender is tcr else sum(times)

    stacks, own = bench.each(whole_stack), timings.medians(tcr.name)
    batches = {name: timings.medians(name)["batch"] for name in stacks if name != tcr.name}
    return {"stack": stacks, "batch": {"tcr": own["stack"], **batches}, "ping": own["ping"]}


def table(results, sizes):
    found = results[sizes.some]
    rows = [
        Row(f"unchanged stack of {sizes.some}", "s", found["stack"]),
        Row("the same, in one task", "s", found["batch"]),
        ours("unchanged stack / `ping`", "x", found["stack"]["tcr"] / found["ping"], 2),
    ]
    note = (
        f"The median of {sizes.task_rounds} `tcr_stack` tasks, beside one pass of a task for each container. A peer's "
        "one task is `podman_containers`, or `docker-compose up` through `command`."
    )
    return Table("Stack", rows, [note])
