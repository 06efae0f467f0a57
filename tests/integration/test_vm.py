"""`isolation: vm`, under software emulation. A boot takes seconds, so the tests share one guest where they can."""

import pytest

from tests.integration.gateway import IMAGE, SERVER, script
from tests.integration.test_start_first import PROXY
from tests.integration.traffic import Traffic
from tests.lab.vm_kit import vm_kit

VM = {"isolation": "vm", "vm": {"kit": "tcr-vm-kit", "accel": "tcg"}}
# It is slow to stop, and writes as it does.
AS_IT_STOPS = "sleep 1; echo late | tee /data/late /disk/late > /late; exit 3"
LATE_WRITER = ["sh", "-c", f"trap '{AS_IT_STOPS}' TERM; httpd -p 80 -h /www; echo up; sleep 1000 & wait"]
WEB = {
    **VM,
    "command": LATE_WRITER,
    "ports": ["8080:80"],
    "network": "app",
    "env": {"TOKEN": "secret"},
    "files": [{"dest": "/etc/given", "content": "given ", "owner": "app", "mode": "0600"}],
    "secrets": {"key": "hidden "},
    "volumes": ["data:/data", "/srv/file:/etc/file:ro"],
    "mounts": [{"type": "disk", "source": "/srv/disk.img", "target": "/disk"}],
    "memory": "32m",
    "disk_limit": "16m",
    "healthcheck": {"test": "test -e /www/index.html", "interval": "1h"},
    "state": "healthy",
}


@pytest.fixture(scope="module")
def gateway(shared_gateway):
    gateway = shared_gateway
    gateway.put("/srv/file", "single")
    gateway.run(["mke2fs", "-q", "-t", "ext4", "/srv/disk.img", "4M"])
    gateway.ok("tcr_network", name="app", subnet6="fd00:8::/64")
    gateway.container("sibling", network="app")
    task = {**WEB, "name": "web", "image": IMAGE, "vm": {"kit": vm_kit(), "accel": "tcg"}}
    first = gateway.task("tcr_container", task, timeout=600)
    assert first.get("transferred_bytes"), first
    again = gateway.task("tcr_container", task)
    assert (again["changed"], again["container"]["pid"]) == (False, first["container"]["pid"])
    return gateway


def qemu_pid(gateway):
    return gateway.run(["pgrep", "-P", gateway.inspect()["pid"], "qemu"]).stdout.strip()


def test_it_serves_resolves_and_has_its_own_kernel(gateway):
    assert gateway.page() == "one"
    seen = gateway.out(
        "uname -r; wget -qO- sibling; echo; cat /etc/file; echo; echo $TOKEN; cat /sys/fs/cgroup/memory.max"
    )
    kernel, *rest = seen.split()
    assert kernel != gateway.run(["uname", "-r"]).stdout.strip()
    assert rest == ["one", "single", "secret", str(32 << 20)]
    assert gateway.out(f"wget -qO- web; wget -qO- [{gateway.inspect()['ip6']}]", "sibling") == "oneone"
    assert gateway.tcr("logs", "web").stdout == "up\n"


def test_it_has_its_files_and_secrets_and_is_paused_for_an_export(gateway, tmp_path):
    seen = gateway.out("cd /run/secrets; cat /etc/given key; stat -c '%a %U' /etc/given key; chmod 0 key || echo fixed")
    assert seen.split() == ["given", "hidden", "600", "app", "400", "root", "fixed"]
    assert gateway.task("tcr_volume", {"name": "data", "state": "exported", "dest": tmp_path / "data.tar"})["changed"]
    assert (gateway.page(), gateway.inspect()["restarts"]) == ("one", 0)


def test_exec_has_stdin_an_exit_code_and_a_deadline(gateway):
    result = gateway.module(
        "tcr_exec", container="web", argv=["sh", "-c", "id -un; cat; exit 4"], user="app", stdin="x" * 600_000
    )
    assert (result["rc"], result["stdout"]) == (4, "app\n" + "x" * 600_000)
    assert gateway.module("tcr_exec", container="web", argv=["sh", "-c", "(setsid sleep 555 &); sleep 555"], timeout=4)[
        "timed_out"
    ]
    gateway.wait(lambda: "sleep 555" not in gateway.out("ps -o args"))


def test_the_vmm_is_jailed(gateway):
    process = gateway.path(f"/proc/{qemu_pid(gateway)}")
    for each in (process, gateway.path(f"/proc/{gateway.inspect()['pid']}")):
        status = dict(line.split(":\t") for line in (each / "status").read_text().splitlines() if ":\t" in line)
        assert min(map(int, status["Uid"].split())) >= 1 << 30
        assert (status["Seccomp"], status["NoNewPrivs"], int(status["CapPrm"], 16)) == ("2", "1", 0)
    assert (process / "environ").read_bytes() == b""
    assert not any((process / "root" / name).exists() for name in ("srv/file", "var/lib/tcr", "run/tcr", "etc/ssh"))
    for kind in ("pid", "net", "mnt", "ipc", "uts"):
        assert (process / "ns" / kind).readlink() != gateway.path(f"/proc/1/ns/{kind}").readlink()
    limit = gateway.cgroup("memory") / ("memory.max" if gateway.cgroups == "v2" else "memory.limit_in_bytes")
    assert int(limit.read_text()) < 512 << 20
    assert "No space" in gateway.sh("cat /dev/zero > /filler; rm /filler").stderr


def test_what_is_written_as_it_stops_is_there_afterwards_and_it_boots_with_the_device(gateway):
    gateway.tcr("shutdown")
    assert (gateway.leftovers(), gateway.inspect()["exit_code"]) == ([], 3)
    assert gateway.path("/var/lib/tcr/volumes/data/late").read_text() == "late\n"
    gateway.reboot()
    gateway.tcr("boot")
    assert gateway.out("cat /late /disk/late").split() == ["late", "late"]


def test_a_hung_guest_is_restarted(gateway):
    gateway.run(["kill", "-STOP", qemu_pid(gateway)])
    gateway.until(timeout=240, restarts=1, health="healthy")
    assert gateway.page() == "one"
    assert "stopped answering" in gateway.tcr("logs", "web").stderr


def test_a_restore_passes_and_halts_once_the_stored_disk_is_changed(gateway):
    def snapshot(state):
        return gateway.module("tcr_snapshot", container="web", state=state)

    assert snapshot("present")["snapshot"]["runtime_state"] == "running"
    gateway.sh("echo dirty > /www/index.html")
    assert snapshot("restored")["verification"]["passed"]
    assert gateway.page() == "one"
    with next(gateway.path("/var/lib/tcr/containers").glob("*-web/snapshots/baseline/upper/disk.ext4")).open(
        "r+b"
    ) as disk:
        disk.write(b"!")
    assert snapshot("restored")["verification"]["divergence_action"] == "halt"
    assert gateway.inspect()["status"] == "stopped"
    gateway.tcr("rm", "web")


def test_a_bad_guest_is_rolled_back_and_a_job_gives_its_output(gateway):
    old = gateway.container("app", ports=["8081:80"], command=SERVER)["container"]
    result = gateway.module("tcr_container", name="app", image=IMAGE, command=["sh", "-c", "echo bad; exit 1"], **VM)
    assert (result["rolled_back"], result["log"], gateway.inspect("app")["id"]) == (True, "bad\n", old["id"])
    job = gateway.module(
        "tcr_container",
        name="job",
        image=IMAGE,
        command="tail /dev/zero",
        memory="16m",
        network="none",
        detach=False,
        **VM,
    )
    assert (job["rc"], job["container"]["oom_killed"]) == (137, True)


def test_what_a_vm_cannot_give_is_refused_by_name(gateway):
    assert "devices, tty" in gateway.container_refused("no", **VM, devices=["/dev/fuse"], tty=True)
    assert "needs KVM" in gateway.container_refused("no", isolation="vm", vm={"kit": "tcr-vm-kit"})
    assert "vm.kit is missing" in gateway.container_refused("no", isolation="vm")
    assert "not a guest kit" in gateway.container_refused("no", isolation="vm", vm={"kit": IMAGE, "accel": "tcg"})
    assert "without `isolation: vm`" in gateway.container_refused("no", vm={"accel": "tcg"})


@pytest.mark.long
def test_a_start_first_update_costs_no_request(gateway):
    def deploy(page):
        check = {"test": "wget -qO- 127.0.0.1", "interval": "1s", "timeout": "30s", "retries": 30}
        served = {"files": [{"dest": "/www/index.html", "content": page}], "ports": ["8090:80"], "healthcheck": check}
        gateway.container("first", **VM, **served, update_order="start-first", state="healthy")

    deploy("old")
    with Traffic(gateway.lab, gateway.address, 8090, pause=0.1) as traffic:
        deploy("new")
    assert traffic.seen() == ["old", "new"]
    gateway.tcr("rm", "-f", "first")


@pytest.mark.long
def test_going_back_restarts_only_the_dependants_that_have_met_the_successor(gateway):
    def deploy(page, smoke):
        check = {"test": "wget -qO- 127.0.0.1", "interval": "1s", "timeout": "30s", "retries": 30}
        first = {"update_order": "start-first"}
        guest = {"name": "guest", "files": [{"dest": "/www/index.html", "content": page}], "healthcheck": check}
        proxy = {"command": script(PROXY.replace(" web ", " guest ")), "depends_on": ["guest"], "min_uptime": 0.3}
        restarted = {**proxy, "name": "restarted", "ports": ["8091:80"], "restart": True}
        replaced = {**proxy, **first, "name": "replaced", "ports": ["8092:80"], "env": {"PAGE": page}}
        job = {"name": "smoke", "command": smoke, "depends_on": ["restarted", "replaced"], "state": "completed"}
        return gateway.stack({**guest, **VM, **first}, restarted, replaced, job)

    assert not deploy("old", "true").get("failed")
    before = gateway.inspect("replaced")["pid"]
    assert deploy("new", "false")["rolled_back"]
    assert (gateway.page(8091), gateway.page(8092), gateway.inspect("replaced")["pid"]) == ("old", "old", before)
    gateway.ok("tcr_stack", name="app", state="absent")
