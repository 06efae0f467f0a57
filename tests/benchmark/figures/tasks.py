"""A task that changes nothing and one that creates a container, beside `ping`."""

from ..report import Row, Table, ahead_of_both, column, compared, share_of_podman
from ..stopwatch import Timings, container_cycle, ping, warmed_up


def populations(sizes):
    return [1]


def measure(bench):
    rounds = bench.sizes.task_rounds
    return {"plain": time_tasks(bench, rounds), "mitogen": time_tasks(bench, rounds, under_mitogen=True)}


def time_tasks(bench, rounds, under_mitogen=False):
    steps = [ping(bench.ours.name)]  # the devices are alike, so one will do
    for contender in bench.contenders:
        steps += container_cycle(contender, contender.name)
    timings = Timings(bench.lab, warmed_up(steps, rounds), under_mitogen)
    return bench.each(lambda contender: timings.medians(contender.name))


def table(results, sizes):
    found, fastest = results[1]["plain"], results[1]["mitogen"]
    floor, unchanged, create = found["tcr"]["ping"], column(found, "unchanged"), column(found, "create")
    rows = [
        Row("`ping`", "s", {"tcr": floor}),
        Row("unchanged container task", "s", unchanged, ahead_of_both(unchanged)),
        compared("unchanged task / `ping`", "x", {name: value / floor for name, value in unchanged.items()}, 0.7),
        Row("task that creates a container", "s", create, share_of_podman(create, 0.45)),
        compared("creating task / `ping`", "x", {name: value / floor for name, value in create.items()}),
        Row("unchanged task, under Mitogen", "s", column(fastest, "unchanged")),
        Row("creating task, under Mitogen", "s", column(fastest, "create")),
    ]
    return Table("Tasks", rows, [f"Medians of {sizes.task_rounds}, in turns within one playbook, after a warm-up."])
