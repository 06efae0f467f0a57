"""Volumes go only when the user asks, are filled once, and pruning keeps what has worked."""

import re

import pytest

from tests.integration.gateway import IMAGE, script, serving_after, warnings_of
from tests.lab.images import Entry

CHECKED = {"healthcheck": {"test": "wget -qO- 127.0.0.1"}}


def volumes(gateway):
    return [each["name"] for each in gateway.ok("tcr_info")["volumes"]]


@pytest.fixture(scope="module")
def declaring(make_image):
    return make_image(config={"Volumes": {"/www": {}}})


@pytest.mark.parametrize("failure", [{"command": "false"}, {"command": "/late/nope"}], ids=["exits", "does_not_start"])
def test_a_rollback_keeps_every_volume_that_a_container_has_run_with(gateway, failure):
    gateway.stack({"name": "db", "volumes": ["old:/old"], "command": serving_after("echo rows > /old/rows"), **CHECKED})
    db = {"name": "db", "volumes": ["old:/old", "new:/new"], "command": serving_after("mv /old/rows /new"), **CHECKED}
    api = {"name": "api", "depends_on": ["db"], "volumes": ["late:/late"], **CHECKED, **failure}
    front = {"name": "front", "depends_on": ["api"], "volumes": ["untouched:/data"]}
    assert gateway.stack(db, api, front)["rolled_back"]
    assert gateway.path("/var/lib/tcr/volumes/new/rows").read_text() == "rows\n"
    assert volumes(gateway) == ["late", "new", "old"]


@pytest.mark.parametrize("target", ["/www", "/home/app"], ids=["with_files", "empty"])
def test_a_volume_that_was_emptied_and_given_away_is_not_filled_again(gateway, target):
    look = f"ls -A {target}; stat -c %u:%a {target}"
    gateway.container(volumes=[f"data:{target}"])
    gateway.sh(f"rm -f {target}/*; chown 0:0 {target}; chmod 755 {target}" + "; chown 7 /www" * (target == "/www"))
    changed = gateway.out(look)
    gateway.reboot()
    gateway.tcr("boot")
    assert gateway.out(look) == changed
    gateway.container(volumes=[f"data:{target}"], recreate=True, min_uptime=0)
    assert gateway.out(look) == changed


def test_a_shared_volume_is_filled_by_the_first_image_that_has_files_for_it(gateway):
    gateway.container("proxy", volumes=["static:/static"])
    gateway.container(volumes=["static:/www"])
    assert gateway.out("cat /static/index.html", "proxy") == "one"


def test_a_stack_that_is_deployed_again_is_told_of_the_volume_that_it_left(gateway, declaring):
    gateway.load(declaring)
    gateway.stack({"name": "web", "min_uptime": 0})
    gateway.sh("echo mine > /www/index.html")
    (left,) = volumes(gateway)
    assert left in warnings_of(gateway.ok("tcr_stack", name="app", state="absent"))
    (advice,) = re.findall(r'add "(\S+)" to `volumes`', warnings_of(gateway.stack({"name": "web", "min_uptime": 0})))
    assert advice == f"{left}:/www"
    gateway.stack({"name": "web", "min_uptime": 0, "volumes": [advice], "ports": ["8080:80"]})
    assert gateway.page() == "mine"


def test_a_new_image_that_no_longer_declares_a_volume_is_warned_of(gateway, declaring):
    gateway.load(declaring, "web:0")
    gateway.container(image="web:0")
    assert volumes(gateway)[0] in warnings_of(gateway.container(min_uptime=0))


def test_an_unnamed_volume_goes_only_when_asked_and_never_from_under_another_container(gateway):
    job = {"volumes": ["/data"], "command": "touch /data/result", "detach": False, "cleanup": True}
    gateway.container("job", **job, keep_volumes=False)
    assert volumes(gateway) == []
    gateway.container("job", **job)
    (kept,) = volumes(gateway)

    gateway.container("first", volumes=["/data"])
    (taken,) = set(volumes(gateway)) - {kept}
    gateway.container(volumes=[f"{taken}:/data"])
    gateway.ok("tcr_container", name="first", state="absent", keep_volumes=False)
    assert set(volumes(gateway)) == {kept, taken}


def test_a_volatile_container_s_unnamed_volume_outlives_its_replacement(bare, declaring):
    bare.load(declaring, volatile=True)
    bare.container(ports=["8080:80"])
    bare.sh("echo mine > /www/index.html")
    bare.container(ports=["8080:80"], recreate=True, min_uptime=0)
    assert bare.page() == "mine"
    bare.load(declaring)
    assert "(in RAM)' at /www" in warnings_of(bare.container(min_uptime=0))
    bare.remove_everything()
    assert bare.leftovers() == []


@pytest.mark.parametrize(
    ("history", "kept"),
    [("1 !2 3", "1 3"), ("1 2 !3 !4", "1 2"), ("1 2 3 1", "1 3"), ("1 2 ?3", "1 2 3"), ("1 !2 2 3", "2 3")],
)
def test_pruning_keeps_the_last_versions_that_worked(bare, make_image, history, kept):
    """A version with ! is rejected, and one with ? only loaded."""
    for step in history.split():
        version = step[-1]
        bare.load(make_image(files={"version": Entry(version)}), f"web:{version}")
        if step[0] != "?":
            command = script("exit 1") if step[0] == "!" else None
            result = bare.module("tcr_container", name="web", image=f"web:{version}", command=command, min_uptime=0.3)
            assert bool(result.get("failed")) == (step[0] == "!")
    bare.ok("tcr_prune")
    assert sorted(each["tag"] for each in bare.ok("tcr_info")["images"]) == kept.split()
    assert not bare.ok("tcr_prune")["changed"]


@pytest.mark.parametrize("replaced", [False, True])
def test_a_version_that_passed_and_then_kept_crashing_has_not_worked(bare, make_image, replaced):
    for version, command in (("1", None), ("2", None), ("3", script("sleep 2; exit 3"))):
        bare.load(make_image(files={"version": Entry(version)}), f"web:{version}")
        bare.container(image=f"web:{version}", command=command, restart_policy="always", min_uptime=0.1)
    bare.until(restarts=1)
    if replaced:
        bare.container(image="web:2", min_uptime=0.1)
    bare.ok("tcr_prune")
    assert sorted(each["tag"] for each in bare.ok("tcr_info")["images"]) == ["1", "2", "3"][: 2 if replaced else 3]


def test_a_prune_while_a_container_is_stopped_keeps_its_image_and_volume(gateway):
    gateway.container(volumes=["data:/data"])
    gateway.container(state="stopped")
    gateway.ok("tcr_prune", keep=0, volumes=True)
    assert (volumes(gateway), gateway.ok("tcr_container", name="web")["container"]["image"]) == (["data"], IMAGE)
