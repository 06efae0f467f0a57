"""Reboots, bad releases, and tcrd's own death."""

import json
import zipfile

import pytest

from tests.integration.gateway import IMAGE, SLEEPER

BROKEN = ["sh", "-c", "echo bad release; exit 1"]


def noting(name):
    """A service that notes its start and its stop in a shared file, and is healthy a moment after its start."""
    script = f"trap 'sleep 0.2; echo -{name} >> /o/order; exit' TERM; "
    script += f"sleep 0.3; echo +{name} >> /o/order; touch /dev/shm/up; sleep 1000 & wait"
    check = {"test": "test -e /dev/shm/up"}
    return {"name": name, "image": IMAGE, "command": ["sh", "-c", script], "volumes": ["/srv:/o"], "healthcheck": check}


def test_busybox_init_restores_and_shuts_down_in_order(make_gateway):
    gateway = make_gateway(init="busybox")
    containers = [{**noting("a"), "depends_on": ["b"]}, {**noting("b"), "depends_on": ["c"]}, noting("c")]
    gateway.ok("tcr_stack", name="app", containers=containers)
    gateway.container("retired", ports=["8080:80"], restart_policy="always")
    gateway.ok("tcr_container", name="retired", state="stopped")
    gateway.container(ports=["8080:80"])
    gateway.ok("tcr_port", container="web", host_port=9000, container_port=80)
    gateway.container("job", command=["sh", "-c", "echo job >> /o/order"], volumes=["/srv:/o"])
    gateway.container("passing", command=SLEEPER, auto_remove=True)
    gateway.until("job", status="stopped")
    gateway.sh("echo written > /www/index.html")

    def overview():
        return {each["name"]: (each["id"], each["ip"], each["status"]) for each in gateway.ok("tcr_info")["containers"]}

    before = overview()
    del before["passing"]
    for clean in (True, False):
        gateway.reboot(clean=clean)
        assert gateway.page(8080) == gateway.page(9000) == "written"
        gateway.until("a", health="healthy")
        assert overview() == before
    order = "+c +b +a job  -a -b -c +c +b +a  +c +b +a"
    assert gateway.path("/srv/order").read_text().split() == order.split()
    assert not gateway.ok("tcr_stack", name="app", containers=containers)["changed"]
    gateway.tcr("shutdown")
    assert gateway.leftovers() == []


def test_boot_reports_a_damaged_record_and_starts_the_rest(gateway):
    gateway.container("broken")
    gateway.sh("touch /kept", "broken")
    gateway.container(ports=["8080:80"])
    record = gateway.path("/var/lib/tcr/records/containers/broken.json")
    whole = record.read_text()
    record.write_text(whole[:40])
    record.with_suffix(".json.copy").unlink()
    gateway.reboot()
    booted = gateway.tcr("boot", check=False)
    assert (booted.returncode, "broken.json is damaged" in booted.stderr, gateway.page()) == (1, True, "one")
    gateway.ok("tcr_prune", keep=0, volumes=True)
    gateway.put("/var/lib/tcr/records/containers/broken.json", whole)
    gateway.tcr("boot")
    assert gateway.out("ls /kept", "broken") == "/kept"

    for suffix in ("", ".copy"):
        gateway.put(f"/var/lib/tcr/records/containers/broken.json{suffix}", "")
    gateway.ok("tcr_container", name="broken", state="absent")
    gateway.remove_everything()
    assert gateway.leftovers() == []


@pytest.mark.parametrize("record", ["containers/web", "networks/tcr_default", "images/*"])
def test_a_record_with_one_wrong_character_is_mended_by_its_task(gateway, make_image, record):
    image = make_image(config={"Volumes": {"/www": {}}})
    gateway.load(image)
    gateway.container(ports=["8080:80"])
    gateway.ok("tcr_prune", keep=0)
    gateway.sh("echo written > /www/index.html")
    (file,) = gateway.path("/var/lib/tcr/records").glob(f"{record}.json")
    for each in (file, file.with_suffix(".json.copy")):
        each.write_text(each.read_text().replace('"name"', '"nbme"', 1))
    assert gateway.ok("tcr_info")["device"]["damaged_records"]
    gateway.ok("tcr_prune", keep=0, volumes=True)
    gateway.load(image)
    assert gateway.container(ports=["8080:80"])["container"]["status"] == "running"
    assert (gateway.page(), gateway.ok("tcr_info")["device"]["damaged_records"]) == ("written", [])


def test_boot_exposes_nothing_if_the_firewall_does_not_load(gateway):
    gateway.container()
    gateway.container("offline", network="none")
    gateway.reboot()
    gateway.path(gateway.put("/usr/local/sbin/nft", '#!/bin/sh\n[ "$1" != --file ]\n')).chmod(0o755)
    assert "firewall could not be loaded" in gateway.tcr("boot", check=False).stderr
    assert [gateway.inspect(name)["status"] for name in ("web", "offline")] == ["stopped", "running"]
    assert gateway.run(["sysctl", "-n", "net.ipv4.ip_forward"]).stdout == "0\n"


def test_a_sick_dependency_or_an_undeletable_leftover_takes_nothing_down(gateway):
    gateway.container("db", healthcheck={"test": "! test -e /sick", "interval": "100ms", "retries": 1})
    pid = gateway.container(depends_on=["db"])["container"]["pid"]
    gateway.sh("touch /sick", "db")
    gateway.until("db", health="unhealthy")
    result = gateway.module("tcr_container", name="web", image=IMAGE, depends_on=["db"], env={"NEW": 1})
    assert ("db: it is unhealthy" in result["msg"], "rolled_back" in result, gateway.inspect()["pid"]) == (
        True,
        False,
        pid,
    )

    stuck = f"/var/lib/tcr/containers/{gateway.inspect()['id']}-web/stuck"
    gateway.run(["sh", "-c", 'mkdir "$0" && mount -t tmpfs stuck "$0"', stuck])
    assert (
        "Could not delete"
        in gateway.task("tcr_container", {"name": "web", "image": IMAGE, "min_uptime": 0})["warnings"][0]
    )


def test_boot_trusts_nothing_that_the_last_boot_left_in_run(gateway):
    gateway.container(ports=["8080:80"], restart_policy="always")
    gateway.container("plain", command=SLEEPER)
    gateway.run(["tar", "-cf", "/srv/run.tar", "--one-file-system", "/run/tcr", "/run/netns"])
    gateway.reboot()
    gateway.run(["tar", "-xf", "/srv/run.tar", "-C", "/"])
    gateway.tcr("boot")
    assert (gateway.page(), gateway.inspect("plain")["status"]) == ("one", "running")


def test_at_boot_a_restart_policy_waits_for_an_adapter_that_is_late(gateway):
    gateway.path("/dev/adapter").symlink_to("fuse")
    gateway.container(devices=["/dev/adapter"], restart_policy="always")
    gateway.reboot()
    assert "not a device node" in gateway.tcr("boot", check=False).stderr
    gateway.path("/dev/adapter").symlink_to("fuse")
    gateway.until(status="running")


def test_openrc_gets_a_script_in_its_default_runlevel(bare):
    bare.path("/etc/runlevels/default").mkdir(parents=True)
    bare.ok("tcr_network", name="app")
    assert bare.run(["readlink", "/etc/runlevels/default/tcr"]).stdout == "/etc/init.d/tcr\n"
    bare.reboot()
    bare.run(["sh", "-c", ". /etc/init.d/tcr; start"])
    assert "table inet tcr" in bare.leftovers()


@pytest.mark.parametrize(
    ("release", "cause"),
    [
        ({"command": BROKEN}, "bad release"),
        ({"command": BROKEN, "restart_policy": "always"}, "exited with code 1"),
        ({"healthcheck": {"test": "echo no; false", "interval": "100ms"}}, "its check said: no"),
        ({"command": "/data/nope", "volumes": ["data:/data"]}, "did not start"),
    ],
)
def test_a_bad_release_is_rolled_back_with_the_old_layer(shared_gateway, release, cause):
    gateway = shared_gateway
    old = gateway.container(ports=["8080:80"])["container"]
    gateway.sh("echo written > /www/index.html")
    result = gateway.module("tcr_container", name="web", image=IMAGE, ports=["8081:80"], **release)
    assert (result["failed"], result["rolled_back"], cause in result["msg"]) == (True, True, True)
    assert (gateway.page(), gateway.inspect()["id"]) == ("written", old["id"])
    assert not gateway.container(ports=["8080:80"])["changed"]


def test_what_can_be_checked_first_never_stops_the_old_container(gateway):
    pid = gateway.container()["container"]["pid"]
    for mistake in (
        {"command": "nope", "restart": True},
        {"user": "nemo"},
        {"ports": ["22:80"]},
        {"devices": ["/dev/none"]},
    ):
        gateway.container_refused(**mistake)
    assert gateway.inspect()["pid"] == pid
    assert gateway.container(command=BROKEN, rollback=False)["changed"]
    gateway.until(status="stopped", exit_code=1)


def test_an_update_finishes_when_ssh_drops(lab, gateway, image_two):
    gateway.container(ports=["8080:80"])
    gateway.load(image_two)
    task = json.dumps({"name": "web", "image": IMAGE, "ports": ["8080:80"], "min_uptime": 2})
    with lab.popen(
        ["ansible", gateway.name, "-m", "tcr_container", "-a", task], env={"ANSIBLE_PIPELINING": "0"}
    ) as run:
        gateway.wait(gateway.path("/run/tcr/pending.json").exists)
        lab.ssh.drop_connections(gateway.address)
        assert run.wait(60) != 0
    gateway.wait(lambda: not gateway.path("/run/tcr/pending.json").exists())
    assert gateway.page() == "two"


def test_a_stack_converges_drops_what_is_unlisted_and_rolls_back_as_a_whole(gateway, image_two):
    gateway.load(image_two, "web:2")

    def member(name, image=IMAGE, **options):
        return {"name": name, "image": image, "network": "app", "min_uptime": 0.3, **options}

    def stack(*containers, **options):
        return gateway.module("tcr_stack", name="app", networks=[{"name": "app"}], containers=containers, **options)

    first = [member("db"), member("web", ports=["8080:80"], depends_on=["db"]), member("old")]
    assert stack(*first, check=True)["changed"]
    assert gateway.names() == []
    ids = [each["id"] for each in stack(*first)["containers"]]
    assert not stack(*first)["changed"]

    failed = stack(member("db", "web:2", ports=["8080:80"]), member("web", command=BROKEN), member("new"))
    assert "bad release" in failed["msg"]
    assert [gateway.inspect(name)["id"] for name in ("db", "web", "old")] == ids
    assert (gateway.page(), gateway.out("wget -qO- db; wget -qO- old"), gateway.names()) == (
        "one",
        "oneone",
        ["db", "old", "web"],
    )

    assert "circle" in stack(member("a", depends_on=["b"]), member("b", depends_on=["a"]))["msg"]
    assert "links: Container b does not exist" in stack(member("a", links=["b"]))["msg"]
    assert "containers: a: Unsupported parameters: cpuset_mems" in stack(member("a", cpuset_mems="0"))["msg"]
    assert "belongs to stack app" in gateway.refused("tcr_stack", name="other", containers=[member("db")])
    moved = stack(member("db", "web:2", ports=["8080:80"]), member("web"))
    assert moved["diff"]["before"].keys() - moved["diff"]["after"].keys() == {"container old"}
    assert (gateway.page(), gateway.names()) == ("two", ["db", "web"])
    assert [gateway.ok("tcr_stack", name="app", state="absent")["changed"] for _ in range(2)] == [True, False]
    assert gateway.ok("tcr_info")["networks"] == []


def test_tcrd_can_be_killed_and_upgraded_under_running_containers(gateway):
    ticking = ["sh", "-c", "trap 'exit 5' TERM; n=0; while :; do echo $((n += 1)); sleep 0.05; done"]
    gateway.container(restart_policy="always")
    gateway.container("ticker", command=ticking)
    gateway.container("terminal", command=ticking, tty=True)

    def pids():
        return [each["pid"] for each in gateway.ok("tcr_info")["containers"]]

    before, first = pids(), gateway.daemon_pid()
    gateway.run(["kill", "-9", first])
    gateway.wait(lambda: gateway.daemon_pid() != first)
    assert "install the runtime" in gateway.ok("tcr_prune", _sent=gateway.newer_runtime())["actions"]
    assert json.loads(gateway.path("/run/tcr/tcrd.json").read_text())["runtime"].startswith("newer")
    assert pids() == before
    assert gateway.out("wget -qO- web", "ticker") == "one"

    gateway.run(["kill", "-9", gateway.inspect()["pid"]])
    gateway.until(status="running", restarts=1)
    for name in ("ticker", "terminal"):
        gateway.tcr("stop", name)
        ticks = gateway.tcr("logs", name).stdout.split()
        assert len(ticks) > 20
        assert ticks == [str(number + 1) for number in range(len(ticks))]


@pytest.mark.parametrize("copies", ["*.zip", "*.zip*"], ids=["one", "both"])
def test_a_damaged_runtime_is_replaced(gateway, copies):
    for archive in gateway.path("/var/lib/tcr/runtime").glob(copies):
        with zipfile.ZipFile(archive) as opened:
            place = next(each for each in opened.infolist() if each.filename.endswith("/transaction.pyc")).header_offset
        with archive.open("r+b") as file:
            file.seek(place + 100)
            file.write(bytes(4096))
    assert "install the runtime" in gateway.task("tcr_network", {"name": "app"})["actions"]
    assert "app" in gateway.tcr("network", "ls").stdout


def test_newer_records_and_protocols_are_refused(gateway):
    gateway.container()
    ask = (
        "import socket; s = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET); s.connect('/run/tcr/tcrd.sock');"
        "s.send(input().encode()); print(s.recv(999))"
    )
    assert "speaks protocol 1" in gateway.run(["python3", "-c", ask], input='{"version": 2, "do": "quit"}').stdout
    assert "error" in gateway.run(["python3", "-c", ask], input="[not json").stdout
    assert gateway.path("/run/tcr/tcrd.sock").stat().st_mode & 0o077 == 0
    record = gateway.path("/var/lib/tcr/records/containers/web.json")
    record.write_text(json.dumps({**json.loads(record.read_text()), "format": 2}))
    before = gateway.stored(times=True)
    assert "Upgrade the collection" in gateway.refused("tcr_container", name="web", state="absent")
    assert gateway.stored(times=True) == before


def test_a_crash_loop_backs_off_and_writes_nothing_to_flash(gateway):
    gateway.container(command="false", restart_policy="always")
    gateway.wait(lambda: gateway.inspect()["restarts"] >= 1)
    before = gateway.stored(times=True)
    gateway.wait(lambda: gateway.inspect()["restarts"] >= 4)
    status = json.loads(next(gateway.path("/run/tcr/containers").glob("*/status.json")).read_text())
    assert status["pause"] >= 0.8
    assert not gateway.container(command="false", restart_policy="always")["changed"]
    assert gateway.stored(times=True) == before


@pytest.mark.long
def test_500_cycles_leave_tcrd_flat_and_the_device_clean(gateway):
    def cycles(count):
        for _cycle in range(count):
            gateway.tcr("run", "-d", "--name", "web", "-p", "8080:80", "-p", "8080:80/udp", IMAGE)
            gateway.tcr("rm", "--force", "web")
        process = gateway.path(f"/proc/{gateway.daemon_pid()}")
        gateway.run(["sleep", "0.5"])  # tcrd has yet to notice that the last `tcr` has ended
        memory = int((process / "status").read_text().partition("RssAnon:")[2].split()[0])
        return (
            gateway.daemon_pid(),
            len(list((process / "fd").iterdir())),
            gateway.stored(),
            gateway.leftovers(),
            memory,
        )

    *early, early_kib = cycles(50)
    *late, late_kib = cycles(450)
    print(
        f"tcrd after 50 and 500 cycles: {early_kib} and {late_kib} KiB of its own, {early[1]} and {late[1]} descriptors"
    )
    assert late == early
    assert late_kib - early_kib < 256
    assert list(gateway.path("/run/tcr/containers").iterdir()) == []
