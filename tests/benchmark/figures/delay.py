"""A rollout to a device that is far away."""

import shlex
import sys
import time

from .. import slow_link
from ..report import Table, ours
from ..workload import IMAGE

_ROUND_TRIP = 0.2


def populations(sizes):
    return [0]


def measure(bench):
    proxy = shlex.join([sys.executable, slow_link.__file__, str(_ROUND_TRIP), "%h", "%p"])
    links = {"no delay": "", "200 ms": shlex.join(["-o", f"ProxyCommand={proxy}"])}
    with bench.spare_devices(1) as (device,):

        def roll_out(link, page):
            web = {"name": "web", "image": IMAGE, "files": [{"dest": "/www/index.html", "content": page}]}
            variables = {
                "deploy_hosts": device.name,
                "deploy_images": [{"src": bench.image.squashfs, "name": IMAGE}],
                "deploy_stacks": [{"name": "site", "containers": [web]}],
                "rollout_soak": 0,
                "ansible_ssh_extra_args": links[link],
            }
            bench.lab.ssh.drop_connections(device.address)
            started = time.monotonic()
            bench.lab.playbook("tcr.fleet.rollout", extra_vars=variables)
            return time.monotonic() - started

        roll_out("no delay", "first")
        return {f"{kind}, {link}": roll_out(link, link) for link in links for kind in ("a changed file", "unchanged")}


def table(results, sizes):
    note = "The whole run for one device, with the SSH login and no soak. A relay below SSH delays each round trip."
    return Table("A rollout over a slow link", [ours(name, "s", each) for name, each in results[0].items()], [note])
