"""The engine is killed at every durable step. Afterwards the device has the old version or the new one, whole."""

import itertools

import pytest

from tests.integration.gateway import IMAGE
from tests.integration.victim import Victim

WEB = {"name": "web", "pull": "never", "ports": ["8080:80"], "volumes": ["data:/data"], "min_uptime": 0}
ONE, TWO = {**WEB, "image": IMAGE}, {**WEB, "image": "web:2"}
ABSENT = {"name": "web", "state": "absent"}
LOAD = {"src": "/srv/three.sqfs", "remote_src": True, "name": "web:2", "state": "present"}
# The container before; the task; the pages that may answer after a fault; and the one after a rerun.
OPERATIONS = {
    "load": (ONE, ("tcr_image", LOAD), {"one"}, "one"),
    "create": (ABSENT, ("tcr_container", ONE), {None, "one"}, "one"),
    "replace": (ONE, ("tcr_container", TWO), {"one", "two"}, "two"),
    "remove": (ONE, ("tcr_container", ABSENT), {"one", None}, None),
}


@pytest.fixture
def victim(make_gateway, image_two, make_image):
    gateway = make_gateway(disk_mb=32)
    gateway.load(image_two, "web:2")
    gateway.put(LOAD["src"], make_image("three").read_bytes())
    gateway.put("/srv/two.sqfs", image_two.read_bytes())
    gateway.ok("tcr_container", **ONE)
    gateway.sh("echo -n data > /data/precious")
    return Victim(gateway)


@pytest.mark.parametrize(
    ("operation", "disk"),
    [
        # An image cannot be loaded onto a full disk, and for the rest that is the harder case.
        pytest.param(operation, disk, marks=[pytest.mark.long] * (disk == "roomy" and operation != "load"))
        for operation in OPERATIONS
        for disk in ("roomy", "full")
    ],
)
def test_a_power_cut_at_each_durable_step(victim, operation, disk):
    before, task, possible, final = OPERATIONS[operation]
    seen = set()
    for point in itertools.count():
        if operation == "load":
            victim.succeed("tcr_image", {**LOAD, "src": "/srv/two.sqfs"})
            victim.succeed("tcr_prune", {"keep": 1, "volumes": False})
        victim.succeed("tcr_container", before)
        if disk == "full":
            victim.fill_disk()
        ending = victim.do(*task, point=point)
        is_last = isinstance(ending, dict)
        if is_last and ending.get("failed"):
            assert (disk, "space" in ending["msg"]) == ("full", True), ending["msg"]
            assert operation != "remove"
        victim.cut_power()
        seen.add(victim.serving())
        assert seen <= possible, point

        victim.free_disk()
        victim.succeed(*task)
        assert not victim.succeed(*task)["changed"]
        assert victim.serving() == final
        if is_last:
            break
    assert disk == "full" or (point >= 2 and final in seen)


def test_tcrd_undoes_an_update_whose_process_dies_at_any_step(victim):
    seen = set()
    for point in itertools.count(step=2):
        victim.succeed("tcr_container", ONE)
        ending = victim.do("tcr_container", TWO, "step", point)
        if isinstance(ending, dict):
            break
        victim.kill(ending)
        seen.add(victim.serving())
    assert seen == {"one", "two"}


def test_on_a_full_disk_a_container_serves_stops_and_goes(make_gateway):
    gateway = make_gateway(disk_mb=16)
    gateway.container(ports=["8080:80"])
    gateway.sh("cat /dev/zero > /filler; sync; cat /dev/zero >> /filler; yes | head -c 3000000 > /proc/1/fd/1")
    assert gateway.page() == "one"
    assert gateway.ok("tcr_container", name="web", state="stopped")["changed"]
    gateway.remove_everything()
    assert gateway.leftovers() == []
