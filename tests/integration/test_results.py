"""A task's result says what is so: what was proved, what was rolled back, and what is down."""

import hashlib
import json

import pytest

from tests.integration.gateway import IMAGE, SERVER, SLEEPER, script, serving_after, warnings_of

PORT = {"ports": ["8080:80"]}
NEVER_HEALTHY = {"healthcheck": {"test": "false", "interval": "1h"}, "healthy_wait_timeout": 0}
BUSY_FOR_4_S = "timeout 4 sh -c 'while :; do :; done'"


@pytest.fixture
def gateway(shared_gateway):
    yield shared_gateway
    shared_gateway.tcr("rm", "--force", "--volumes", *shared_gateway.names(), check=False)
    shared_gateway.run(["rm", "-rf", "/srv/shared"])


@pytest.mark.parametrize("handler", [{"restart": True}, {"state": "stopped"}, {"state": "stopped", "stop_timeout": 1}])
def test_a_handler_that_names_only_the_image_keeps_the_spec(gateway, handler):
    whole = {**PORT, "volumes": ["data:/data"], "user": "app", "env": {"A": "1"}}
    before = gateway.container(**whole)["container"]
    result = gateway.container(**handler)
    assert (result["changed"], result["container"]["id"], warnings_of(result)) == (True, before["id"], "[]")
    assert (result["container"]["pid"] != before["pid"], result["container"]["ports"]) == (True, before["ports"])
    assert gateway.container(**whole)["container"]["id"] == before["id"]
    assert (gateway.page(), gateway.out("id -un")) == ("one", "app")


def test_a_handler_with_another_image_keeps_the_spec_too(gateway, image_two):
    gateway.load(image_two, "web:2")
    gateway.container(**PORT, user="app")
    assert "from web:1 to web:2" in warnings_of(gateway.container(image="web:2", restart=True))
    assert (gateway.page(), gateway.out("id -un")) == ("two", "app")


@pytest.mark.parametrize("task", [{}, {"recreate": True}, {"restart": True, "env": {}}])
def test_any_other_task_that_drops_a_volume_or_a_port_names_it(gateway, task):
    gateway.container(**PORT, volumes=["data:/data", "/srv/shared:/shared", "/unnamed"])
    for check in (True, False):
        warned = warnings_of(gateway.container(**task, min_uptime=0, check=check))
        assert all(
            each in warned for each in ("8080:80/tcp", "'data' at /data", "'/srv/shared' at /shared", "at /unnamed")
        )


def test_a_replacement_warns_of_a_volume_that_moves_and_of_nothing_that_stays(gateway):
    gateway.container(**PORT, volumes=["data:/data", "/unnamed"])
    same = gateway.container(ports=["8080:81"], volumes=["data:/data:ro", "/unnamed"], min_uptime=0)
    assert (same["changed"], warnings_of(same)) == (True, "[]")
    assert "'data' at /data " in warnings_of(
        gateway.container(**PORT, volumes=["data:/daat", "/unnamed"], min_uptime=0)
    )


@pytest.mark.parametrize("policy", ["no", "always"])
@pytest.mark.parametrize("change", [{"env": {"NEW": 1}}, {"restart": True}], ids=["replaced", "restarted"])
def test_a_rollback_that_leaves_the_service_down_says_so_and_why(gateway, policy, change):
    gateway.put("/srv/shared/config", "echo earlier run")
    task = {"command": serving_after("sleep 0.3; . /shared/config"), "volumes": ["/srv/shared:/shared"]}
    gateway.container(**task, restart_policy=policy, min_uptime=0.5)
    gateway.put("/srv/shared/config", "echo typo in the config; exit 7")
    result = gateway.module("tcr_container", name="web", image=IMAGE, **task, **change, restart_policy=policy)
    assert (result["failed"], result["rolled_back"], result["down"]) == (True, False, ["web"])
    afterwards = result["msg"].partition("After going back")[2] if "env" in change else result["msg"]
    assert "env" in change or ("earlier run" not in result["msg"], "going back" in result["msg"]) == (True, False)
    assert ("web is DOWN" in result["msg"], "Rolled back" in result["msg"]) == (True, False)
    assert ("exited with code 7" in afterwards, "typo in the config" in afterwards) == (True, True)


@pytest.mark.parametrize("past", ["alone", "no poller", "a poller once"])
def test_a_service_that_ends_with_0_on_the_way_back_is_down(gateway, past):
    web = {"name": "web", "volumes": ["/srv/shared:/shared"], "min_uptime": 0}
    web["restart_policy"] = "no" if past == "no poller" else "always"
    old = {**web, "command": serving_after("[ ! -e /shared/migrated ] || exit 0")}
    if past != "alone":
        gateway.stack(old if past == "no poller" else {**web, "command": "true"})
    gateway.container(**{**old, "min_uptime": 0.3})
    check = {"test": "until [ -e /shared/migrated ]; do sleep 0.05; done; false", "interval": "100ms", "retries": 1}
    new = {**web, "command": serving_after("touch /shared/migrated"), "healthcheck": check}
    assert gateway.module("tcr_container", image=IMAGE, **new)["down"] == ["web"]


def test_a_rollback_waits_for_the_old_version_s_health(gateway):
    old = {"command": serving_after("sleep 2"), "healthcheck": {"test": "wget -qO- 127.0.0.1"}}
    gateway.container(**old, state="healthy")
    assert gateway.module("tcr_container", name="web", image=IMAGE, command="false")["rolled_back"]
    assert gateway.inspect()["health"] == "healthy"


@pytest.mark.parametrize(
    ("client", "new_db"),
    [
        ("while timeout 1 wget -qO- db; do sleep 0.1; done; exit 1", "sleep 3; exit 1"),
        ("while timeout 1 wget -qO- db; do sleep 0.1; done; exit 0", "sleep 3; exit 1"),
        ('run=$(cat /shared/run); while [ "$run" = "$(cat /shared/run)" ]; do sleep 0.1; done; exit 1', "exit 1"),
    ],
    ids=["fails", "ends", "fails_when_db_is_back"],
)
def test_a_rollback_brings_back_what_the_change_brought_down(gateway, client, new_db):
    shared = {"volumes": ["/srv/shared:/shared"], "min_uptime": 1}
    client = {
        "name": "client",
        "depends_on": ["db"],
        "command": script(f"trap exit TERM; sleep 0.5; {client}"),
        **shared,
    }
    assert not gateway.stack({"name": "db", "command": serving_after("date +%s > /shared/run"), **shared}, client).get(
        "failed"
    )
    result = gateway.stack({"name": "db", "command": script(new_db), "min_uptime": 9}, client)
    assert (result["rolled_back"], gateway.inspect("client")["status"]) == (True, "running")


def test_a_stack_that_drops_one_member_and_fails_to_restart_another_goes_back(gateway):
    web = {
        "name": "web",
        **PORT,
        "volumes": ["/srv/shared:/shared"],
        "command": serving_after("! rm /shared/once || exit 3"),
    }
    gateway.stack(web, {"name": "worker"})
    gateway.put("/srv/shared/once", "")
    assert gateway.stack({**web, "restart": True})["rolled_back"]
    assert (gateway.page(), gateway.inspect("worker")["status"]) == ("one", "running")


def test_with_min_uptime_0_a_stack_s_member_may_end_well(gateway):
    slow = {"name": "web", "depends_on": ["migrate"], "min_uptime": 1}
    assert not gateway.stack({"name": "migrate", "command": "true", "min_uptime": 0}, slow).get("failed")
    failing = {"name": "migrate", "command": "false", "min_uptime": 0}
    assert "migrate: it exited with code 1" in gateway.stack(failing, {**slow, "restart": True})["msg"]


def test_a_member_that_exits_while_another_is_awaited_fails_the_stack(gateway):
    gateway.stack({"name": "api", **PORT, "min_uptime": 0})
    api = {"name": "api", **PORT, "command": script("sleep 4; echo api gives up; exit 1")}
    for others in ([], [{"name": "worker", "depends_on": ["db"]}]):
        result = gateway.stack(api, {"name": "db", **NEVER_HEALTHY}, *others)
        assert ("api: it exited with code 1" in result["msg"], "api gives up" in result["log"]) == (True, True)
        assert (result["rolled_back"], gateway.page(), gateway.names()) == (True, "one", ["api"])


@pytest.mark.parametrize(
    ("starting", "options"),
    [
        (BUSY_FOR_4_S, {}),
        (BUSY_FOR_4_S, {"cpus": 0.02}),
        ("for n in $(seq 12); do dd if=/dev/zero of=/data/f bs=256k count=1 conv=fsync; sleep 0.3; done", {}),
    ],
    ids=["cpu", "starved", "io"],
)
def test_a_version_that_is_still_starting_has_not_proved_itself(gateway, starting, options):
    gateway.container(**PORT)
    new = {"command": script(f"{starting}; sleep 0.5; exit 1"), "volumes": ["data:/data"], **options}
    assert gateway.module("tcr_container", name="web", image=IMAGE, **PORT, **new)["rolled_back"]
    assert gateway.page() == "one"


def test_a_version_that_never_goes_quiet_passes_in_the_end(gateway):
    gateway.container()
    result = gateway.container(command=script("trap exit TERM; while :; do :; done"), cpus=0.1)
    assert result["container"]["status"] == "running"


def test_a_dependency_that_exits_fails_the_task_with_its_output(gateway):
    gateway.stack({"name": "web", **PORT, "min_uptime": 0})
    db = {"name": "db", "command": script("echo no data folder; exit 1"), "restart_policy": "always", **NEVER_HEALTHY}
    result = gateway.stack({"name": "web", **PORT, "depends_on": ["db"]}, db)
    assert ("db: it exited with code 1" in result["msg"], "no data folder" in result["msg"]) == (True, True)
    assert (result["rolled_back"], gateway.page()) == (True, "one")


def test_state_healthy_fails_at_an_exit_whatever_the_policy(gateway):
    late = script("sleep 0.5; echo gone; exit 4")
    for check in (NEVER_HEALTHY, {}):
        assert "code 4" in gateway.container_refused(command=late, restart_policy="always", state="healthy", **check)
        gateway.tcr("rm", "--force", "web")


@pytest.mark.parametrize(
    ("policy", "db", "passes"),
    [("on-failure", {}, True), ("no", {}, False), ("on-failure", {"healthcheck": {"test": "true"}}, False)],
)
def test_a_dependant_may_retry_only_with_a_policy_and_a_dependency_that_has_no_check(gateway, policy, db, passes):
    app = {"name": "app", "command": serving_after("wget -qO- db || exit 1"), "depends_on": ["db"]}
    result = gateway.stack({"name": "db", "command": serving_after("sleep 2"), **db}, {**app, "restart_policy": policy})
    assert bool(result.get("failed")) != passes
    assert not passes or (result["containers"][1]["status"], result["containers"][1]["restarts"] > 0) == (
        "running",
        True,
    )


@pytest.mark.long
def test_a_dependant_s_retries_end(gateway):
    app = {"name": "app", "command": "false", "depends_on": ["db"], "restart_policy": "always"}
    assert "app: it exited with code 1" in gateway.stack({"name": "db"}, app)["msg"]


def test_a_first_start_is_never_a_silent_success_with_the_container_down(gateway):
    for policy in ("no", "always") * 3:
        result = gateway.module("tcr_container", name="web", image=IMAGE, command="false", restart_policy=policy)
        if result.get("failed"):
            assert (policy, "exited with code 1" in result["msg"]) == ("no", True)
        elif result["container"]["status"] != "running":
            assert "web is not running" in warnings_of(result)
        gateway.tcr("rm", "--force", "web", check=False)
    gateway.container(command="false", restart_policy="always")
    gateway.wait(lambda: gateway.inspect()["restarts"] >= 5)
    assert "exited with code 1" in warnings_of(gateway.container(command="false", restart_policy="always"))


def test_a_bad_release_over_a_stopped_service_fails_and_leaves_it_as_it_was(gateway):
    old = gateway.container(restart_policy="always")["container"]
    gateway.container(state="stopped")
    assert "code 1" in gateway.container_refused(command=script("sleep 0.3; exit 1"), restart_policy="always")
    assert (gateway.inspect()["id"], gateway.inspect()["status"]) == (old["id"], "stopped")


def test_an_unchanged_task_warns_of_a_container_that_is_unhealthy_or_keeps_crashing(gateway):
    sick = {"healthcheck": {"test": "echo no database; false", "interval": "100ms"}}
    crashing = {"command": script("sleep 2; exit 3"), "restart_policy": "always"}
    gateway.container("sick", **sick)
    gateway.container(**crashing)
    gateway.until("sick", health="unhealthy")
    gateway.until(restarts=1)
    assert "its check said: no database" in warnings_of(gateway.container("sick", **sick))
    assert "exited with code 3" in warnings_of(gateway.container(**crashing))


def test_a_stack_cannot_drop_what_a_member_depends_on(gateway):
    web = {"name": "web", "depends_on": ["db"], "min_uptime": 0}
    gateway.stack({"name": "db", "min_uptime": 0}, web)
    assert "db, which this task would remove" in gateway.stack(web)["msg"]


def test_a_container_that_a_changed_network_restarts_is_proved(gateway):
    gateway.ok("tcr_network", name="wide")
    picky = serving_after("sleep 0.3; grep -q 1500 /sys/class/net/eth0/mtu || exit 1")
    gateway.container(**PORT, network="wide", command=picky, min_uptime=0.5)
    assert gateway.module("tcr_network", name="wide", mtu=1400, force=True)["rolled_back"]
    assert gateway.page() == "one"


def test_output_that_a_result_cannot_hold_is_warned_of_and_can_be_had_whole(gateway):
    gateway.container(command=SLEEPER)
    gateway.sh("head -c 5000000 /dev/urandom > /dump")
    gateway.put("/srv/shared/dump", "the last good one")
    dump = {"container": "web", "stdout_file": "/srv/shared/dump"}
    assert "stdout_file" in warnings_of(gateway.ok("tcr_exec", container="web", command="cat /dump"))
    assert "not UTF-8" in warnings_of(gateway.ok("tcr_exec", container="web", command="head -c 999 /dump"))
    assert "last 4 MiB" in warnings_of(gateway.container("job", command="head -c 5000000 /dev/zero", detach=False))

    gateway.refused("tcr_exec", **dump, command="cat /dump /missing")
    assert [path.read_text() for path in gateway.path("/srv/shared").iterdir()] == ["the last good one"]
    result = gateway.ok("tcr_exec", **dump, command="cat /dump")
    file = gateway.path(dump["stdout_file"])
    assert (result["truncated"], warnings_of(result), file.stat().st_mode & 0o777) == (False, "[]", 0o600)
    assert hashlib.sha256(file.read_bytes()).hexdigest() == gateway.out("sha256sum /dump").split()[0]
    assert "a folder that exists" in gateway.refused("tcr_exec", container="web", command="true", stdout_file="/no/f")


def test_a_misspelt_suboption_is_named_with_a_suggestion(gateway):
    expected = "healthcheck.intervall. Did you mean healthcheck.interval?"
    assert expected in gateway.container_refused(healthcheck={"intervall": "5s"})
    assert expected in gateway.stack({"name": "web", "healthcheck": {"intervall": "5s"}})["msg"]


@pytest.mark.parametrize(
    "mistake",
    [
        {"healthcheck": False},
        {"mounts": [5]},
        {"networks": ["app"]},
        {"env": ["A=1"]},
        {"depends_on": {"db": {}}},
        {"pids_limit": "inf"},
    ],
    ids=str,
)
def test_a_value_of_the_wrong_shape_is_named(gateway, mistake):
    (option,) = mistake
    for message in (gateway.container_refused(**mistake), gateway.stack({"name": "web", **mistake})["msg"]):
        assert f"{option} takes" in message or f"{option} is not" in message


def test_a_secret_under_a_wrong_name_stays_hidden_at_any_verbosity(lab, gateway):
    web = {"name": "web", "image": IMAGE}
    mistakes = [
        ("tcr_container", {**web, "environment": {"TOKEN": "hunter2"}}),
        ("tcr_container", {**web, "env": ["TOKEN=hunter2"]}),
        ("tcr_container", {**web, "env": {"TOKEN=hunter2": None}}),
        ("tcr_stack", {"name": "app", "containers": [{**web, "environment": ["TOKEN=hunter2"]}]}),
        ("tcr_stack", {"name": "app", "services": {"web": {"environment": {"TOKEN": "hunter2"}}}}),
        ("tcr_exec", {"container": "web", "command": "true", "input": "hunter2"}),
        ("tcr_image", {"name": "127.0.0.1:1/web:1", "passwd": "hunter2"}),
        ("tcr_image", {"src": "docker://me:hunter2@127.0.0.1:1/web:1"}),
        ("tcr_image_build", {"src": "docker://me:hunter2@127.0.0.1:1/web:1", "dest": "/srv/web.sqfs"}),
        ("tcr_container", {**web, "image": "me:hunter2@127.0.0.1:1/web:1"}),
    ]
    tasks = [{f"tcr.fleet.{module}": args, "ignore_errors": True} for module, args in mistakes]
    play = lab.dir / "mistakes.yml"  # each value on a line of its own, as Ansible quotes the lines around a task
    play.write_text(json.dumps([{"hosts": gateway.name, "gather_facts": False, "tasks": tasks}], indent=1))
    run = lab.playbook(play, "-vvv")
    assert [each["result"].get("failed") for each in run.tasks] == [True] * len(mistakes)
    assert "Did you mean env?" in run.tasks[0]["result"]["msg"]
    assert [line for line in (run.stdout + run.stderr).splitlines() if "hunter2" in line] == []


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        ({"env": {"BIG": "x" * 200_000}}, "env: BIG takes"),
        ({"env": {f"V{number}": "x" * 100_000 for number in range(25)}}, "over 2 MB"),
        ({"command": [*SERVER, "x" * 200_000]}, "argument 3 takes"),
        ({"healthcheck": {"test": "x" * 200_000}}, "healthcheck"),
        ({"ulimits": ["nofile:-1"]}, "more open files"),
        ({"working_dir": "/etc/passwd"}, "is a file"),
        ({"volumes": ["/etc/hostname:/www"]}, "/www is a folder"),
        ({"volumes": ["/srv/shared/typo.conf:/etc/passwd"]}, "/etc/passwd is a file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_start_is_refused_before_the_old_container_is_stopped(gateway, mistake, cause):
    pid = gateway.container()["container"]["pid"]
    assert cause in gateway.container_refused(**mistake)
    assert (gateway.inspect()["pid"], gateway.path("/srv/shared").exists()) == (pid, False)


def test_taking_a_dependency_away_warns_and_names_the_dependant(gateway):
    gateway.container("db")
    gateway.container(depends_on=["db"])
    assert "web depends on it" in warnings_of(gateway.ok("tcr_container", name="db", state="stopped"))
    assert "web depends on it" in warnings_of(gateway.ok("tcr_container", name="db", state="absent", check=True))
    assert "web depends on it" in gateway.tcr("rm", "db").stderr


def test_a_container_whose_end_tcrd_has_not_noted_yet_is_reported_as_down(gateway):
    pid = gateway.container(restart_policy="always")["container"]["pid"]
    gateway.run(["kill", "-STOP", gateway.daemon_pid()])
    try:
        gateway.run(["kill", "-KILL", pid])
        gateway.until(status="restarting")
        assert "web is not running: it has just ended" in warnings_of(gateway.container(restart_policy="always"))
    finally:
        gateway.run(["kill", "-CONT", gateway.daemon_pid()])
