"""What a container does beyond its single options: its life, mounts, logs, secrets and commands run inside it."""

import hashlib
import json
import socket

import pytest

from tests.integration.gateway import IMAGE, SLEEPER
from tests.lab.images import Entry


@pytest.fixture
def gateway(shared_gateway):
    yield shared_gateway
    shared_gateway.tcr("rm", "--force", "--volumes", *shared_gateway.names(), check=False)


def test_states(gateway):
    def bring(state, **args):
        result = gateway.ok("tcr_container", name="web", state=state, **args)
        return result["changed"], result["container"]["status"]

    assert "does not exist" in gateway.refused("tcr_container", name="web")
    assert gateway.container(state="present")["container"]["status"] == "created"
    assert bring("stopped") == (False, "created")
    assert bring("started", check=True) == bring("started") == (True, "running")
    assert bring("present") == bring("healthy") == (False, "running")
    first = gateway.inspect()
    gateway.sh("touch /kept")
    assert bring("started", restart=True) == (True, "running")
    assert (gateway.inspect()["pid"] != first["pid"], gateway.out("ls /kept")) == (True, "/kept")
    bring("started", recreate=True, min_uptime=0)
    assert (gateway.inspect()["ip"], gateway.sh("ls /kept", check=False).returncode) == (first["ip"], 1)
    assert "Did you mean restart_policy?" in gateway.container_refused(restart_polcy="always")
    assert "Did you mean web?" in gateway.refused("tcr_container", name="wbe")
    assert "without `image`" in gateway.refused("tcr_container", name="web", memory="64m")
    assert bring("stopped", force_kill=True) == (True, "stopped")
    assert gateway.inspect()["exit_code"] == 137


def test_a_foreground_job_gives_its_streams_and_code(gateway):
    job = {"command": ["sh", "-c", "echo out; echo err >&2; exit 3"], "detach": False, "image": IMAGE, "name": "job"}
    for _run in range(2):
        result = gateway.module("tcr_container", **job, log_driver="none")
        assert [result[key] for key in ("failed", "changed", "rc", "stdout", "stderr")] == [
            True,
            True,
            3,
            "out\n",
            "err\n",
        ]
    assert gateway.inspect("job")["exit_code"] == 3
    assert (
        len(gateway.container("job", command="head -c 3000000 /dev/zero", detach=False, cleanup=True)["stdout"])
        == 3_000_000
    )
    assert gateway.names() == []


def test_the_image_s_user_signal_volumes_and_health_check_count(gateway, make_image):
    config = {
        "User": "app",
        "StopSignal": "SIGRTMIN+3",
        "Volumes": {"/home/app": {}, "/proc": {}, "/sys/fs/cgroup": {}},
        "WorkingDir": "/home/app",
        "Healthcheck": {"Test": ["CMD-SHELL", "test -e seed"], "Interval": 10**8},
        "Entrypoint": ["sh", "-c", "trap 'sleep 1; exit 9' 37; echo $0; sleep 1000 & wait"],
        "Cmd": ["inherited"],
    }
    gateway.load(
        make_image(files={"home/app/seed": "x", "home/app": Entry(uid=1000, gid=1000)}, config=config), "full:1"
    )
    assert gateway.container(image="full:1", state="healthy")["container"]["health"] == "healthy"
    assert gateway.out("id -un; touch made; test -e /proc/1/stat && find /sys/fs/cgroup | grep -q /pids.max") == "app"
    gateway.container(image="full:1", command=[])
    assert gateway.out("ls") == "made\nseed"
    gateway.tcr("stop", "web")
    assert (gateway.inspect()["exit_code"], gateway.tcr("logs", "web").stdout) == (9, "sh\n")
    assert "'inherited' was not found" in gateway.container_refused(image="full:1", entrypoint=[])
    assert "no user 'nemo'" in gateway.container_refused(user="nemo")


def test_the_root_has_the_image_s_mode_whatever_the_umask(gateway):
    argv = ["sh", "-c", 'umask 077; exec "$@"', "sh", "tcr", "run", "--rm", "-u", "app", IMAGE, "sh", "-c"]
    done = gateway.run([*argv, "stat -c %a:%u / > /dev/stdout; cat /etc/hostname > /dev/null; umask"])
    assert done.stdout == "755:0\n0022\n"
    assert gateway.path("/dev/null").stat().st_uid == 0


def test_a_named_volume_is_filled_once_and_outlives_its_container(gateway, image_two):
    gateway.container(volumes=["pages:/www", "blank:/etc/blank", "uncopied:/home:nocopy"])
    assert gateway.out("cat /www/index.html; ls /home; echo mine > /www/index.html") == "one"
    gateway.ok("tcr_container", name="web", state="absent", keep_volumes=False)
    gateway.load(image_two, "web:2")
    gateway.container(image="web:2", mounts=[{"source": "pages", "target": "/www"}])
    assert gateway.out("cat /www/index.html") == "mine"
    assert not gateway.container(image="web:2", volumes=["pages:/www"])["changed"]


@pytest.mark.parametrize("kind", ["bind", "volume", "tmpfs", "disk"])
def test_every_kind_of_mount_takes_every_flag(gateway, kind):
    gateway.put("/srv/folder/file", "x")
    gateway.run(["mke2fs", "-qF", "-t", "ext4", "/srv/flags.img", "2M"])
    source = {"bind": "/srv/folder", "volume": "flags", "disk": "/srv/flags.img"}.get(kind)
    for chosen in (True, False):
        flags = dict.fromkeys(("read_only", "noexec", "nosuid", "nodev"), chosen)
        gateway.container(mounts=[{"type": kind, "source": source, "target": "/m", **flags}], min_uptime=0)
        options = set(gateway.out("awk '$2 == \"/m\" {print $4}' /proc/mounts").split(","))
        assert options & {"ro", "noexec", "nosuid", "nodev"} == (
            {"ro", "noexec", "nosuid", "nodev"} if chosen else set()
        )


def test_odd_paths_single_files_and_disks_in_use(gateway):
    odd = gateway.put("/srv/a b,c:d$(x)/file", "text")
    gateway.run(["mke2fs", "-qF", "-t", "ext4", "/srv/one.img", "2M"])
    disk = {"type": "disk", "source": "/srv/one.img", "target": "/disk"}
    gateway.container(mounts=[{"type": "bind", "source": odd, "target": "/etc/new, odd"}, disk])
    assert gateway.out("cat '/etc/new, odd'") == "text"
    assert "in use" in gateway.container_refused("second", mounts=[disk])
    assert "no known filesystem" in gateway.container_refused("second", mounts=[{**disk, "source": odd}])
    assert "does not exist" in gateway.container_refused("second", mounts=[{**disk, "source": "/srv/none"}])


def test_a_replugged_adapter_is_picked_up(gateway):
    link = gateway.path("/dev/adapter")
    link.symlink_to("fuse")
    gateway.container(devices=["/dev/adapter"])
    link.unlink()
    assert not gateway.container(devices=["/dev/adapter"])["changed"]
    link.symlink_to("net/tun")
    assert gateway.container(devices=["/dev/adapter"])["changed"]
    assert gateway.out("stat -c %t:%T /dev/adapter") == "a:c8"
    assert "not a device node" in gateway.container_refused(devices=["/dev/unplugged"])


@pytest.mark.parametrize("cgroups", ["v1", pytest.param("hybrid", marks=pytest.mark.cgroup_v1)])
def test_running_out_of_memory_is_reported_as_such(make_gateway, cgroups):
    gateway = make_gateway(cgroups=cgroups)
    hog = {"command": ["tail", "/dev/zero"], "memory": "8m", "memory_swap": "8m"}
    assert "out of memory" in gateway.container_refused(**hog, detach=False)
    assert gateway.inspect()["oom_killed"]


@pytest.mark.cgroup_v1
def test_a_limit_that_the_kernel_cannot_enforce_is_an_error_only_when_asked_for(make_gateway):
    gateway = make_gateway()
    gateway.run(["umount", "/sys/fs/cgroup/memory"])
    assert "cgroup_enable=memory" in gateway.container_refused(memory="64m")
    assert "cgroup_enable=memory" in gateway.tcr("doctor").stdout


@pytest.mark.parametrize("flood", ["yes | head -c 50000000", "head -c 50000000 /dev/zero"])
def test_a_flood_of_output_stays_under_the_cap(gateway, flood):
    gateway.container(command=["sh", "-c", f"{flood}; echo; echo last"])
    gateway.until(status="stopped")
    assert sum(log.stat().st_size for log in gateway.path("/var/lib/tcr/containers").glob("*-web/log*")) <= 1 << 20
    assert gateway.tcr("logs", "--tail", "1", "web").stdout == "last\n"


def test_env_values_stay_out_of_results_syslog_and_readable_files(gateway):
    gateway.put("/srv/app.env", "FROM_FILE=hunter2\r\n".encode("utf-16"))
    task = {"name": "web", "image": IMAGE, "env": {"TOKEN": "hunter1"}, "env_file": "/srv/app.env", "min_uptime": 0}
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as syslog:
        syslog.bind(str(gateway.path("/dev/log")))
        gateway.task("ansible.builtin.ping", {"data": "audible"})
        results = [gateway.task("tcr_container", task, diff=True, verbosity=3)]
        syslog.setblocking(False)
        assert b"audible" in syslog.recv(9999)
        with pytest.raises(BlockingIOError):
            syslog.recv(9999)
    gateway.path("/dev/log").unlink()
    assert gateway.out("echo $TOKEN $FROM_FILE") == "hunter1 hunter2"
    gateway.put("/srv/app.env", "# the same\n\nFROM_FILE=hunter2")
    assert not gateway.ok("tcr_container", **task)["changed"]
    gateway.put("/srv/app.env", "FROM_FILE=hunter3")
    results += [
        gateway.ok("tcr_container", **task),
        gateway.module("tcr_container", **task, links=["db"]),
        gateway.ok("tcr_info"),
    ]
    assert results[1]["diff"]["after"]["env"] == {"FROM_FILE": "(hidden, changed)", "TOKEN": "(hidden)"}
    assert "links" in results[2]["msg"]
    assert "hunter" not in json.dumps(results) + gateway.tcr("inspect", "web").stdout
    holders = gateway.run(
        ["grep", "-rl", "--exclude-dir=rootfs", "-Dskip", "hunter", "/var/lib/tcr", "/run/tcr/containers"]
    ).stdout
    assert {gateway.path(name).stat().st_mode & 0o777 for name in holders.split()} == {0o600}


def test_exec(gateway):
    gateway.container(command=SLEEPER, env={"OWN": "1"})
    script = "echo $OWN $MORE $HOME $PWD $(id -u); cat; echo é >&2"
    result = gateway.ok(
        "tcr_exec", container="web", argv=["sh", "-c", script], env={"MORE": 2}, user="app", chdir="/www", stdin="in"
    )
    assert (result["stdout"], result["stderr"]) == ("1 2 /home/app /www 1000\nin", "é\n")
    evidence = [result["image_digest"], ["sh", "-c", script], 0, result["stdout"], result["stderr"]]
    assert result["evidence_hash"] == hashlib.sha256(json.dumps(evidence).encode()).hexdigest()
    assert gateway.module("tcr_exec", container="web", command="sh -c 'exit 4'")["rc"] == 4
    assert gateway.module("tcr_exec", container="web", command="nope")["rc"] == 127
    assert gateway.sh("exit 255", check=False).returncode == 255
    assert gateway.ok("tcr_exec", container="web", command="touch /checked", check=True)["skipped"]
    assert gateway.ok("tcr_exec", container="web", command="wc -c", stdin="x" * 1_000_000)["stdout"] == "1000000\n"
    gateway.ok("tcr_exec", container="web", command="sleep 777", detach=True)

    escaping = "(setsid sleep 555 &); trap '' TERM; echo begun; sleep 555"
    late = gateway.module("tcr_exec", container="web", argv=["sh", "-c", escaping], timeout=1)
    assert (late["failed"], late["timed_out"], late["stdout"]) == (True, True, "begun\n")
    processes = gateway.out("ps -o args; ls /")
    assert ("sleep 777" in processes, "sleep 555" in processes, "checked" in processes) == (True, False, False)


def test_a_health_check_that_hangs_is_ended_and_reported(gateway):
    check = {"test": "echo stuck; sleep 555", "timeout": "200ms", "interval": "100ms", "retries": 1}
    message = gateway.container_refused(healthcheck=check, state="healthy")
    assert "stuck" in message
    assert "timed out" in message
    assert int(gateway.out("ps -o args | grep -c '^sleep 555' || true")) <= 1


def test_a_container_that_has_ended_frees_its_ports_and_names(gateway):
    gateway.container("job", command="true", ports=["8080:80"], aliases=["api"])
    gateway.wait(lambda: "8080" not in gateway.run(["nft", "list", "ruleset"]).stdout)
    assert not gateway.ok("tcr_container", name="job", state="stopped")["changed"]
    web = gateway.container(aliases=["api"])["container"]
    assert gateway.out("nslookup -type=a api | awk '/^Address: / {print $2}'") == web["ip"]
    assert gateway.inspect("job")["exit_code"] == 0


def test_a_check_that_is_due_in_a_month_does_not_upset_tcrd(gateway):
    daemon = (
        gateway.container(healthcheck={"test": "true", "interval": "720h"}, state="healthy") and gateway.daemon_pid()
    )
    assert (gateway.out("wget -qO- web"), gateway.daemon_pid()) == ("one", daemon)


def test_check_mode_allows_for_a_file_that_an_earlier_task_would_copy(gateway):
    assert gateway.container(env_file="/etc/not-yet.env", check=True)["changed"]
    assert "not-yet.env cannot be read" in gateway.container_refused(env_file="/etc/not-yet.env")


def test_read_only_holds_for_what_is_mounted_below(gateway):
    gateway.run(["sh", "-c", "mkdir -p /srv/top/sub && mount -t tmpfs sub /srv/top/sub"])
    gateway.container(volumes=["/srv/top:/top:ro"], network=["none"])
    assert "Read-only" in gateway.sh("touch /top/sub/file", check=False).stderr
