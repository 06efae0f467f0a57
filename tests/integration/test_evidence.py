"""What a device can say afterwards: its journal, previous logs, times and usage."""

import json
import re

from tests.integration.gateway import IMAGE, SLEEPER, script, serving_after

DATE = r"20\d\d-\d\d-\d\dT\d\d:\d\d:\d\dZ"
HOG = script("until rm /data/eat 2>/dev/null; do sleep 0.05; done; echo last words; exec tail /dev/zero")


def told(gateway, *names):
    return [(each["type"], each["container"] or each["stack"], each["message"]) for each in gateway.events(*names)]


def test_an_oom_kill_is_told_after_a_power_cut_and_a_replacement(gateway, image_two):
    first = gateway.container(command=HOG, memory="16m", memory_swap="16m", volumes=["data:/data"])["container"]
    assert re.fullmatch(DATE, first["started_at"]) and first["finished_at"] is None
    gateway.put("/var/lib/tcr/volumes/data/eat", "")
    died = gateway.until(status="stopped", oom_killed=True)["finished_at"]
    gateway.reboot()
    gateway.tcr("boot")
    assert gateway.inspect()["finished_at"] == died
    gateway.load(image_two, "web:2")
    gateway.container(image="web:2")

    assert told(gateway) == [
        ("start", "web", "started"),
        ("update", "web", "was created"),
        ("oom", "web", "was killed for running out of memory (exit code 137)"),
        ("boot", None, "the device booted after a power cut or a crash"),
        ("start", "web", "started"),
        ("update", "web", "was replaced: web:1 to web:2"),
    ]
    kill = gateway.ok("tcr_info", events=4)["events"][0]
    assert (kill["id"], kill["image"], kill["exit_code"], kill["time"]) == (first["id"], IMAGE, 137, died)
    assert re.search(rf"{died} +oom +- +web +was killed", gateway.tcr("events").stdout)
    assert gateway.tcr("logs", "--previous", "web").stdout == "last words\n"
    assert gateway.ok("tcr_info")["events"] == []


def test_updates_rollbacks_and_health_are_told_and_a_rejected_log_is_kept(gateway):
    def deploy(version, command):
        check = {"test": "! test -e /dev/shm/sick && wget -qO- 127.0.0.1", "interval": "100ms", "retries": 3}
        return gateway.stack(
            {"name": "web", "command": command, "healthcheck": check, "secrets": {"a": "hunter2"}}, version=version
        )

    assert deploy("0", script("echo never ran; exit 1"))["failed"]
    assert gateway.tcr("logs", "-p", "web").stdout == "never ran\n"
    deploy("1", serving_after("echo one"))
    deploy("2", serving_after("echo two"))
    assert deploy("3", script("echo rejected >&2; exit 7"))["rolled_back"]
    assert (gateway.tcr("logs", "-p", "web").stderr, gateway.tcr("logs", "web").stdout) == ("rejected\n", "two\ntwo\n")
    gateway.sh("touch /dev/shm/sick")
    gateway.until(health="unhealthy")
    gateway.tcr("stack", "rollback", "app")
    gateway.tcr("shutdown")
    gateway.reboot()
    gateway.tcr("boot")

    events = iter(told(gateway))
    for expected in [
        ("update", "app", "went to version 2"),
        ("exit", "web", "exited with code 7"),
        ("rollback", "web", "failed its update: it exited with code 7. Rolled back to the previous web (web:1)"),
        ("health", "web", "became unhealthy"),
        ("rollback", "app", "was taken from version 2 to 1"),
        ("stop", "web", "was stopped, and exited with code 0"),
        ("shutdown", None, "the device shut down"),
        ("boot", None, "the device booted"),
    ]:
        assert expected in events, told(gateway)
    gateway.container("other", command=SLEEPER, min_uptime=0)
    assert {each[1] for each in told(gateway, "other")} == {"other", None}
    assert told(gateway, "web") == told(gateway, "app") and ("update", "app", "went to version 2") in told(
        gateway, "web"
    )
    assert "no container or stack wbe" in gateway.tcr("events", "wbe", check=False).stderr
    gateway.ok("tcr_stack", name="app", state="absent")
    assert "No container has run as web" in gateway.tcr("logs", "-p", "web", check=False).stderr


def test_a_crash_loop_is_counted_and_the_count_outlives_tcrd_and_a_shutdown(gateway):
    def crashes():
        return [each["count"] for each in gateway.events("web") if each["exit_code"] == 1]

    gateway.container(command="false", restart_policy="always")
    gateway.wait(crashes)
    before = gateway.stored(times=True)
    gateway.wait(lambda: crashes()[0] >= 3)
    assert gateway.stored(times=True) == before
    gateway.run(["kill", "-KILL", gateway.daemon_pid()])
    gateway.wait(lambda: crashes()[0] >= 5)
    gateway.tcr("shutdown")
    gateway.reboot()
    (count,) = crashes()
    assert count >= 5 and "times since" in gateway.tcr("events").stdout


def test_the_journal_is_bounded_and_outlasts_damage_and_a_full_disk(make_gateway):
    gateway = make_gateway(disk_mb=16)
    journal = gateway.path("/var/lib/tcr/journal")
    gateway.container(command=SLEEPER)
    for _round in range(3):
        journal.write_bytes(journal.read_bytes() + b'\n{"torn": \0' + bytes(130_000))
        gateway.container(command=SLEEPER, recreate=True, min_uptime=0)
    assert sum(path.stat().st_size for path in journal.parent.glob("journal*")) < 270_000
    assert told(gateway)[-1] == ("update", "web", "was replaced")
    journal.unlink()
    gateway.fill("blocks")
    gateway.run(["kill", "-KILL", gateway.inspect()["pid"]])
    gateway.wait(lambda: ("exit", "web", "exited with code 137") in told(gateway))


def test_logs_show_their_times_and_a_log_in_ram_stays_there(gateway):
    command = serving_after("echo -n 'first '; echo line; echo second; sleep 2; echo third")
    gateway.container(command=command, log_driver="memory")
    gateway.wait(lambda: "third" in gateway.tcr("logs", "web").stdout)
    stamped = gateway.tcr("logs", "-t", "web").stdout
    assert re.fullmatch(rf"{DATE} first line\n{DATE} second\n{DATE} third\n", stamped)
    last = stamped.splitlines()[-1]
    assert gateway.tcr("logs", "-t", "--tail", "1", "web").stdout == f"{last}\n"
    for since, lines in ((last[:20], 1), (f"{last[:19]}+01:00", 3), ("1h", 3), ("2037-01-01", 0), ("1700000000", 3)):
        assert len(gateway.tcr("logs", "--since", since, "web").stdout.splitlines()) == lines, since
    assert "is not a time" in gateway.tcr("logs", "--since", "last night", "web", check=False).stderr

    gateway.container(min_uptime=0)
    assert gateway.tcr("logs", "-p", "-t", "web").stdout == stamped
    assert not gateway.path("/var/lib/tcr/previous-logs").exists()


def test_only_the_end_of_a_previous_log_is_kept_until_it_is_pruned(gateway):
    gateway.container_refused(command=script("seq 100000; exit 1"), min_uptime=30)
    lines = gateway.tcr("logs", "-p", "web").stdout.splitlines()
    assert lines == [str(number) for number in range(100001 - len(lines), 100001)] and 5000 < len(lines) < 12000
    assert "delete the previous log of web" in gateway.ok("tcr_prune")["actions"]
    assert gateway.tcr("logs", "-p", "web", check=False).returncode == 1


def test_stats(gateway):
    work = "head -c 3000000 /dev/urandom > /file; head -c 20000000 /dev/zero > /dev/shm/file; seq 500000 | md5sum"
    for name, limit in (("web", None), ("capped", "16m")):
        gateway.container(
            name,
            command=serving_after(work),
            disk_limit=limit,
            healthcheck={"test": "wget -qO- 127.0.0.1"},
            state="healthy",
        )
    gateway.container("idle", state="present")
    stats = {each["name"]: each["stats"] for each in gateway.ok("tcr_info", stats=True)["containers"]}
    assert stats.pop("idle") == {"memory_bytes": 0, "cpu_seconds": 0, "pids": 0, "layer_bytes": 0}
    for each in stats.values():
        assert 20e6 < each["memory_bytes"] < 40e6 and 0.01 < each["cpu_seconds"] < 30
        assert 2 <= each["pids"] <= 4 and 3e6 <= each["layer_bytes"] < 3.1e6
    assert [each["name"] for each in json.loads(gateway.tcr("stats", "--json", "web").stdout)] == ["web"]
    assert "3.0 MB" in gateway.tcr("stats").stdout
