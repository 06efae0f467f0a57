"""The lab keeps its promises: other tests are only as good as these."""

import json
import os
import select
import signal
import socket
import subprocess
import sys
import tarfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.lab import CHECKOUT, CommandFailed, Lab, loops, wait_until
from tests.lab.cgroups import Cgroup
from tests.lab.commands import PATIENCE
from tests.lab.images import busybox_layout, layer_tar
from tests.lab.ownership import hand_back_caches
from tests.lab.registry import Registry

ATTACH_LOOP = ["sh", "-ec", "cd /var/lib/tcr; truncate -s 1M $0; losetup -f $0; rm $0"]
LAYOUTS = [pytest.param(name, marks=pytest.mark.cgroup_v1) for name in ("v1", "hybrid")]
LAYOUTS += ["v2"] if Cgroup.own().only_v2 else []


def has_loop(name):
    return any(name in path for path in loops.attached().values())


def is_running(pid):
    try:
        return "State:\tZ" not in Path(f"/proc/{pid}/status").read_text()
    except OSError:
        return False


def lab_command(*words):
    argv = [sys.executable, "-m", "tests.lab", *map(str, words)]
    return subprocess.run(argv, cwd=CHECKOUT, capture_output=True, text=True, timeout=120 * PATIENCE)


@pytest.mark.quick
def test_the_lan_is_closed_and_carries_both_families(lab, device):
    neighbour = lab.add_host("neighbour")
    for address in (device.address, device.address6):
        with neighbour.inside(), socket.create_connection((address, 22), timeout=5) as connection:
            assert connection.recv(4) == b"SSH-"
    neighbour.remove()
    for family in ("-4", "-6"):
        assert "default" not in lab.run(["ip", family, "route"]).stdout
    assert "lan" not in [name for _, name in socket.if_nameindex()]
    assert f"default via {lab.address} " in device.run(["ip", "route"]).stdout
    assert device.run(["cat", "/proc/sys/net/ipv4/ip_forward"]).stdout == "0\n"


@pytest.mark.quick
def test_a_device_is_bare(device):
    assert device.run(["python3", "-c", "import pyroute2"], check=False).returncode == 1
    assert device.run(["sh", "-c", "command -v systemctl || ls /run/systemd"], check=False).stdout == ""
    assert device.run(["hostname"]).stdout == f"{device.name}\n"
    assert device.path(CHECKOUT / "galaxy.yml").exists()
    assert device.leftovers() == []


def test_init_reaps_orphans(device):
    orphan = device.run(["sh", "-c", "sleep 0.1 >/dev/null 2>&1 & echo $!"]).stdout.strip()
    assert wait_until(lambda: not device.path(f"/proc/{orphan}").exists(), timeout=5)


def test_a_power_cut_keeps_only_the_disks(make_device):
    device = make_device(disk_mb=8)
    for path in ("/etc/mark", "/var/lib/tcr/mark", "/run/mark", "/tmp/mark"):
        device.path(path).write_text("x")
    sleeper = device.popen(["sleep", "100"])
    counted = device.link_bytes()
    device.reboot()
    assert sleeper.returncode == -signal.SIGKILL
    assert [top for top in ("etc", "var/lib/tcr", "run", "tmp") if device.path(f"{top}/mark").exists()] == [
        "etc",
        "var/lib/tcr",
    ]
    assert device.link_bytes() >= counted
    with pytest.raises(CommandFailed, match="No space left"):
        device.run(["dd", "if=/dev/zero", "of=/var/lib/tcr/big", "bs=1M", "count=9"])


def test_busybox_init_runs_the_scripts(make_device):
    device = make_device(init="busybox")
    script = device.path("/etc/init.d/S90mark")
    script.write_text('#!/bin/sh\necho "$1" >> /etc/marks\n')
    script.chmod(0o755)
    device.reboot()
    device.reboot(clean=True)
    assert device.path("/etc/marks").read_text().split() == ["start", "stop", "start"]


def test_a_second_link_comes_back_after_a_reboot(lab, device):
    behind = lab.add_host("behind", link_to=device)
    device.reboot()
    for address in (behind.gateway, behind.gateway6):
        with behind.inside(), socket.create_connection((address, 22), timeout=5) as connection:
            assert connection.recv(4) == b"SSH-"
    device.remove()
    assert "behind" not in lab.members


@pytest.mark.parametrize("cgroups", LAYOUTS)
def test_crun_enforces_limits(make_device, cgroups):
    device = make_device() if cgroups == "v2" else make_device(cgroups=cgroups)
    assert device.path("/sys/fs/cgroup/cgroup.procs").exists() == (cgroups == "v2")
    assert device.path("/sys/fs/cgroup/unified/cgroup.procs").exists() == (cgroups == "hybrid")
    device.path("/tmp/rootfs").mkdir()
    device.path("/tmp/rootfs/busybox").write_bytes(Path("/bin/busybox").read_bytes())
    device.path("/tmp/rootfs/busybox").chmod(0o755)
    cpu = str(max(os.sched_getaffinity(0)))
    settings = "cpu.max cpuset.cpus" if cgroups == "v2" else "cpu/cpu.cfs_quota_us cpuset/cpuset.cpus"
    script = f"""
        cd /sys/fs/cgroup; /busybox cut -d' ' -f1 {settings}
        /busybox dd if=/dev/zero of=/dev/null bs=64M count=1; echo $?
        for i in 1 2 3 4 5 6 7 8; do /busybox sleep 100 & done
    """
    config = {
        "ociVersion": "1.0.0",
        "root": {"path": "rootfs"},
        "process": {"args": ["/busybox", "sh", "-c", script], "cwd": "/", "user": {"uid": 0, "gid": 0}},
        "mounts": [
            {"destination": "/dev", "type": "tmpfs", "source": "tmpfs"},
            {"destination": "/proc", "type": "proc", "source": "proc"},
            {"destination": "/sys/fs/cgroup", "type": "cgroup", "source": "cgroup"},
        ],
        "linux": {
            "namespaces": [{"type": "pid"}, {"type": "mount"}, *([{"type": "cgroup"}] if cgroups == "v2" else [])],
            "cgroupsPath": "/tcr-x",
            "resources": {
                "memory": {"limit": 32 << 20, "swap": 32 << 20},
                "cpu": {"quota": 50000, "period": 100000, "cpus": cpu},
                "pids": {"limit": 5},
            },
        },
    }
    device.path("/tmp/config.json").write_text(json.dumps(config))
    # crun 1.8 refuses a hybrid layout, so the unified mount is hidden from it.
    hide = "umount /sys/fs/cgroup/unified 2>/dev/null; exec crun run x"
    done = device.run(["unshare", "--mount", "sh", "-c", hide], cwd="/tmp", check=False)
    assert done.stdout.split() == ["50000", cpu, "137"], done.stderr
    assert "can't fork" in done.stderr
    assert device.leftovers() == []


def test_a_device_can_limit_its_disk(make_device):
    device = make_device(disk_mb=8)
    disk = device.run(["mountpoint", "--fs-devno", "/var/lib/tcr"]).stdout.strip()
    if device.cgroups == "v2":
        device.path("/sys/fs/cgroup/cgroup.subtree_control").write_text("+io")
        setting, limit = device.path("/sys/fs/cgroup/slow/io.max"), f"{disk} rbps=1000000"
    else:
        setting, limit = device.path("/sys/fs/cgroup/blkio/slow/blkio.throttle.read_bps_device"), f"{disk} 1000000"
    setting.parent.mkdir()
    setting.write_text(limit)
    assert setting.read_text().startswith(limit)


def test_leftovers_are_found_on_their_own_device_and_end_with_the_power(make_device):
    device, other = make_device(), make_device()
    name = f"backing-{os.getpid()}"
    device.run([*ATTACH_LOOP, name])
    device.run(["mount", "--mkdir", "-t", "tmpfs", "none", "/run/tcr/x"])
    device.run(["ip", "link", "add", "tcr0", "type", "bridge"])
    device.run(["nft", "add", "table", "inet", "tcr"])
    if device.cgroups == "v2":
        group, switch, frozen = "/sys/fs/cgroup/tcr-x", "cgroup.freeze", "1"
    else:
        group, switch, frozen = "/sys/fs/cgroup/freezer/tcr-x", "freezer.state", "FROZEN"
    device.path(group).mkdir()
    sleeper = device.popen(["sh", "-c", 'echo 0 > "$0/cgroup.procs"; exec sleep 100', group])
    wait_until(device.path(f"{group}/cgroup.procs").read_text)
    device.path(f"{group}/{switch}").write_text(frozen)
    assert [line.split()[0] for line in device.leftovers()] == ["mount", "loop", "link", "table", "cgroup"]
    assert other.leftovers() == []
    device.reboot()
    assert sleeper.returncode == -signal.SIGKILL
    assert device.leftovers() == []
    assert wait_until(lambda: not has_loop(name), timeout=5)


def test_ansible_results_come_back_as_data(lab, device):
    assert device.task("ansible.builtin.command", {"cmd": "id -u"}, user="admin", become=True)["stdout"] == "0"
    device.reboot()
    refused = device.task("ansible.builtin.command", {"cmd": "ls /root"}, user="admin")
    assert refused["failed"] and "Permission denied" in refused["stderr"]
    play = {"hosts": device.name, "gather_facts": False, "tasks": [{"command": "true"}, {"fail": {"msg": "{{ why }}"}}]}
    run = lab.playbook([play], extra_vars={"why": "on purpose"}, check=False)
    assert (run.rc, run.recap[device.name]["changed"], run.recap[device.name]["failed"]) == (2, 1, 1)
    assert run.tasks[-1]["result"]["msg"] == "on purpose"


def test_a_dying_ssh_master_does_not_cause_a_new_connection(lab):
    with lab.inside(), socket.create_server((lab.address, 22)) as sshd, socket.socket(socket.AF_UNIX) as master:
        master.bind(str(lab.ssh.folder / f"{lab.address}-root"))
        master.listen()
        master.settimeout(30)
        with ThreadPoolExecutor() as pool:
            hang_up = pool.submit(lambda: master.accept()[0].close())
            lab.ssh.drop_connections(lab.address)
            hang_up.result()
        assert select.select([sshd], [], [], 0)[0] == []


def test_the_ssh_settings_work_only_on_the_controller(lab, device):
    login = ["ssh", "-F", lab.ssh.config, f"root@{device.address}", "hostname"]
    assert lab.run(login).stdout == f"{device.name}\n"
    neighbour = lab.add_host("elsewhere")
    refused = neighbour.run(login, check=False)
    neighbour.remove()
    assert refused.returncode == 255


def test_closing_leaves_nothing():
    with Lab() as lab:
        lab.add_host("behind", link_to=lab.add_device("one", disk_mb=8))
        lab.run(["setsid", "--fork", "sh", "-c", "exec sleep 100 >/dev/null 2>&1"])
        pids = {lab.pid, *lab.cgroup.pids()}
    assert not any(map(is_running, pids))
    assert not lab.cgroup.subtree()
    assert not lab.dir.exists()
    assert not has_loop(lab.dir.name)


def test_a_killed_owner_leaves_nothing():
    script = f"""if True:
        from tests.lab import Lab
        lab = Lab()
        device = lab.add_device("one", disk_mb=8)
        device.run({ATTACH_LOOP!r} + [lab.dir.name])
        device.popen(["sleep", "100"])
        print(*lab.cgroup.folders.values())
        print(lab.dir, lab.pid, lab.add_host("bare").pid, *lab.cgroup.pids(), flush=True)
        input()
    """
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], cwd=CHECKOUT, text=True, **pipes) as owner:
        cgroups = owner.stdout.readline().split()
        folder, *pids = owner.stdout.readline().split()
        owner.kill()
    name = Path(folder).name
    wait_until(lambda: not any(map(is_running, pids)) and not has_loop(name))
    assert not Path(folder).exists()
    assert cgroups and not any(map(os.path.exists, cgroups))


def test_a_detached_lab_is_reached_from_outside(tmp_path):
    ping = [CHECKOUT / ".venv/bin/ansible", "-i", tmp_path / "inventory.yml", "-m", "ping", "devices"]
    assert lab_command("up", tmp_path, "--devices", 2).stderr == ""
    try:
        folder = (tmp_path / "lab").resolve()
        assert "already" in lab_command("up", tmp_path).stderr
        assert "no dev3" in lab_command("reboot", tmp_path, "dev3").stderr
        assert lab_command("reboot", tmp_path, "dev2").returncode == 0
        done = subprocess.run(ping, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=120 * PATIENCE)
        assert done.stdout.count("pong") == 2, done
    finally:
        assert lab_command("down", tmp_path).returncode == 0
    assert not folder.exists()
    assert not list(tmp_path.iterdir())


def test_root_s_caches_in_a_checkout_go_to_its_owner(tmp_path):
    checkout, elsewhere = tmp_path / "checkout", tmp_path / "elsewhere"
    for name in ("tests/__pycache__/a.pyc", ".pytest_cache/v/nodeids", "tests/kept.py"):
        (checkout / name).parent.mkdir(parents=True, exist_ok=True)
        (checkout / name).touch()
    elsewhere.touch()
    (checkout / ".pytest_cache/link").symlink_to(elsewhere)
    os.chown(checkout, 1234, 1234)
    hand_back_caches(checkout)
    still_root_s = {path for path in tmp_path.rglob("*") if path.lstat().st_uid != 1234}
    assert still_root_s == {elsewhere, checkout / "tests", checkout / "tests/kept.py"}


def test_images_are_repeatable(tmp_path):
    first, second = (busybox_layout(tmp_path / name, {"/www/a": "a"}) / "index.json" for name in "ab")
    assert first.read_bytes() == second.read_bytes()
    (tmp_path / "layer.tar").write_bytes(layer_tar({"/opt/run": "#!/bin/sh\n"}))
    with tarfile.open(tmp_path / "layer.tar") as tar:
        assert [(member.name, member.mode) for member in tar] == [("opt", 0o755), ("opt/run", 0o755)]


def test_a_private_registry_wants_its_password_and_its_ca(lab, tmp_path):
    with Registry(lab, password="secret", tls=True) as registry:
        inspect = ["skopeo", "inspect", f"docker://{registry.push(busybox_layout(tmp_path), 'team/web:1')}"]
        login, trust = ["--authfile", registry.auth_file], ["--cert-dir", registry.cert_dir]
        assert json.loads(lab.run([*inspect, *login, *trust]).stdout)["RepoTags"] == ["1"]
        assert "unknown authority" in lab.run([*inspect, *login], check=False).stderr
        assert "authentication required" in lab.run([*inspect, "--no-creds", *trust], check=False).stderr


@pytest.mark.long
def test_a_virtual_machine_installs_packages_and_loses_its_page_cache(lab):
    machine = lab.add_vm("vm")
    try:
        assert machine.run(["systemctl", "is-system-running"]).stdout == "running\n"
        assert machine.run(["stat", "-f", "-c", "%T", "/sys/fs/cgroup"]).stdout == "cgroup2fs\n"
        packages = {"name": ["crun", "nftables"], "update_cache": True}
        result = machine.task("ansible.builtin.apt", packages, user="admin", become=True)
        assert result["changed"] and not result["failed"], result
        machine.run(["sh", "-c", "echo kept > /root/synced; sync; echo lost > /root/unsynced"])
        machine.power_cut()
        machine.power_on()
        assert machine.run(["cat", "/root/synced", "/root/unsynced"], check=False).stdout == "kept\n"
        machine.run(["tee", "/root/unsynced"], input="kept\n")
        machine.reboot(clean=True)
        assert machine.run(["cat", "/root/unsynced"]).stdout == "kept\n"
        assert machine.run(["nft", "list", "tables"]).stdout == ""
    finally:
        machine.remove()
