"""The bytes that it costs to find that nothing has changed, and to prepare a device."""

from ..report import Table, compared, ours
from ..stopwatch import Step, Timings
from ..workload import IMAGE, NETWORK, SUBNET, servers

_STACK = 5


def populations(sizes):
    return [1]


def _cost(device, action):
    """The first run opens the SSH connection."""
    action()
    before = device.link_bytes()
    action()
    return device.link_bytes() - before


def _unchanged_task(bench, contender):
    step = Step("task", contender.name, contender.module, contender.options(contender.servers[0]), changes=False)
    return _cost(contender.device, lambda: Timings(bench.lab, [step]).seconds(contender.name))


def _playbooks(bench, device):
    containers = [bench.ours.options(each) for each in servers(_STACK)]
    variables = {
        "deploy_hosts": device.name,
        "deploy_images": [{"src": bench.image.squashfs, "name": IMAGE}],
        "deploy_stacks": [
            {"name": "bench", "networks": [{"name": NETWORK, "subnet": SUBNET}], "containers": containers}
        ],
    }
    return {
        name: _cost(device, lambda name=name: bench.lab.playbook(f"tcr.fleet.{name}", extra_vars=variables))
        for name in ("deploy", "rollout", "status")
    }


def measure(bench):
    found = {"task": bench.each(lambda contender: _unchanged_task(bench, contender))}
    with bench.spare_devices(1) as (device,):
        device.task("ansible.builtin.raw", "true")
        before = device.link_bytes()
        assert device.task("tcr_runtime")["changed"]
        return {**found, "runtime": device.link_bytes() - before, "playbooks": _playbooks(bench, device)}


def table(results, sizes):
    found = results[1]
    rows = [
        compared("unchanged container task", "kB", {name: each / 1e3 for name, each in found["task"].items()}, 5),
        *(ours(f"unchanged `{name}`", "kB", each / 1e3, 25) for name, each in found["playbooks"].items()),
        ours("the runtime onto a bare device", "kB", found["runtime"] / 1e3, 600),
    ]
    note = f"Both ways, with headers, over an open SSH connection. The playbooks have an image and a stack of {_STACK}."
    return Table("Link", rows, [note])
