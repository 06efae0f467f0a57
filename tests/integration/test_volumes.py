"""tcr_volume, over SSH."""

import gzip
import json
import os
import random
import socket
import subprocess
import tarfile
from pathlib import Path

import pytest
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.host import trees
from ansible_collections.tcr.fleet.plugins.plugin_utils import _volumes

from tests.integration.gateway import packed_archive, script, serving_after, warnings_of
from tests.integration.victim import Victim

VOLUMES = "/var/lib/tcr/volumes"
# The two files always have the same number, or the first is ahead by one.
COUNTER = "trap 'exit 0' TERM; while :; do n=$((n + 1)); echo $n >> /data/a; echo $n >> /data/z; usleep 2000; done"


def volume(gateway, state, name="data", check=False, **args):
    return gateway.task("tcr_volume", {"name": name, "state": state, **args}, check=check, user="admin", become=True)


def archive(path, **texts):
    path.write_bytes(gzip.decompress(packed_archive(**texts)))
    return path


def test_it_is_made_filled_and_removed(gateway):
    assert [gateway.ok("tcr_volume", name="pages", check=check)["changed"] for check in (True, False, False)] == [
        True,
        True,
        False,
    ]
    gateway.container(volumes=["pages:/www"], ports=["8080:80"])
    assert gateway.page() == "one"
    assert gateway.tcr("volume", "ls").stdout.splitlines()[1].split()[:2] == ["pages", "web"]
    assert "in use by web" in gateway.refused("tcr_volume", name="pages", state="absent")
    assert "in use by web" in gateway.tcr("volume", "rm", "pages", check=False).stderr
    gateway.tcr("volume", "rm", "--force", "pages")
    assert (gateway.names(), list(gateway.path(VOLUMES).iterdir())) == ([], [])
    assert not gateway.ok("tcr_volume", name="pages", state="absent")["changed"]
    assert "not a valid volume name" in gateway.refused("tcr_volume", name="../records", state="absent")


def test_all_that_a_volume_holds_comes_back(gateway, tmp_path):
    gateway.ok("tcr_volume", name="data")
    data = gateway.path(f"{VOLUMES}/data")
    deep = data / ("long" * 40) / os.fsdecode(b"\xff\n")
    deep.mkdir(parents=True)
    (deep / "random").write_bytes(random.Random(1).randbytes(9 << 20))
    with (data / "sparse").open("w") as sparse:
        sparse.truncate(50 << 20)
    os.link(deep / "random", data / "hard")
    (data / "out").symlink_to("/etc")
    os.mkfifo(data / "fifo")
    for path, owner, mode in ((data, 70, 0o710), (data / "hard", 3_000_000, 0o4750), (deep, 5, 0o2500)):
        os.chown(path, owner, owner + 1)
        os.setxattr(path, "user.a=b", b"\0\xff\n")
        path.chmod(mode)
    os.utime(deep, (1e9, 1e9))
    expected = trees.digest(str(data))
    os.mknod(data / "null", 0o20666, os.makedev(1, 3))
    with socket.socket(socket.AF_UNIX) as left_over:
        left_over.bind(str(data / "s"))

    dest = tmp_path / "new/data.tar"
    assert volume(gateway, "exported", dest=dest, check=True)["changed"] and not dest.exists()
    first, second = (volume(gateway, "exported", dest=dest) for _ in range(2))
    assert (first["changed"], second["changed"], dest.stat().st_mode & 0o777) == (True, False, 0o600)
    assert "Device nodes were left out: 'null'" in warnings_of(first)
    assert first["transferred_bytes"] < 10 << 20

    assert volume(gateway, "imported", "copy", src=dest, check=True)["changed"]
    assert [volume(gateway, "imported", "copy", src=dest)["changed"] for _ in range(2)] == [True, False]
    copy = gateway.path(f"{VOLUMES}/copy")
    assert trees.digest(str(copy)) == expected
    assert ((copy / "hard").stat().st_nlink, (copy / "sparse").stat().st_blocks) == (2, 0)
    assert (copy / deep.relative_to(data)).stat().st_mtime == 1e9

    subprocess.run(["tar", "--xattrs", "--numeric-owner", "-xpf", dest, "-C", dest.parent], check=True)
    dest.unlink()
    assert trees.digest(str(dest.parent)) == expected
    subprocess.run(["tar", "--xattrs", "-S", "-czf", tmp_path / "gnu.tgz", "-C", dest.parent, "."], check=True)
    assert volume(gateway, "imported", "gnu", src=tmp_path / "gnu.tgz")["changed"]
    assert trees.digest(str(gateway.path(f"{VOLUMES}/gnu"))) == expected
    assert [path.name for path in gateway.path("/var/lib/tcr/incoming").iterdir()] == []


def test_on_a_full_disk_it_is_streamed_while_its_users_are_paused(make_gateway, tmp_path):
    gateway = make_gateway(disk_mb=48)
    check = {"test": "true", "interval": "100ms", "timeout": "1s", "retries": 1}
    counter = {"command": script(COUNTER), "volumes": ["data:/data"], "healthcheck": check, "on_unhealthy": "restart"}
    pid = gateway.container(**counter, state="healthy")["container"]["pid"]
    gateway.put(f"{VOLUMES}/data/middle", random.Random(1).randbytes(26 << 20))
    assert volume(gateway, "exported", dest=tmp_path / "data.tar.gz")["changed"]
    with tarfile.open(tmp_path / "data.tar.gz", "r:gz") as tar:
        first, last = (len(tar.extractfile(f"./{name}").readlines()) for name in "az")
    assert 0 <= first - last <= 1
    gateway.wait(lambda: int(gateway.out("wc -l < /data/z")) > first)

    # The controller goes away, and then the process that reads is killed.
    argv, env = gateway.module_command("tcr_volume")
    asking = gateway.module_input({"name": "data", "state": "exported"}, export={"reader": 0})
    folder = json.loads(gateway.run(argv, env=env, input=asking).stdout)["needs"]["fetching"]["folder"]
    assert folder.startswith("/run/") and "paused" in gateway.tcr("ps").stdout
    gateway.run(["kill", "-KILL", gateway.daemon_pid()])
    assert "is paused" in gateway.sh("true", check=False).stderr
    gateway.run(["sh", "-c", f"sleep 2; kill -KILL {folder.split('-')[1]}"])
    assert gateway.until(paused=False, health="healthy", restarts=0)["pid"] == pid
    gateway.ok("tcr_volume", name="other")
    assert not gateway.path(folder).exists()
    assert "not enough space" in volume(gateway, "imported", "other", src=tmp_path / "data.tar.gz")["msg"]
    predicted = volume(gateway, "imported", "other", check=True, src=tmp_path / "data.tar.gz")
    assert "not enough space" in warnings_of(predicted)


def test_an_export_needs_no_inode_and_clears_up_after_one_that_was_interrupted(make_gateway, tmp_path):
    gateway = make_gateway(disk_mb=32)
    gateway.put(f"{VOLUMES}/data/a", "a")
    dest = tmp_path / "backups/data.tar"
    with _volumes._draft_beside(str(dest)) as (_sink, busy):
        Path(f"{busy}-left").touch()
        gateway.fill("inodes")
        assert volume(gateway, "exported", dest=dest)["changed"]
        assert set(dest.parent.iterdir()) == {dest, Path(busy)}


@pytest.mark.long
def test_users_go_on_90_s_after_the_controller_has_gone(make_gateway):
    gateway = make_gateway(disk_mb=48)
    gateway.container(volumes=["data:/data"])
    gateway.put(f"{VOLUMES}/data/bulk", random.Random(1).randbytes(26 << 20))
    Victim(gateway).do("tcr_volume", {"name": "data", "state": "exported", "_controller": {"export": {"reader": 0}}})
    assert gateway.inspect()["paused"]
    gateway.until(timeout=170, paused=False)  # less than a second wait


def test_an_import_holds_each_user_to_what_its_stack_asks_and_finds_those_that_bind_the_folder(gateway, tmp_path):
    slow = {"name": "web", "volumes": ["data:/www"], "min_uptime": 4}
    slow["command"] = serving_after("[ -e /www/broken ] && sleep 3 && exit 4")
    assert not gateway.stack(slow).get("failed")
    gateway.container("bound", volumes=[f"{VOLUMES}/data:/data"], min_uptime=0)
    assert volume(gateway, "imported", src=archive(tmp_path / "bad.tar", broken=""), force=True)["rolled_back"]
    assert volume(gateway, "imported", src=archive(tmp_path / "good.tar", new="new"), force=True)["changed"]
    assert gateway.out("cat /data/new", "bound") == "new"


def test_an_import_that_root_has_begun_can_be_run_again_by_another_login(gateway, tmp_path):
    src = archive(tmp_path / "data.tar", a="a")
    gateway.put(f"/var/lib/tcr/incoming/{trees.file_sha256(str(src))}.incoming/uploads/0", "half")
    assert volume(gateway, "imported", src=src)["changed"]


def test_an_import_replaces_data_only_with_force_and_only_with_data_that_works(gateway, tmp_path):
    gateway.container(command=serving_after("[ -e /www/broken ] && exit 4"), volumes=["data:/www"], ports=["8080:80"])
    good, bad = archive(tmp_path / "good.tar", **{"index.html": "imported"}), archive(tmp_path / "bad.tar", broken="")
    assert "Set `force: true`" in volume(gateway, "imported", src=good)["msg"]
    failed = volume(gateway, "imported", src=bad, force=True)
    assert failed["rolled_back"] and "code 4" in failed["msg"]
    assert gateway.page() == "one"

    assert volume(gateway, "imported", src=good, force=True)["changed"]
    assert gateway.page() == "imported"
    gateway.sh("echo -n IMPORTED > /www/index.html")
    assert volume(gateway, "imported", src=good)["failed"]
    assert [path.name for path in gateway.path(VOLUMES).iterdir() if "scratch" in path.name] == []


@pytest.mark.parametrize("fault", ["kill", "power"])
def test_an_import_that_is_cut_before_its_users_are_up_is_undone(gateway, fault):
    gateway.container(volumes=["data:/www"], ports=["8080:80"])
    packed, archive = packed_archive(**{"index.html": "imported"}), {"sha256": "0" * 64, "size": 1, "pieces": 1}
    gateway.put(f"/var/lib/tcr/incoming/{archive['sha256']}.incoming/uploads/0", packed)
    argv, env = gateway.module_command("tcr_volume")
    with gateway.popen(argv, env=env, stdin=subprocess.PIPE, text=True) as task:
        task.stdin.write(gateway.module_input({"name": "data", "state": "imported", "force": True}, archive=archive))
        task.stdin.close()
        gateway.wait(lambda: gateway.path(f"{VOLUMES}/data/index.html").read_text() == "imported")
        task.kill()
    if fault == "power":
        gateway.reboot()
        gateway.tcr("boot")
    gateway.wait(lambda: gateway.page() == "one" and not list(gateway.path(VOLUMES).glob(".scratch*")))


def test_mistakes_change_nothing(lab, gateway, make_gateway, tmp_path):
    gateway.put(f"{VOLUMES}/data/precious", "kept")
    whole = archive(tmp_path / "whole.tar", a="a" * 2000, b="b").read_bytes()
    (tmp_path / "cut.tar").write_bytes(whole[:2560])
    with tarfile.open(tmp_path / "through.tar", "w") as tar:
        link = tarfile.TarInfo("link")
        link.type, link.linkname = tarfile.SYMTYPE, "/srv"
        tar.addfile(link)
        tar.addfile(tarfile.TarInfo("link/planted"))
    mistakes = {
        "not a whole tar": {"state": "imported", "src": "cut.tar", "force": True},
        "goes through a link": {"state": "imported", "src": "through.tar", "force": True},
        "the controller has no absent.tar": {"state": "imported", "src": "absent.tar"},
        "`src` and `state: imported` go together": {"src": "whole.tar"},
        "is not the name of a tar": {"state": "exported", "dest": "backups/"},
        "Volume other: it does not exist": {"name": "other", "state": "exported", "dest": "whole.tar"},
    }
    tasks = [{"tcr.fleet.tcr_volume": {"name": "data", **args}, "ignore_errors": True} for args in mistakes.values()]
    both = {"tcr.fleet.tcr_volume": {"name": "data", "state": "exported", "dest": "shared.tar"}, "ignore_errors": True}
    other = make_gateway()
    other.ok("tcr_volume", name="data")
    plays = [(gateway.name, tasks), (f"{gateway.name},{other.name}", [both])]
    (tmp_path / "site.yml").write_text(
        json.dumps([{"hosts": hosts, "gather_facts": False, "tasks": each} for hosts, each in plays])
    )
    results = [each["result"] for each in lab.playbook(tmp_path / "site.yml").tasks]
    assert [(said, result) for said, result in zip(mistakes, results) if said not in result["msg"]] == []
    assert ["Put {{ inventory_hostname }}" in each.get("msg", "") for each in results[-2:]].count(True) == 1
    assert (tmp_path / "whole.tar").read_bytes() == whole
    assert [path.name for path in gateway.path(VOLUMES).rglob("*")] == ["data", "precious"]
    assert not gateway.path("/srv/planted").exists()


def test_an_import_is_refused_where_it_could_not_be_undone(gateway, tmp_path):
    src = archive(tmp_path / "data.tar", a="a")
    gateway.container(volumes=["used:/data"], auto_remove=True)
    gateway.path(f"{VOLUMES}/linked").symlink_to("/srv")
    assert "cannot be restarted" in volume(gateway, "imported", "used", src=src, force=True)["msg"]
    assert "a link or a mount point" in volume(gateway, "imported", "linked", src=src, force=True)["msg"]
