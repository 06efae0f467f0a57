"""One container's trouble is its own: the others boot, and the operator can still stop and remove."""

import contextlib
import json
import re
import subprocess
from pathlib import Path

import pytest

from tests.integration.gateway import IMAGE, SLEEPER, fetch, script, serving_after, warnings_of

PORT = {"ports": ["8080:80"]}
NEVER_HEALTHY = {"healthcheck": {"test": "false", "interval": "1h"}, "healthy_wait_timeout": 0}
USE_UP_INODES = "mkdir -p /f; n=0; while true > /f/$((n += 1)); do :; done"
# It takes at once whatever is freed.
HOG = "trap exit TERM; n=0; while :; do true > /f$((n += 1)); cat /dev/zero >> /filler; done 2>&-"
PEAK_MEMORY = "import resource as r, subprocess; subprocess.run(['tcr', 'boot']); print(r.getrusage(-1).ru_maxrss)"


@contextlib.contextmanager
def hanging(gateway, kind, folder):
    argv = ["python3", Path(__file__).with_name("hanging_fuse.py"), kind, folder]
    with gateway.popen(argv, stdout=subprocess.PIPE) as server:
        try:
            assert server.stdout.readline() == b"mounted\n"
            yield server
        finally:
            server.kill()
    gateway.run(["umount", "--lazy", "--no-canonicalize", folder])


@contextlib.contextmanager
def in_background(gateway, module, **args):
    """Yields a function that waits for the task's result."""
    argv, env = gateway.module_command(module)
    with gateway.popen(argv, env=env, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as task:
        try:
            task.stdin.write(gateway.module_input(args))
            task.stdin.close()
            yield lambda: json.loads(task.stdout.read())
        finally:
            task.kill()


def is_at(gateway, doing):
    return doing in gateway.path("/run/tcr/lock").read_text()


def boot(gateway):
    gateway.reboot()
    return gateway.tcr("boot", check=False, timeout=60).stderr


def recovering(gateway):
    return gateway.run(["pgrep", "-f", "[)] recover$"], check=False).stdout.split()


@pytest.mark.parametrize("what", ["inodes", "blocks"])
def test_all_boot_on_a_disk_that_is_used_up_time_and_again(make_gateway, what):
    gateway = make_gateway(disk_mb=16)
    gateway.container(**PORT, volumes=["data:/data"])
    gateway.container("other", ports=["8081:80"], restart_policy="always")
    for _boot in range(2):
        gateway.fill(what)
        boot(gateway)
        assert gateway.page() == gateway.page(8081) == "one"


def test_with_no_room_at_all_a_root_is_read_only_until_a_task_finds_room(make_gateway):
    gateway = make_gateway(disk_mb=16)
    gateway.container(**PORT)
    gateway.sh("echo written > /www/index.html")
    for reserve in gateway.path("/var/lib/tcr").glob("reserve*"):
        reserve.unlink()
    gateway.fill("inodes")
    assert "web cannot write to its root" in boot(gateway)
    unchanged = gateway.container(**PORT)
    assert (gateway.page(), unchanged["changed"], "cannot write" in warnings_of(unchanged)) == ("written", False, True)
    gateway.run(["rm", "-r", "/var/lib/tcr/filler"])
    assert gateway.container(**PORT)["changed"]
    assert gateway.out("touch /new && cat /www/index.html") == "written"


@pytest.mark.parametrize(
    "flood", [USE_UP_INODES, "cat /dev/zero > /f; sync; cat /dev/zero >> /f"], ids=["inodes", "blocks"]
)
def test_a_release_that_fills_the_disk_goes_before_the_old_one_comes_back(make_gateway, flood):
    gateway = make_gateway(disk_mb=16)
    gateway.container(**PORT)
    result = gateway.module("tcr_container", name="web", image=IMAGE, command=script(f"{flood}; exit 1"), min_uptime=99)
    assert (result["rolled_back"], gateway.page()) == (True, "one")
    assert gateway.out("head -c 1000000 /dev/zero > /new && echo writable") == "writable"


def test_the_device_goes_on_trying_to_go_back(gateway):
    gateway.put("/srv/config/file", "")
    gateway.container(**PORT, mounts=[{"type": "bind", "source": "/srv/config", "target": "/config"}])
    vandal = {"command": script("mv /srv/config /srv/moved; exit 1"), "volumes": ["/srv:/srv"]}
    result = gateway.module("tcr_container", name="web", image=IMAGE, **vandal)
    assert (result["rolled_back"], "The device keeps trying" in result["msg"]) == (False, True)
    assert "waiting (mounts: /srv/config does not exist" in gateway.tcr("ps").stdout
    gateway.run(["mv", "/srv/moved", "/srv/config"])
    assert gateway.page() == "one"
    gateway.wait(lambda: not gateway.path("/run/tcr/waiting.json").exists())


def test_a_recovery_that_is_killed_is_run_again(gateway):
    gateway.container(**PORT)
    slow_to_stop = {"command": ["sleep", "1000"], "stop_timeout": 3, **NEVER_HEALTHY}
    with in_background(gateway, "tcr_container", name="web", image=IMAGE, **slow_to_stop):
        gateway.wait(lambda: is_at(gateway, "become healthy"))
    killed = set()
    for _attempt in range(2):
        gateway.wait(lambda: set(recovering(gateway)) - killed)
        killed.update(pids := recovering(gateway))
        gateway.run(["kill", "-9", *pids])
    assert gateway.page() == "one"


@pytest.mark.parametrize("damage", ["bytes", "cut", "gone", "spare"])
def test_a_damaged_runtime_boots_from_its_copy_and_is_mended(gateway, damage):
    gateway.container(**PORT, restart_policy="always")
    name = "/var/lib/tcr/runtime/" + gateway.path("/var/lib/tcr/runtime/current").readlink().name
    name += ".spare" * (damage == "spare")
    whole = gateway.path(name).read_bytes()
    half = len(whole) // 2
    gateway.put(
        name, whole[:half] + (b"" if damage == "cut" else bytes(len(whole) // 3) + whole[half + len(whole) // 3 :])
    )
    if damage == "gone":
        gateway.path(name).unlink()
    assert (boot(gateway), gateway.page(), gateway.path(name).read_bytes() == whole) == ("", "one", True)


@pytest.mark.parametrize(
    "written",
    [
        "yes a:x:5: | head -c 8000000 >> /etc/group",
        "yes a:x:5:5 | head -c 8000000 >> /etc/passwd",
        "seq 500000 | sed 's/.*/g:x:&:root/' >> /etc/group",
        "{ echo -n root:x:0:0::/; head -c 900000 /dev/zero | tr '\\0' a; } > /etc/passwd",
    ],
    ids=["group", "passwd", "memberships", "home"],
)
def test_boot_fits_in_60_mib_whatever_a_container_wrote(gateway, written):
    """The limit is the guarantee itself, and has nothing to do with this machine's speed."""
    gateway.container(**PORT)
    gateway.sh(written)
    gateway.reboot()
    assert int(gateway.run(["python3", "-c", PEAK_MEMORY]).stdout) <= 60 << 10
    assert gateway.page() == "one"


@pytest.mark.parametrize(
    "written", ["ln -sf passwd /etc/passwd", "rm /etc/group; mkfifo /etc/group", "rm -r /bin", "echo > /etc/passwd"]
)
def test_a_container_that_has_wrecked_itself_keeps_no_other_from_booting(gateway, written):
    gateway.container("a", user="app", command=SLEEPER, stop_timeout=0)
    gateway.tcr("exec", "--user", "0", "a", *script(written))
    gateway.container(**PORT)
    assert "Traceback" not in boot(gateway)
    assert gateway.page() == "one"
    gateway.tcr("rm", "--force", "a")


def test_only_those_that_need_a_mount_that_hangs_wait_for_it(gateway):
    needy = {"volumes": ["/mnt/nfs/data:/data"]}
    for name in ("a", "removed", "stopped"):
        gateway.container(name, **needy)
    gateway.container("dependant", depends_on=["a"], ports=["8081:80"])
    gateway.container(**PORT)
    gateway.reboot()
    with hanging(gateway, "silent", "/mnt/nfs") as server:
        assert "a: /mnt/nfs/data does not answer" in gateway.tcr("boot", check=False, timeout=60).stderr
        assert gateway.page() == "one"
        assert (gateway.inspect("a")["status"], gateway.inspect("dependant")["waiting"]) == (
            "stopped",
            "it waits for a",
        )
        gateway.tcr("rm", "--force", "removed", timeout=60)
        gateway.tcr("stop", "stopped", timeout=60)
        assert "does not answer" in gateway.container_refused(**PORT, **needy)
        assert gateway.page() == "one"
        server.kill()  # the mount now gives errors in place of silence
        server.wait()
        assert "dependant: it waits for a" in gateway.tcr("boot", check=False, timeout=60).stderr
    assert fetch(gateway.lab, gateway.address, 8081, timeout=90) == "one"
    assert [gateway.inspect(name)["status"] for name in ("a", "stopped")] == ["running", "stopped"]


def test_a_restart_that_hangs_on_a_mount_can_be_stopped(gateway):
    pid = gateway.container(volumes=["/mnt/nfs/data:/data"], restart_policy="always")["container"]["pid"]
    with hanging(gateway, "silent", "/mnt/nfs"):
        gateway.run(["kill", "-9", pid])
        gateway.wait(lambda: gateway.inspect()["restarts"] == 1)
        assert "web: it is stuck starting" in gateway.container_refused("b", depends_on=["web"], healthy_wait_timeout=1)
        assert gateway.tcr("stop", "web", timeout=60).stderr == ""
    gateway.tcr("start", "web")
    gateway.remove_everything()
    assert gateway.leftovers() == []


def test_a_container_that_cannot_be_killed_can_be_removed(gateway):
    with hanging(gateway, "greedy", "/mnt/nfs"):
        gateway.container(**PORT, volumes=["/mnt/nfs:/data"], command=script("exec ls /data/file"))
        assert "stuck in the kernel" in gateway.tcr("rm", "--force", "web", timeout=120).stderr
        gateway.container(**PORT)
        assert gateway.page() == "one"
    gateway.remove_everything()
    gateway.wait(lambda: gateway.leftovers() == [])


def test_a_path_whose_probe_cannot_be_killed_is_not_probed_again(gateway):
    gateway.container(**PORT, volumes=["/mnt/nfs/data:/data"])
    gateway.reboot()
    with hanging(gateway, "greedy", "/mnt/nfs"):
        for _attempt in range(3):
            assert "does not answer" in gateway.tcr("boot", check=False).stderr
        assert gateway.run(["pgrep", "-c", "--runstates", "D", "-f", "tcr"]).stdout == "1\n"
    assert fetch(gateway.lab, gateway.address, 8080, timeout=90) == "one"


def test_a_link_that_cannot_be_repaired_fails_no_task_for_another_container(gateway):
    gateway.container("vpn", capabilities=["NET_ADMIN"])
    gateway.container()
    gateway.sh("ip link del eth0; ip link add eth0 type bridge", "vpn")
    assert "Could not connect container vpn" in warnings_of(gateway.container(**PORT, env={"NEW": 1}, min_uptime=0))
    gateway.tcr("stop", "web")
    gateway.tcr("rm", "web")
    gateway.tcr("restart", "vpn")
    assert not gateway.container("vpn", capabilities=["NET_ADMIN"])["changed"]


def test_a_container_that_has_used_up_its_disk_limit_boots_and_can_clean_up(gateway):
    gateway.container(**PORT, disk_limit="4m")
    gateway.sh(USE_UP_INODES, check=False)
    assert (boot(gateway), gateway.page(), gateway.container(**PORT, disk_limit="4m")["changed"]) == ("", "one", False)
    assert gateway.out("rm -r /f && touch /new && echo writable") == "writable"


def test_a_record_that_has_gone_is_read_from_its_copy_unless_its_data_went_too(gateway):
    gateway.container(**PORT)
    gateway.sh("echo written > /www/index.html")
    gateway.container("removed")
    copy = gateway.path("/var/lib/tcr/records/containers/removed.json.copy").read_bytes()
    gateway.tcr("rm", "--force", "removed")
    gateway.put("/var/lib/tcr/records/containers/removed.json.copy", copy)
    for record in gateway.path("/var/lib/tcr/records").glob("*/*.json"):
        record.unlink()
    assert "web.json is damaged" in boot(gateway)
    assert (gateway.page(), gateway.names()) == ("written", ["web"])
    gateway.tcr("rm", "--force", "web")
    assert gateway.names() == []


def test_a_rollback_that_a_full_run_holds_up_blocks_no_removal_and_is_finished_afterwards(gateway):
    gateway.run(["mount", "-o", "remount,size=8m", "/run"])
    gateway.container(**PORT)
    gateway.container("other")
    hog = "trap exit TERM; until [ -e /r/go ]; do sleep 0.1; done; while :; do cat /dev/zero >> /r/f; done 2>&-"
    gateway.container("hog", command=script(hog), volumes=["/run/hog:/r"])
    new = {"command": script("touch /r/go; sleep 2; exit 1"), "volumes": ["/run/hog:/r"], "min_uptime": 9}
    assert gateway.module("tcr_container", name="web", image=IMAGE, **PORT, **new)["failed"]
    gateway.tcr("stop", "other", timeout=60)
    gateway.tcr("rm", "--force", "hog", timeout=60)
    gateway.path("/run/hog/f").unlink()
    assert (fetch(gateway.lab, gateway.address, 8080, timeout=90), gateway.inspect("other")["pid"]) == ("one", None)


def test_a_dependency_that_is_late_holds_up_only_its_own_dependants(gateway):
    gateway.put("/run/uplink/up", "")
    modem = {"name": "a-modem", "volumes": ["/run/uplink:/uplink"], "healthcheck": {"test": "test -e /uplink/up"}}
    gateway.stack(modem, {"name": "b-uploader", "depends_on": ["a-modem"], "min_uptime": 0}, name="cloud")
    db = {"name": "db", "command": serving_after("sleep 1"), "healthcheck": {"test": "wget -qO- 127.0.0.1"}}
    gateway.stack(db, {"name": "web", **PORT, "depends_on": ["db"], "command": serving_after("wget -qO- db || exit")})
    assert "b-uploader: it waits for a-modem" in boot(gateway)
    assert (gateway.page(), gateway.inspect("b-uploader")["pid"]) == ("one", None)
    gateway.put("/run/uplink/up", "")
    gateway.until("b-uploader", status="running")


@pytest.mark.parametrize("record", ["containers/web", "networks/tcr_default", "images/*"])
@pytest.mark.parametrize("damage", [('"name"', '"nbme"'), ('"format": 1', '"format": 3')], ids=["name", "format"])
def test_service_goes_on_with_a_damaged_record(gateway, record, damage):
    before = gateway.container(**PORT)["container"]

    def spoil():
        (file,) = gateway.path("/var/lib/tcr/records").glob(f"{record}.json")
        file.write_text(file.read_text().replace(*damage, 1))

    spoil()
    assert "is damaged" in warnings_of(gateway.container("unrelated"))
    assert (gateway.page(), gateway.inspect()["pid"]) == ("one", before["pid"])
    assert gateway.ok("tcr_info")["device"]["damaged_records"] == []
    spoil()
    assert "is damaged" in boot(gateway)
    assert (gateway.page(), len(gateway.ok("tcr_info")["device"]["damaged_records"])) == ("one", 1)


def test_stop_removal_and_shutdown_work_while_a_container_keeps_the_disk_full(make_gateway):
    gateway = make_gateway(disk_mb=16)
    names = [f"c{number}" for number in range(3)]
    for name in names:
        gateway.container(name, ports=[f"808{name[1]}:80"], restart_policy="always")
    gateway.stack({"name": "s1", "min_uptime": 0}, {"name": "s2", "min_uptime": 0})
    gateway.container("hog", command=script(HOG))
    for reserve in gateway.path("/var/lib/tcr").glob("reserve*"):
        reserve.unlink()
    gateway.wait(lambda: gateway.ok("tcr_info")["device"]["free_bytes"] < 1 << 16)
    gateway.tcr("stop", "c0", "c1")
    gateway.tcr("rm", "--force", "c2")
    assert not gateway.stack({"name": "s1", "state": "stopped"}, {"name": "s2", "state": "stopped"}).get("failed")
    gateway.tcr("shutdown")
    boot(gateway)
    found = {each["name"]: each["status"] for each in gateway.ok("tcr_info")["containers"]}
    assert found == {**dict.fromkeys(["c0", "c1", "s1", "s2"], "stopped"), "hog": "running"}


def test_a_stop_does_not_wait_for_a_newer_runtime_to_fit(make_gateway):
    gateway = make_gateway(disk_mb=16)
    gateway.container()
    gateway.fill("blocks")
    result = gateway.ok("tcr_container", name="web", state="stopped", _sent=gateway.newer_runtime())
    assert (result["container"]["status"], "Could not install the runtime" in warnings_of(result)) == ("stopped", True)
    assert "web" in gateway.tcr("ps").stdout


def test_no_container_can_fill_run(gateway):
    gateway.run(["mount", "-o", "remount,size=8m", "/run"])
    chatty = {"log_driver": "memory", "log_options": {"max-size": "100m"}}
    gateway.container("a", command=serving_after("yes | head -c 30000000; echo last words"), **chatty)
    assert "No space" in gateway.sh("cat /dev/zero >> /etc/hosts", "a", check=False).stderr
    gateway.wait(lambda: gateway.tcr("logs", "--tail", "1", "a").stdout == "last words\n")
    gateway.container(**PORT)
    assert gateway.page() == "one"


def test_stop_removal_and_shutdown_work_while_run_is_kept_full(gateway):
    gateway.run(["mount", "-o", "remount,size=8m", "/run"])
    for number in range(3):
        gateway.container(f"c{number}", ports=[f"808{number}:80"], restart_policy="always")
    gateway.container(
        "hog", command=script("trap exit TERM; while :; do cat /dev/zero >> /r/f; done 2>&-"), volumes=["/run/hog:/r"]
    )
    gateway.wait(lambda: gateway.run(["stat", "-fc%a", "/run"]).stdout == "0\n")
    gateway.tcr("stop", "c0", timeout=60)
    gateway.tcr("rm", "--force", "c1", timeout=60)
    assert (gateway.names(), gateway.inspect("c0")["status"], gateway.page(8082)) == (
        ["c0", "c2", "hog"],
        "stopped",
        "one",
    )
    gateway.tcr("shutdown", timeout=60)
    assert gateway.leftovers() == []


def test_whoever_waits_for_an_update_says_so_and_a_shutdown_ends_it(lab, gateway, tmp_path):
    gateway.container(**PORT)
    gateway.container("other")
    holder = r"waiting for the task tcr_container web \(pid \d+\).* waiting for container web to become healthy"
    waiters = {
        gateway: ["tcr", "stop", "other"],
        lab: ["ansible", gateway.name, "-m", "tcr_container", "-a", "name=other"],
    }
    with contextlib.ExitStack() as stack:
        result = stack.enter_context(in_background(gateway, "tcr_container", name="web", image=IMAGE, **NEVER_HEALTHY))
        gateway.wait(lambda: is_at(gateway, "become healthy"))
        said, processes = tmp_path / "said", []
        for place, argv in waiters.items():
            processes.append(
                place.popen(
                    argv,
                    stdin=subprocess.DEVNULL,
                    stderr=stack.enter_context(said.open("a")),
                    stdout=subprocess.DEVNULL,
                )
            )
        gateway.wait(lambda: len(re.findall(holder, said.read_text())) == 2, timeout=60)
        assert "under way, by the task tcr_container web" in gateway.tcr("ps").stderr
        gateway.tcr("shutdown", timeout=60)
        assert "shutting down" in result()["msg"]
        assert [process.wait(60) for process in processes] == [0, 2]
    boot(gateway)
    assert (gateway.page(), gateway.inspect("other")["status"]) == ("one", "stopped")


def test_a_shutdown_ends_a_change_that_does_not_give_way(gateway):
    gateway.container()
    with in_background(gateway, "tcr_container", name="web", image=IMAGE, **NEVER_HEALTHY):
        gateway.wait(lambda: is_at(gateway, "become healthy"))
        gateway.run(["kill", "-STOP", json.loads(gateway.path("/run/tcr/lock").read_text())["process"][0]])
        assert "waiting for the task tcr_container web" in gateway.tcr("shutdown", timeout=60).stderr
    assert gateway.leftovers() == []


@pytest.mark.parametrize("options", [{}, {"network": "none"}, {"security_profile": "maximum"}], ids=str)
def test_each_run_gets_a_fresh_network_namespace(gateway, options):
    """What one run sends on its loopback, the next must not find counted."""
    first = "grep -qx 0 /sys/class/net/lo/statistics/tx_packets && wget -qO- 127.0.0.1:1 2>&1 | grep -q refused"
    task = {"command": serving_after(f"{first} || exit 9"), "restart_policy": "always", **options}
    ports = {} if "network" in options else PORT
    pid = gateway.container(**task, **ports, min_uptime=0.5)["container"]["pid"]
    gateway.run(["kill", "-9", pid])
    gateway.until(status="running", restarts=1)
    assert not gateway.container(**task, **ports)["changed"]
    assert not ports or gateway.page() == "one"
    assert gateway.container(restart=True)["container"]["restarts"] == 0


def test_a_link_that_a_crashed_run_made_is_gone_for_the_next(gateway):
    vpn = serving_after("ip link add vpn0 type bridge || exit 9")
    pid = gateway.container(**PORT, command=vpn, capabilities=["NET_ADMIN"], restart_policy="always", min_uptime=0.5)
    gateway.run(["kill", "-9", pid["container"]["pid"]])
    gateway.until(status="running", restarts=1)
    assert gateway.page() == "one"


def test_probes_that_time_out_leave_no_zombies_or_a_warning(gateway):
    def run_with(test):
        check = {"test": f"echo >> /probes; {test}", "timeout": "100ms", "interval": "100ms"}
        gateway.container(command=["sleep", "1000"], stop_timeout=0, healthcheck=check, rollback=False)
        gateway.wait(lambda: gateway.out("cat /probes | wc -l") not in "0123")
        assert gateway.inspect()["health"] != "healthy"

    run_with("sleep 555; exit 0")
    assert (gateway.out("ps -o stat,ppid | grep -c '^Z  *1$' || true"), warnings_of(gateway.ok("tcr_info"))) == (
        "0",
        "[]",
    )
    run_with("(sleep 555 &); sleep 555")
    assert "`init: true`" in warnings_of(gateway.ok("tcr_info"))


def test_containers_do_not_inherit_tcrd_s_oom_score(gateway):
    """Lowering a score takes a capability that the lab may lack, so molecule's virtual machine tests that."""
    gateway.container("first")
    gateway.path(f"/proc/{gateway.daemon_pid()}/oom_score_adj").write_text("300")
    gateway.container(healthcheck={"test": "grep -qx 0 /proc/self/oom_score_adj", "interval": "100ms"}, state="healthy")
    assert gateway.out("cat /proc/1/oom_score_adj") == "0"
