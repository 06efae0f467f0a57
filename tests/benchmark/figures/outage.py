"""What an update costs the clients of a server that takes 3 s to start."""

import os
import time

from tests.integration.gateway import serving_after
from tests.integration.traffic import Traffic
from tests.lab import LabError
from tests.lab.commands import CHECKOUT

from .. import peer_files
from ..contenders import Peer
from ..report import Row, Table, column, ours
from ..workload import EXTRA, await_pages

_PAUSE, _TIMEOUT = 0.01, 0.5


def populations(_sizes):
    return [1]


def _task(contender, **options):
    args = {**contender.options(EXTRA), "command": serving_after("sleep 3"), **options}
    collections = [CHECKOUT / ".collections", *([peer_files.collections()] if isinstance(contender, Peer) else [])]
    env = {"ANSIBLE_COLLECTIONS_PATH": os.pathsep.join(map(str, collections))}
    result = contender.device.task(contender.module, args, env=env)
    if result.get("failed") or not result["changed"]:
        raise LabError(f"{contender.name} did not update its container: {result.get('msg')}")


def _update(contender, **options):
    """The time from the last answer before the first lost request to the first answer after the last."""
    _task(contender, env={"VERSION": "1"}, **options)
    await_pages(contender.device, [EXTRA])
    with Traffic(contender.device.lab, contender.device.address, EXTRA.port, _PAUSE, _TIMEOUT) as traffic:
        _task(contender, env={"VERSION": "2"}, **options)
        await_pages(contender.device, [EXTRA])
        time.sleep(_TIMEOUT)
    contender.cli("rm", "--force", EXTRA.name)
    lost = [index for index, answer in enumerate(traffic.answers) if not isinstance(answer, str)]
    seconds = traffic.times[lost[-1] + 1] - traffic.times[lost[0] - 1] if lost else 0
    return {"seconds": seconds, "lost": len(lost), "asked": len(traffic.answers)}


def measure(bench):
    return {"stop-first": bench.each(_update), "start-first": _update(bench.ours, update_order="start-first")}


def table(results, _sizes):
    found = results[1]
    rows = [
        Row("outage of an update, `stop-first`", "s", column(found["stop-first"], "seconds")),
        ours("outage of an update, `start-first`", "s", found["start-first"]["seconds"], 0),
        ours("requests lost with `start-first`", "", found["start-first"]["lost"], 0),
    ]
    note = (
        f"One update each, by its own module, under a request every {_PAUSE * 1000:g} ms from the LAN "
        f"({found['start-first']['asked']} with `start-first`). The peers' modules have only the one order."
    )
    return Table("Updates", rows, [note])
