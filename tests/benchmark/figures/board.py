"""An unchanged task on a slow CPU."""

from ansible_collections.tcr.fleet.plugins.module_utils._build import api

from tests.lab.images import busybox_layout

from ..report import Table, ours
from ..stopwatch import Step, Timings, ping, warmed_up


def populations(sizes):
    return [0]


def measure(bench):
    lab = bench.lab
    board = lab.add_board("board")
    try:
        layout = busybox_layout(lab.dir / "arm-layout", arch="arm", busybox=board.busybox("armhf"))
        api.build(api.BuildRequest(str(layout), "web:1"), lab.dir / "arm.sqfs")
        lab.playbook([{"hosts": board.name, "become": True, "roles": ["tcr.fleet.device"]}], timeout=900)
        web = {"name": "web", "image": "web:1", "ports": ["8080:80"]}
        first = [
            Step(None, board.name, "tcr.fleet.tcr_image", {"src": lab.dir / "arm.sqfs"}, changes=True),
            Step(None, board.name, "tcr.fleet.tcr_container", web, changes=True),
        ]
        timed = [ping(board.name), Step("unchanged", board.name, "tcr.fleet.tcr_container", web, changes=False)]
        return Timings(lab, first + warmed_up(timed, bench.sizes.slow_rounds), as_root=True).medians(board.name)
    finally:
        board.remove()


def table(results, sizes):
    rows = [ours("`ping`", "s", results[0]["ping"]), ours("unchanged container task", "s", results[0]["unchanged"])]
    return Table("An armhf board", rows, [f"Emulated, with 256 MB, through sudo. Medians of {sizes.slow_rounds}."])
