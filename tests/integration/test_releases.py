"""A stack's versions: going back by a task, by `tcr`, and by the device itself."""

import json
import time

import pytest

from tests.integration.fetching import fetched
from tests.integration.gateway import SERVER, script, serving_after, warnings_of
from tests.integration.victim import Victim

# What happens to it is up to the files in its volume.
FRAGILE = script(f"({SERVER[2]}) & trap 'exit 0' TERM; until rm /data/crash 2>/dev/null; do sleep 0.05; done; exit 3")
CHECK = {"test": "! grep -sf /www/index.html /data/sick", "interval": "100ms", "retries": 1}


def deploy(gateway, page, *others, web=None, **options):
    member = {
        "name": "web",
        "command": FRAGILE,
        "files": [{"dest": "/www/index.html", "content": page}],
        "ports": ["8080:80"],
        "volumes": ["data:/data"],
        "restart_policy": "always",
        "min_uptime": 0.1,
        **(web or {}),
    }
    result = gateway.stack(member, *others, **{"version": page, **options})
    assert not result.get("failed"), result["msg"]
    return result


def restore(gateway, **options):
    return gateway.ok("tcr_stack", name="app", state="restored", **options)


def stack(gateway):
    return json.loads(gateway.tcr("stack", "ls", "--json").stdout)[0]


def crash(gateway):
    note = gateway.path(gateway.put("/var/lib/tcr/volumes/data/crash", ""))
    gateway.wait(lambda: not note.exists())


def test_a_release_comes_back_whole_after_pruning_and_a_reboot(gateway, image_two):
    job = {"name": "job", "command": script("echo >> /data/runs"), "volumes": ["data:/data"], "state": "completed"}
    cache = {
        "name": "cache",
        "network": "back",
        "volumes": ["/own", "old:/old"],
        "secrets": {"key": "first"},
        "min_uptime": 0,
    }
    deploy(gateway, "a", job, cache, networks=[{"name": "back", "internal": True}])
    gateway.sh("echo kept > /own/note", "cache")
    gateway.load(image_two)  # the tag moves
    assert deploy(gateway, "b", {**job, "env": {"NEW": "1"}})["versions"] == ["b", "a"]
    assert gateway.ok("tcr_prune", keep=0)["images"] == []
    assert "would find its volume old empty" in warnings_of(gateway.ok("tcr_prune", check=True, volumes=True))
    gateway.reboot()
    gateway.tcr("boot")

    predicted, restored = restore(gateway, check=True, version="a"), restore(gateway, version="a")
    assert (restored["version"], restored["versions"], restored["actions"]) == ("a", ["a", "b"], predicted["actions"])
    assert gateway.page() == "a"
    assert gateway.out("cat /www/index.html /run/secrets/key /own/note", "cache") == "onefirstkept"
    assert gateway.out("wc -l < /data/runs") == "2"
    assert not restore(gateway, version="a")["changed"]
    assert not restore(gateway)["changed"]

    assert restore(gateway, version="b")["changed"]
    assert (gateway.page(), gateway.names()) == ("b", ["job", "web"])
    assert not deploy(gateway, "b", {**job, "env": {"NEW": "1"}})["changed"]
    gateway.container("cache")
    assert "has another of that name" in gateway.refused("tcr_stack", name="app", state="restored")
    gateway.ok("tcr_stack", name="app", state="absent")
    gateway.remove_everything()
    assert not [path for path in gateway.stored() if path.startswith(("files/", "images/", "records/"))]


def test_history_keeps_the_last_good_releases(gateway):
    for page in "abcd":
        versions = deploy(gateway, page, history=2)["versions"]
    assert versions == ["d", "c", "b"]
    assert gateway.stack({"name": "web", "command": "false"}, version="e")["rolled_back"]
    assert "keeps d, c, b" in gateway.refused("tcr_stack", name="app", state="restored", version="a")

    for page in "cb":
        assert gateway.tcr("stack", "rollback", "app").stdout == f"{page}\n"
        assert gateway.page() == page
    assert "no earlier version" in gateway.tcr("stack", "rollback", "app", check=False).stderr
    gateway.tcr("stack", "rollback", "app", "d")
    assert [line.split()[:2] for line in gateway.tcr("stack", "history", "app").stdout.splitlines()[1:3]] == [
        ["d", "yes"],
        ["b", "-"],
    ]

    crash(gateway)
    gateway.until(restarts=1)
    assert deploy(gateway, "e")["versions"] == ["e", "b"]
    assert deploy(gateway, "e", history=0)["versions"] == ["e"]
    assert len(list(gateway.path("/var/lib/tcr/files").iterdir())) == 2
    crash(gateway)
    gateway.until(restarts=1)
    assert deploy(gateway, "f")["versions"] == ["f", "e"]  # there is no other


def test_the_default_label_follows_the_release_alone(make_gateway):
    one, other = make_gateway(), make_gateway()
    first, second = (deploy(one, page, version=None)["version"] for page in "ab")
    assert first != second == deploy(other, "b", version=None)["version"]
    assert deploy(one, "a", version=None)["versions"] == [first, second]
    assert not deploy(one, "a", version=None, web={"min_uptime": 5})["changed"]
    assert deploy(one, "a", version="named")["versions"] == ["named", second]
    assert "its version stays named" in warnings_of(deploy(one, "a", version="named", web={"secrets": {"a": "new"}}))
    assert stack(one)["versions"] == ["named", "named~3", second]
    assert "gets the secrets of version named~3 back" in warnings_of(restore(one))
    assert stack(one)["versions"] == ["named~3", "named", second]
    again = deploy(one, "a", version="named")
    assert (again["actions"], again["versions"]) == (["record stack app"], ["named", "named~4", second])


def test_a_label_that_is_used_again_keeps_the_order_and_the_places_of_the_history(gateway):
    deploy(gateway, "a", version="1")
    deploy(gateway, "b", version="2")
    again = deploy(gateway, "c", version="1", history=3)
    assert again["versions"] == ["1", "2", "1~1"] and "has had another release" in warnings_of(again)
    assert deploy(gateway, "d", version="1", history=3)["versions"] == ["1", "1~3", "2", "1~1"]
    assert deploy(gateway, "e", version="1")["versions"] == ["1", "1~4", "2"]


def test_a_new_label_alone_or_a_new_secret_does_not_push_the_way_back_out(gateway):
    deploy(gateway, "a", history=2)
    deploy(gateway, "b", history=2)
    deploy(gateway, "b", history=2, web={"secrets": {"key": "new"}})
    assert deploy(gateway, "c", history=2, rollback_window=600)["versions"] == ["c", "b", "a"]
    for label in ("c1", "c2"):
        versions = deploy(gateway, "c", version=label, rollback_window=600)["versions"]
    assert versions == ["c2", "c1", "b"]
    crash(gateway)
    crash(gateway)
    gateway.wait(lambda: stack(gateway)["versions"] == ["b"], 60)

    deploy(gateway, "d")
    deploy(gateway, "d", version="d1", rollback_window=600)
    assert not stack(gateway)["watched"]
    assert "differs from d1 only in its label" in warnings_of(restore(gateway))


def test_what_is_meant_to_end_does_not_cost_a_release_its_place(gateway):
    poller = {"name": "poller", "command": "true", "restart_policy": "always", "may_exit": True, "min_uptime": 0}
    nightly = {"name": "nightly", "command": FRAGILE, "volumes": ["night:/data"], "state": "present"}
    deploy(gateway, "a", poller, nightly)
    deploy(gateway, "b", poller, nightly)
    gateway.tcr("start", "nightly")
    gateway.put("/var/lib/tcr/volumes/night/crash", "")
    gateway.until("nightly", exit_code=3, status="stopped")
    gateway.wait(lambda: gateway.inspect("poller")["restarts"])
    assert deploy(gateway, "c", poller, nightly)["versions"] == ["c", "b"]


def test_a_release_whose_window_an_update_has_cut_short_is_watched_again(gateway):
    sick = {"name": "side", "healthcheck": {"test": "test ! -e /dev/shm/sick", "interval": "100ms", "retries": 1}}
    deploy(gateway, "a", sick)
    gateway.sh("touch /dev/shm/sick", "side")
    gateway.until("side", health="unhealthy")
    for page in "bc":
        deploy(gateway, page, sick, history=2, rollback_window=600)
    for page, is_watched in (("b", True), ("a", False)):
        crash(gateway)
        crash(gateway)
        gateway.wait(lambda page=page: stack(gateway)["version"] == page, 60)
        assert (gateway.page(), stack(gateway)["watched"]) == (page, is_watched)
        assert "container web kept crashing" in warnings_of(gateway.ok("tcr_volume", name="data"))


def test_a_release_comes_back_with_the_ports_that_were_chosen_for_it(gateway):
    def chosen(result):
        return {each["name"]: each["ports"] for each in result["containers"]}

    first, second = ({"name": name, "ports": ["80"], "min_uptime": 0} for name in "ba")
    deploy(gateway, "one", first)
    before = chosen(deploy(gateway, "two", second, first))
    gateway.ok("tcr_port", container="b", host_port=9000, container_port=80)
    assert "only tcr_port brings" in warnings_of(deploy(gateway, "three"))
    assert chosen(restore(gateway)) == before


def test_a_release_that_was_stopped_says_that_it_stops_what_runs(gateway):
    deploy(gateway, "a", web={"state": "stopped", "min_uptime": None})
    deploy(gateway, "b")
    assert "web is stopped, as it was in version a" in warnings_of(restore(gateway))


def test_a_stop_between_two_releases_is_not_brought_back(gateway):
    deploy(gateway, "a")
    deploy(gateway, "a", web={"state": "stopped", "min_uptime": None})
    deploy(gateway, "b", rollback_window=600)
    crash(gateway)
    crash(gateway)
    gateway.wait(lambda: stack(gateway)["version"] == "a", 60)
    assert gateway.page() == "a"
    assert not restore(gateway)["changed"] and not deploy(gateway, "a", rollback_window=600)["changed"]


def _never_started(gateway):
    deploy(gateway, "b", web={"state": "stopped", "min_uptime": None})


def _stopped_while_crashing(gateway):
    deploy(gateway, "b")
    crash(gateway)
    gateway.until(restarts=1)
    gateway.tcr("stop", "web")


def _stopped_while_unhealthy(gateway):
    deploy(gateway, "b", web={"healthcheck": CHECK})
    gateway.put("/var/lib/tcr/volumes/data/sick", "b")
    gateway.until(health="unhealthy")
    gateway.tcr("stop", "web")


def _started_by_hand(gateway):
    _never_started(gateway)
    gateway.tcr("start", "web")


def _relabelled_while_crashing(gateway):
    deploy(gateway, "b", version="rc")
    crash(gateway)
    gateway.until(restarts=1)
    assert warnings_of(deploy(gateway, "b")).count("does not keep") == 0
    crash(gateway)
    gateway.until(restarts=2)


def _stopped_while_well(gateway):
    deploy(gateway, "b")
    deploy(gateway, "b", web={"state": "stopped", "min_uptime": None})


@pytest.mark.parametrize(
    ("happen", "kept"),
    [
        (_never_started, "a"),
        (_stopped_while_crashing, "a"),
        (_stopped_while_unhealthy, "a"),
        (_stopped_while_well, "b"),
        (_started_by_hand, "b"),
        (_relabelled_while_crashing, "a"),
    ],
)
def test_a_stopped_release_takes_the_place_of_a_good_one_only_if_it_was_good(gateway, happen, kept):
    deploy(gateway, "a")
    happen(gateway)
    result = deploy(gateway, "c")
    assert (result["versions"], "does not keep version b" in warnings_of(result)) == (["c", kept], kept == "a")


def test_a_member_that_stands_stopped_does_not_cost_the_others_their_release(gateway):
    check = {"test": "test ! -e /dev/shm/sick", "interval": "100ms", "retries": 1}
    worker = {"name": "worker", "healthcheck": check}
    deploy(gateway, "a", worker)
    gateway.sh("touch /dev/shm/sick", "worker")
    gateway.until("worker", health="unhealthy")
    for page in "bcd":
        deploy(gateway, page, {**worker, "state": "stopped"}, history=3)
    assert deploy(gateway, "e", worker, history=3)["versions"] == list("edcb")
    deploy(gateway, "f", {**worker, "state": "stopped"})
    assert deploy(gateway, "g", worker)["versions"] == ["g", "f"]


def test_a_doubtful_release_is_a_better_way_back_than_one_that_its_owner_has_left(gateway):
    for page in "abc":
        deploy(gateway, page, history=2)
    restore(gateway)
    crash(gateway)
    gateway.until(restarts=1)
    assert deploy(gateway, "d")["versions"] == ["d", "b"]


@pytest.mark.parametrize("patience", [2, pytest.param(600, marks=pytest.mark.long)])
def test_the_way_back_is_not_barred_by_a_port_that_only_the_newer_release_serves(gateway, patience):
    web = {"update_order": "start-first", "ports": ["8080:80", "8443:443"], "healthy_wait_timeout": patience}
    deploy(gateway, "a", web=web)
    both = {**web, "command": script(f"httpd -p 443; {FRAGILE[2]}"), "healthcheck": CHECK}
    deploy(gateway, "b", web=both, rollback_window=600)
    gateway.put("/var/lib/tcr/volumes/data/sick", "b")
    gateway.wait(lambda: stack(gateway)["late_rollback"], 60)
    assert (stack(gateway)["late_rollback"]["error"], gateway.page()) == (None, "a")


def test_networks_do_not_bar_the_way_back_without_a_warning(gateway):
    deploy(gateway, "a", web={"network": "own"}, networks=[{"name": "own"}])
    gateway.container("guest", network="own", min_uptime=0)
    deploy(gateway, "b", web={"network": "own"}, networks=[{"name": "own", "mtu": 1400, "force": True}])
    restore(gateway)
    assert (gateway.page(), gateway.out("cat /sys/class/net/eth0/mtu", "guest")) == ("a", "1500")

    gateway.ok("tcr_network", name="outside")
    deploy(gateway, "c", web={"network": "outside"})
    deploy(gateway, "d")
    assert "app cannot go back to c" in warnings_of(gateway.ok("tcr_network", name="outside", state="absent"))


def test_a_password_in_env_is_not_quoted_by_an_error_a_warning_or_an_event(gateway):
    check = {**CHECK, "test": "test ! -e /dev/shm/sick || ! echo 401 for $API_KEY in $KEY_FILE"}
    web = {"env": {"API_KEY": "hunter2", "KEY_FILE": "/etc/key"}, "healthcheck": check}
    deploy(gateway, "a", web=web)
    deploy(gateway, "b", web=web, rollback_window=600)
    gateway.sh("touch /dev/shm/sick")
    gateway.wait(lambda: stack(gateway)["version"] == "a", 60)
    told = gateway.ok("tcr_info", events=20)
    failed = gateway.stack({"name": "other", "env": web["env"], "command": script("echo $API_KEY; exit 1")}, name="x")
    assert "401 for (hidden) in /etc/key" in warnings_of(told) and "(hidden)" in failed["msg"]
    assert "hunter2" not in json.dumps([told, failed]) + gateway.tcr("events").stdout


def test_other_tasks_may_change_a_stack_and_remove_its_images(gateway, image_two):
    deploy(gateway, "a")
    gateway.load(image_two, "web:2")
    deploy(gateway, "b", web={"image": "web:2"})
    gateway.container(image="web:2", ports=["8080:80"], min_uptime=0)
    assert stack(gateway)["modified"]
    assert restore(gateway, version="b")["changed"] and gateway.page() == "b"
    assert "cannot go back to a" in warnings_of(gateway.ok("tcr_image", name="web:1", state="absent"))
    assert stack(gateway)["versions"] == ["b"]
    gateway.tcr("rm", "-f", "web")
    assert gateway.ok("tcr_info")["stacks"] == []


def test_a_release_that_no_longer_works_is_not_restored(gateway):
    deploy(gateway, "a", web={"command": serving_after("[ -e /data/migrated ] && exit 5"), "min_uptime": 1})
    deploy(gateway, "b")
    gateway.sh("touch /data/migrated")
    assert gateway.module("tcr_stack", name="app", state="restored")["rolled_back"]
    assert (gateway.page(), stack(gateway)["versions"]) == ("b", ["b", "a"])

    deploy(gateway, "a", web={"command": serving_after("[ -e /data/later ] && exit 5"), "min_uptime": 1})
    deploy(gateway, "c", rollback_window="10m")
    gateway.sh("touch /data/later")
    crash(gateway)
    crash(gateway)
    gateway.wait(lambda: stack(gateway)["late_rollback"], 60)
    assert "exited with code 5" in stack(gateway)["late_rollback"]["error"]
    assert (gateway.page(), stack(gateway)["watched"]) == ("c", False)
    assert "That failed" in warnings_of(gateway.ok("tcr_info"))


def _crash_twice_around_a_reboot(gateway):
    crash(gateway)
    gateway.wait(lambda: '"web": 600' in gateway.path("/var/lib/tcr/records/stacks/app.json").read_text())
    assert gateway.page() == "b"
    gateway.reboot()
    gateway.tcr("boot")
    crash(gateway)


def _fall_sick(gateway):
    gateway.run(["kill", "-KILL", gateway.daemon_pid()])
    gateway.put("/var/lib/tcr/volumes/data/sick", "b")


def _lose_its_program(gateway):
    gateway.sh("rm /bin/sh")
    crash(gateway)


def _crash_twice_as_present(gateway):
    deploy(gateway, "b", web={"state": "present", "min_uptime": None}, rollback_window=600)
    crash(gateway)
    crash(gateway)


TROUBLES = {
    "kept crashing; it last did not start": ({}, _lose_its_program),
    "kept crashing": ({}, _crash_twice_as_present),
    "kept crashing; it last exited with code 3": ({}, _crash_twice_around_a_reboot),
    "exited with code 3, and stayed down": ({"restart_policy": "no"}, crash),
    "was unhealthy": ({"healthcheck": CHECK, "on_unhealthy": "restart"}, _fall_sick),
}


@pytest.mark.parametrize("reason", TROUBLES)
def test_within_the_window_the_device_goes_back_by_itself(gateway, reason):
    web, happen = TROUBLES[reason]
    deploy(gateway, "a", web=web, rollback_window=600)
    assert not stack(gateway)["watched"]
    deploy(gateway, "b", web=web, rollback_window=600)
    assert not deploy(gateway, "b", web=web, rollback_window=600)["changed"]  # and the lock is free
    happen(gateway)
    gateway.wait(lambda: stack(gateway)["version"] == "a", 60)
    assert gateway.page() == "a"
    assert (stack(gateway)["versions"], stack(gateway)["watched"]) == (["a"], False)

    assert "rolled back by itself from version b to a" in warnings_of(gateway.ok("tcr_info"))
    told, again = (deploy(gateway, "a", web=web, rollback_window=600) for _ in range(2))
    assert reason in told["late_rollback"]["reason"] and reason in warnings_of(told)
    assert (told["changed"], again["changed"], again["late_rollback"], warnings_of(again)) == (False, False, None, "[]")


def test_a_health_check_marks_a_service_which_may_not_exit(gateway):
    command = script("trap 'exit 0' TERM; until rm /data/crash 2>/dev/null; do sleep 0.05; done")
    web = {"command": command, "restart_policy": "no", "may_exit": True, "healthcheck": {"test": "true"}}
    deploy(gateway, "a", web=web)
    crash(gateway)
    gateway.wait(lambda: gateway.ok("tcr_info")["stacks"][0]["down"] == ["web"])
    deploy(gateway, "b", web=web, rollback_window=600)
    crash(gateway)
    gateway.wait(lambda: stack(gateway)["version"] == "a", 60)


def test_what_a_task_or_an_operator_does_to_a_dependency_is_not_held_against_the_release(gateway):
    web = {"depends_on": ["db"], "healthcheck": {"test": "timeout 1 wget -qO- db", "interval": "100ms", "retries": 1}}
    db = {"name": "db", "healthcheck": {"test": "wget -qO- 127.0.0.1", "interval": "100ms"}}
    deploy(gateway, "a", db, web=web)
    deploy(gateway, "b", db, web=web, rollback_window=600)

    def reviewed():
        marks = json.loads(gateway.path("/run/tcr/watched.json").read_text())["app"]["marks"]
        return marks[gateway.inspect()["id"]][1]

    gateway.tcr("stop", "db")
    gateway.wait(lambda: reviewed() == 1)
    gateway.tcr("start", "db")
    gateway.until(health="healthy")
    bad = {"command": script("sleep 2; exit 1"), "min_uptime": 30}
    assert gateway.module("tcr_container", name="db", image="web:1", **bad)["rolled_back"]
    gateway.wait(lambda: reviewed() == 2)
    assert (stack(gateway)["version"], stack(gateway)["watched"]) == ("b", True)


def test_crashes_of_a_dependant_after_a_boot_or_for_want_of_a_device_are_excused(gateway):
    def outlives(restarts, falls):
        def has_been_reviewed():
            marks = json.loads(gateway.path("/run/tcr/watched.json").read_text())["app"]["marks"]
            return (web := gateway.inspect())["restarts"] >= restarts and marks[web["id"]][0] == falls

        gateway.wait(has_been_reviewed)
        return stack(gateway)["version"] == "b"

    gateway.run(["mknod", "/srv/adapter", "c", "1", "3"])
    db, web = {"name": "db", "min_uptime": 0}, {"depends_on": ["db"], "devices": ["/srv/adapter:/dev/adapter"]}
    deploy(gateway, "a", db, web=web)
    deploy(gateway, "b", db, web=web, rollback_window=600)
    gateway.run(["mv", "/srv/adapter", "/srv/unplugged"])
    crash(gateway)
    assert outlives(4, 1)

    gateway.run(["mv", "/srv/unplugged", "/srv/adapter"])
    gateway.reboot()
    gateway.tcr("boot")
    crash(gateway)
    crash(gateway)
    assert outlives(2, 2)


@pytest.mark.parametrize(("codes", "version"), [("0 0 1", "b"), ("1 1 0", "a")])
def test_only_a_poller_s_failures_count_however_late_the_review_comes(gateway, codes, version):
    text = (
        "trap 'exit 0' TERM; until read code < /data/codes; do sleep 0.05; done 2>&-; sed -i 1d /data/codes; exit $code"
    )
    poll = {"name": "poll", "command": script(text), "volumes": ["data:/data"], "restart_policy": "always"}
    deploy(gateway, "a", {**poll, "min_uptime": 0})
    deploy(gateway, "b", {**poll, "min_uptime": 0}, rollback_window=600)
    holding = f"printf '%s\\n' {codes} > /data/codes; while [ -s /data/codes ]; do sleep 0.1; done; sleep 0.5"
    gateway.container("job", command=script(holding), volumes=["data:/data"], state="completed")
    record = gateway.path("/var/lib/tcr/records/stacks/app.json")
    gateway.wait(lambda: '"poll": 600' in record.read_text() or stack(gateway)["late_rollback"], 60)
    assert stack(gateway)["version"] == version


def test_a_client_that_loses_its_connection_to_the_retired_container_is_no_fault_of_the_release(gateway):
    holding = script("trap 'exit 0' TERM; nc -ll -p 80 -e sleep 1000 & wait")
    client = {"name": "client", "command": script("trap 'exit 0' TERM; nc web 80 -e cat & wait; exit 1")}
    client |= {"depends_on": ["web"], "restart_policy": "always", "min_uptime": 0.3}
    for page in "ab":
        deploy(gateway, page, client, web={"command": holding, "update_order": "start-first"}, rollback_window=600)
    watched, client_id = gateway.path("/run/tcr/watched.json"), gateway.inspect("client")["id"]
    gateway.wait(lambda: json.loads(watched.read_text())["app"]["marks"][client_id][0] == 1)
    gateway.ok("tcr_volume", name="data")  # it waits for the review to end
    assert '"client": 600' not in gateway.path("/var/lib/tcr/records/stacks/app.json").read_text()


def test_nor_is_it_when_a_failed_update_retires_the_successor(gateway):
    holding = script("trap 'exit 0' TERM; nc -ll -p 80 -e sleep 1000 & wait")
    calling = "until rm /data/call 2>&-; do sleep 0.05; done"
    calling += "; nc web 80 -e sh -c 'touch /data/up; cat' & wait; exit 1"
    client = {"name": "client", "command": script(f"trap 'exit 0' TERM; {calling}"), "volumes": ["data:/data"]}
    client |= {"depends_on": ["web"], "restart_policy": "always", "min_uptime": 0.3}
    web = {"command": holding, "update_order": "start-first"}
    for page in "ab":
        deploy(gateway, page, client, web=web, rollback_window=600)
    watched, client_id = gateway.path("/run/tcr/watched.json"), gateway.inspect("client")["id"]
    gateway.wait(lambda: time.monotonic() > json.loads(watched.read_text())["app"]["excused"][client_id])
    job = {"name": "job", "command": script("touch /data/call; until [ -e /data/up ]; do sleep 0.05; done; exit 1")}
    job |= {"volumes": ["data:/data"], "depends_on": ["web"], "state": "completed", "healthy_wait_timeout": 60}
    assert gateway.stack({"name": "web", **web, "min_uptime": 0.1}, client, job, rollback_window=600)["rolled_back"]
    gateway.wait(lambda: json.loads(watched.read_text())["app"]["marks"][client_id][0] == 1)
    gateway.ok("tcr_volume", name="data")
    assert '"client": 600' not in gateway.path("/var/lib/tcr/records/stacks/app.json").read_text()


def test_a_restore_does_not_swap_a_service_for_one_that_ends_at_once(gateway):
    worker = {"name": "worker", "may_exit": True, "volumes": ["data:/data"]}
    deploy(gateway, "a", {**worker, "command": serving_after("[ ! -e /data/migrated ] || exit 0")})
    deploy(gateway, "b", {**worker, "command": serving_after("touch /data/migrated")})
    assert "worker: it exited with code 0" in gateway.refused("tcr_stack", name="app", state="restored")


def test_a_release_is_judged_as_its_latest_task_asks(gateway):
    deploy(gateway, "a")
    added = deploy(gateway, "a", web={"may_exit": True})
    assert (added["actions"], added["versions"], stack(gateway)["may_exit"]) == (["record stack app"], ["a"], ["web"])
    assert not deploy(gateway, "a", web={"may_exit": True, "healthy_wait_timeout": 900})["changed"]


def test_a_pause_for_an_export_excuses_nothing_that_happens_long_after_it(gateway):
    def export(sent):
        return Victim(gateway).do("tcr_volume", {"name": "db", "state": "exported", "_controller": sent})

    db = {"name": "db", "volumes": ["db:/db"], "min_uptime": 0}
    deploy(gateway, "a", db, web={"restart_policy": "no"})
    deploy(gateway, "b", db, web={"restart_policy": "no"}, rollback_window=600)
    fetched(export, lambda path: gateway.path(path).read_bytes())
    time.sleep(10.5)  # what the documentation allows for it
    crash(gateway)
    gateway.wait(lambda: stack(gateway)["version"] == "a", 60)
    assert "rolled back by itself" in warnings_of(fetched(export, lambda path: gateway.path(path).read_bytes())[0])


def test_a_crash_after_the_window_does_not_count_when_the_review_had_to_wait(gateway):
    worker = {"name": "worker", "command": "sleep 0.3", "restart_policy": "always", "min_uptime": 0}
    deploy(gateway, "a", worker, web={"restart_policy": "no"})
    deploy(gateway, "b", worker, web={"restart_policy": "no"}, rollback_window=2)
    gateway.container(
        "job", command=script("sleep 3; touch /data/crash; sleep 1"), volumes=["data:/data"], state="completed"
    )
    gateway.wait(lambda: not stack(gateway)["watched"])
    assert (stack(gateway)["version"], gateway.inspect()["exit_code"]) == ("b", 3)


def test_an_operator_s_stop_and_what_happens_after_the_window_count_for_nothing(gateway):
    deploy(gateway, "a")
    deploy(gateway, "b", rollback_window=4)
    for verb in ("restart", "restart", "stop", "start"):
        gateway.tcr(verb, "web")
    gateway.wait(lambda: not stack(gateway)["watched"])
    for _boot in range(2):
        for restarts in (1, 2, 3):
            crash(gateway)
            gateway.until(restarts=restarts, status="running")
        assert not gateway.path("/run/tcr/watched.json").exists()
        gateway.reboot()
        gateway.tcr("boot")
    assert gateway.page() == "b"


@pytest.mark.long
def test_a_version_that_dies_after_30_s_is_undone_with_no_controller(gateway):
    deploy(gateway, "a")
    deploy(gateway, "b", web={"command": script("httpd -p 80 -h /www; sleep 30; exit 1")}, rollback_window=40)
    assert gateway.page() == "b"
    gateway.wait(lambda: gateway.page() == "a", 120)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"version": 1.10}, "Put the value in quotes"),
        ({"history": -1}, "history: -1 is negative"),
        ({"history": 0, "rollback_window": 5}, "nothing to go back to"),
        ({"state": "restored"}, "Stack app: it does not exist"),
    ],
)
def test_mistakes(shared_gateway, options, said):
    assert said in shared_gateway.stack({"name": "web"}, **options)["msg"]
