"""`state: completed`."""

import pytest

from tests.integration.gateway import SLEEPER, script, serving_after, warnings_of

COUNTS = "echo run >> /data/runs"


def job(text=COUNTS, **options):
    return {"name": "job", "command": script(text), "volumes": ["data:/data"], "state": "completed", **options}


def runs(gateway):
    return gateway.path("/var/lib/tcr/volumes/data/runs").read_text().split()


def test_a_job_runs_once_for_each_spec_and_never_at_boot(gateway, image_two):
    talking = job(f"{COUNTS}; echo out; echo err >&2")
    assert gateway.container(check=True, **talking)["changed"]
    first = gateway.container(**talking)
    assert (first["rc"], first["stdout"], first["stderr"], warnings_of(first)) == (0, "out\n", "err\n", "[]")
    assert (first["container"]["status"], first["container"]["exit_code"]) == ("stopped", 0)
    assert "completed" in gateway.tcr("ps").stdout and gateway.veths() == []

    gateway.reboot()
    gateway.tcr("boot")
    assert not gateway.container(**talking)["changed"]
    assert not gateway.ok("tcr_container", name="job", state="completed")["changed"]
    assert len(runs(gateway)) == 1

    gateway.ok("tcr_container", name="job", state="completed", restart=True)
    gateway.container(**talking, memory="32m")
    gateway.load(image_two)
    gateway.container(**talking, memory="32m")
    assert len(runs(gateway)) == 4

    gateway.tcr("start", "job")
    gateway.wait(lambda: len(runs(gateway)) == 5 and not gateway.veths())
    assert not gateway.container(**talking, memory="32m")["changed"]


def test_a_run_that_a_handler_or_an_operator_has_started_does_not_fail_in_silence(gateway):
    fragile = job(f"{COUNTS}; test ! -e /data/broken")
    gateway.container(**fragile)
    assert gateway.ok("tcr_container", name="job", restart=True)["rc"] == 0
    broken = gateway.path(gateway.put("/var/lib/tcr/volumes/data/broken", ""))
    assert gateway.module("tcr_container", name="job", restart=True)["rc"] == 1

    gateway.tcr("start", "job", check=False)
    gateway.wait(lambda: len(runs(gateway)) == 4 and not gateway.veths())
    assert "exited with code 1" in gateway.container_refused(**fragile)
    broken.unlink()
    assert [gateway.container(**fragile)["changed"] for _run in range(2)] == [True, False]


def test_a_job_that_fails_or_hangs_fails_the_task_each_time(gateway):
    for _attempt in range(2):
        failed = gateway.module("tcr_container", image="web:1", **job(f"{COUNTS}; echo why >&2; exit 3"))
        assert (failed["rc"], failed["stderr"]) == (3, "why\n")
        assert "exited with code 3" in failed["msg"] and "why" in failed["msg"]
    assert len(runs(gateway)) == 2
    assert "did not end within 0.5 s" in gateway.container_refused(**job(SLEEPER[2], healthy_wait_timeout=0.5))
    assert gateway.names() == [] and gateway.veths() == []


def test_on_failure_tries_it_again(gateway):
    third_time = job(f"{COUNTS}; [ $(wc -l < /data/runs) = 3 ]", restart_policy="on-failure")
    assert "code 1" in gateway.container_refused(**third_time, restart_retries=1)
    gateway.path("/var/lib/tcr/volumes/data/runs").unlink()
    assert gateway.container(**third_time)["container"]["restarts"] == 2


def application(gateway, migration, version, db="db"):
    slow = serving_after(f"echo {db} > /www/index.html; while [ -e /data/closed ]; do sleep 0.05; done")
    app = serving_after(f"echo {version} > /www/index.html; echo app{version} >> /data/runs")
    return gateway.stack(
        {"name": "db", "command": slow, "volumes": ["data:/data"], "healthcheck": {"test": "wget -qO- 127.0.0.1"}},
        job(migration, depends_on=["db"]),
        {
            "name": "web",
            "command": app,
            "volumes": ["data:/data"],
            "ports": ["8080:80"],
            "depends_on": ["job"],
            "min_uptime": 0.3,
        },
    )


def test_in_a_stack_it_runs_between_its_dependencies_and_dependants_and_before_those_are_stopped(gateway):
    def migration(number):
        return f"sleep 0.2; echo job{number}:$(wget -qO- db):$(timeout 1 wget -qO- web) >> /data/runs"

    assert warnings_of(application(gateway, migration(1), 1)) == "[]"
    assert not application(gateway, migration(1), 1)["changed"]
    assert not application(gateway, migration(2), 2).get("failed")
    pid = gateway.inspect()["pid"]

    failed = application(gateway, "echo no such table; exit 9", 3)
    assert failed["rolled_back"] and "no such table" in failed["msg"]
    assert (gateway.page(), gateway.inspect()["pid"]) == ("2", pid)

    failed = application(gateway, "exit 9", 3, db="newer")  # now both must stop first
    assert failed["rolled_back"] and gateway.page() == "2"
    assert not application(gateway, migration(2), 2)["changed"]
    assert runs(gateway) == ["job1:db:", "app1", "job2:db:1", "app2", "app2"]

    # The job has run, and its dependant still waits for what the job needed.
    gateway.put("/var/lib/tcr/volumes/data/closed", "")
    gateway.reboot()
    with gateway.popen(["tcr", "boot"]):
        gateway.until(waiting="it waits for db")
        gateway.path("/var/lib/tcr/volumes/data/closed").unlink()
    assert gateway.page() == "2"
    assert runs(gateway)[5:] == ["app2"]


def test_its_dependency_never_starts_early_on_the_data_of_one_that_still_runs(gateway):
    for name, others in (("db", []), ("renamed", [{"name": "another", "min_uptime": 0}])):
        command = script(f"trap 'echo stop >> /data/runs; exit' TERM; echo {name} >> /data/runs; sleep 1000 & wait")
        db = {"name": name, "command": command, "volumes": ["data:/data"], "min_uptime": 0.2}
        assert not gateway.stack(*others, db, job(f"echo {name}", depends_on=[name])).get("failed")
    assert runs(gateway) == ["db", "stop", "renamed"]
    wiped = gateway.stack(*others, {**db, "volumes": ["empty:/data"]}, job(f"echo {name}", depends_on=[name]))
    assert "the job job ran before that" in warnings_of(wiped)


def test_it_frees_its_disk_for_its_dependant(gateway):
    gateway.run(["mke2fs", "-q", "-t", "ext4", "/srv/disk.img", "4M"])
    disk = {"mounts": [{"type": "disk", "source": "/srv/disk.img", "target": "/www"}]}
    for text in ("first", "second"):
        web = {"name": "web", "depends_on": ["job"], "ports": ["8080:80"], "env": {"A": text}, "min_uptime": 0, **disk}
        result = gateway.stack(job(f"echo {text} > /www/index.html", **disk), web)
        assert not result.get("failed"), result["msg"]
        assert gateway.page() == text


@pytest.mark.parametrize(
    "option",
    [
        {"restart_policy": "always"},
        {"auto_remove": True},
        {"ports": ["1:1"]},
        {"detach": False},
        {"rollback": False},
        {"min_uptime": 1},
        {"update_order": "start-first"},
    ],
    ids=str,
)
def test_what_contradicts_a_job_is_refused_by_name(shared_gateway, option):
    assert f"does not go with {next(iter(option))}" in shared_gateway.container_refused(**job(**option))
