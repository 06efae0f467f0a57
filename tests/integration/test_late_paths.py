"""Disks, files and sockets that come after boot, are replaced, or go."""

import json

import pytest

from tests.integration.gateway import SLEEPER, script, serving_after, warnings_of

USB = "/mnt/usb"


def plug(gateway, point=USB):
    """A disk whose content outlives a reboot."""
    gateway.run(["mkdir", "-p", "/var/lib/usb-disk", point])
    gateway.run(["mount", "--bind", "/var/lib/usb-disk", point])


def boot(gateway):
    gateway.reboot()
    return gateway.tcr("boot", check=False)


def findings(gateway):
    checks = json.loads(gateway.tcr("doctor", "--json").stdout)
    return {check["name"]: check["remedy"] for check in checks if not check["ok"]}


def test_a_container_waits_for_the_disk_file_or_socket_that_it_had(gateway):
    plug(gateway)
    gateway.put("/run/app/token", "secret")
    gateway.run(["python3", "-c", "import socket; socket.socket(socket.AF_UNIX).bind('/run/app.sock')"])
    gateway.run(["ln", "-s", f"{USB}/a", "/srv/linked"])
    sources = {
        "below": f"{USB}/a",
        "linked": "/srv/linked",
        "whole": USB,
        "file": "/run/app/token",
        "socket": "/run/app.sock",
        "folder": "/run/made",
    }
    for name, source in sources.items():
        gateway.container(name, command=SLEEPER, volumes=[f"{source}:/data"])
    gateway.sh("echo rows > /data/db", "below")

    assert f"{USB} is not mounted" in boot(gateway).stderr
    waiting = {each["name"]: each["waiting"] for each in json.loads(gateway.tcr("ps", "--json").stdout)}
    assert waiting == {
        "below": f"{USB} is not mounted, and {USB}/a belongs on it",
        "linked": f"{USB} is not mounted, and /srv/linked belongs on it",
        "whole": f"{USB} is not mounted",
        "file": "the file /run/app/token is missing",
        "socket": "the socket /run/app.sock is missing",
        "folder": None,
    }
    assert f"waiting ({USB} is not mounted)" in gateway.tcr("ps").stdout
    assert "below waits" in findings(gateway)["mounted paths"]
    for update in ({}, {"env": {"NEW": "1"}}, {"env": {"NEW": "1"}, "check": True}):
        result = gateway.module(
            "tcr_container", name="below", image="web:1", command=SLEEPER, volumes=[f"{USB}/a:/data"], **update
        )
        assert f"{USB} is not mounted" in result.get("msg", warnings_of(result))
    assert [*gateway.path(USB).iterdir(), *gateway.path("/run").glob("app*")] == []

    gateway.put("/run/app/token", "secret")
    gateway.run(["python3", "-c", "import socket; socket.socket(socket.AF_UNIX).bind('/run/app.sock')"])
    plug(gateway)
    for name in sources:
        gateway.until(name, status="running", waiting=None)
    assert gateway.out("cat /data/db", "below") == gateway.out("cat /data/a/db", "whole") == "rows"


def test_a_restart_never_writes_beneath_a_disk_and_a_disk_can_be_given_up(gateway):
    plug(gateway)
    task = {"volumes": [f"{USB}:/data"], "restart_policy": "on-failure", "restart_retries": 1}
    pid = gateway.container(**task)["container"]["pid"]
    gateway.run(["umount", USB])
    result = gateway.container(**task)
    assert (result["changed"], f"{USB} is not mounted" in warnings_of(result)) == (False, True)

    gateway.run(["kill", "-KILL", pid])
    gateway.until(pid=None, waiting=f"{USB} is not mounted")
    assert f"{USB} is not mounted" in gateway.container_refused("other", volumes=[f"{USB}/new:/data"])
    plug(gateway)
    gateway.until(status="running", restarts=1)
    gateway.run(["umount", USB])
    gateway.container(**task, recreate=True)
    assert boot(gateway).stderr == ""
    assert gateway.inspect()["status"] == "running"


@pytest.mark.parametrize("profile", ["default", "maximum"])
def test_a_task_restarts_a_container_whose_source_was_replaced(shared_gateway, profile):
    gateway, home = shared_gateway, f"/srv/{profile}"
    gateway.put(f"{home}/app.conf", "one")
    gateway.put(f"{home}/site/page", "one")
    task = {"volumes": [f"{home}/app.conf:/www/index.html:ro", f"{home}/site:/tmp"], "security_profile": profile}
    gateway.container(**task, rollback=False)

    def noticed(source):
        assert source in findings(gateway)["mounted paths"]
        predicted, result = (gateway.container(**task, rollback=False, check=check) for check in (True, False))
        assert f"stop container web for the new {source}" in predicted["actions"]
        assert (result["actions"], gateway.container(**task)["changed"]) == (predicted["actions"], False)

    gateway.put(f"{home}/app.conf", "edited in place")
    assert not gateway.container(**task)["changed"]
    gateway.path(gateway.put(f"{home}/new", "two")).replace(gateway.path(f"{home}/app.conf"))
    noticed(f"{home}/app.conf")
    gateway.run(["mv", f"{home}/site", f"{home}/site.old"])
    result = gateway.container(**task)
    assert (result["changed"], f"has lost its folder {home}/site" in warnings_of(result)) == (False, True)
    gateway.run(["mkdir", f"{home}/site"])
    noticed(f"{home}/site")
    gateway.run(["mv", f"{home}/site", f"{home}/site.older"])
    assert "had gone, and is made anew" in warnings_of(gateway.container(**task, restart=True, rollback=False))
    gateway.run(["mount", "-t", "tmpfs", "late", f"{home}/site"])
    gateway.put(f"{home}/site/page", "two")
    noticed(f"{home}/site")
    assert gateway.out("cat /www/index.html /tmp/page") == "twotwo"

    gateway.path(f"{home}/app.conf").unlink()
    result = gateway.container(**task)
    assert (result["changed"], f"the file {home}/app.conf is missing" in warnings_of(result)) == (False, True)
    assert "is missing" in gateway.container_refused(**task, restart=True)
    assert gateway.out("cat /www/index.html") == "two"
    gateway.tcr("rm", "--force", "web")


def test_a_crash_loop_fails_a_repeated_task_and_a_mended_file_is_tried_at_once(shared_gateway):
    gateway = shared_gateway
    gateway.put("/srv/mode", "bad")
    task = {
        "command": serving_after("grep -q good /mode || exit 3"),
        "volumes": ["/srv/mode:/mode"],
        "restart_policy": "always",
    }

    def await_a_long_pause():
        gateway.wait(lambda: gateway.inspect()["restarts"] >= 6 and gateway.inspect()["pid"] is None, 60)

    gateway.container(**task)
    await_a_long_pause()
    assert "keeps crashing" in findings(gateway)["restarts"]
    assert "exited with code 3" in gateway.container_refused(**task, min_uptime=1)
    await_a_long_pause()
    gateway.put("/srv/mode", "good")
    assert gateway.container(**task)["container"]["status"] == "running"
    gateway.tcr("rm", "--force", "web")


def test_a_task_notices_a_replaced_disk_file_and_an_unplugged_adapter(shared_gateway):
    gateway = shared_gateway
    for version in ("one", "two"):
        gateway.put("/srv/disk/name", version)
        gateway.run(["mke2fs", "-q", "-t", "ext4", "-d", "/srv/disk", f"/srv/{version}.img", "4M"])
    gateway.path("/dev/adapter").symlink_to("fuse")
    task = {"mounts": [{"type": "disk", "source": "/srv/one.img", "target": "/m"}], "devices": ["/dev/adapter"]}
    gateway.container(**task)
    assert not gateway.container(**task)["changed"]
    gateway.run(["mv", "/srv/two.img", "/srv/one.img"])
    assert gateway.container(**task, rollback=False)["changed"]
    assert gateway.out("cat /m/name") == "two"
    gateway.path("/dev/adapter").unlink()
    result = gateway.container(**task)
    assert (result["changed"], "/dev/adapter" in warnings_of(result)) == (False, True)
    gateway.tcr("rm", "--force", "web")


def test_a_socket_that_goes_with_a_restart_is_waited_for(shared_gateway):
    gateway = shared_gateway
    lifetime = "trap 'rm /sh/sock; exit' TERM; sleep 1; touch /sh/sock; sleep 1000 & wait"
    gateway.put("/srv/sh/sock", "")
    server = {"name": "a", "command": script(lifetime), "volumes": ["/srv/sh:/sh"], "min_uptime": 0}
    client = {"name": "b", "volumes": ["/srv/sh/sock:/sock"], "depends_on": ["a"], "min_uptime": 0}
    for restart in (False, True):
        result = gateway.stack({**server, "restart": restart}, {**client, "restart": restart})
        assert not result.get("failed"), result["msg"]
    assert gateway.out("test -f /sock && echo file", "b") == "file"
    gateway.tcr("rm", "--force", "a", "b")


def test_what_has_not_changed_restarts_nothing_and_a_disk_below_a_bind_is_reported(gateway):
    for point in ("/mnt/x/y", "/mnt/x"):  # the second hides the first
        gateway.run(["mkdir", "-p", point])
        gateway.run(["mount", "-t", "tmpfs", "disk", point])
    task = {"volumes": ["/proc/net:/host/net:ro", "/mnt/x/y:/y", "/srv:/app", "/:/root:ro"]}
    gateway.container(**task)
    gateway.container("neighbour")
    result = gateway.container(**task)
    assert (result["changed"], warnings_of(result)) == (False, "[]")
    plug(gateway, "/srv/data")
    assert "does not see what is mounted on /srv/data" in warnings_of(gateway.container(**task))


def test_rslave_shows_later_mounts_on_a_device_that_shares_none(make_gateway):
    gateway = make_gateway(cgroups="hybrid")
    task = {"volumes": ["/media:/media:rslave"]}
    gateway.container(**task)
    for _boot in range(2):
        plug(gateway, "/media/stick")
        gateway.put("/media/stick/photo", "seen")
        assert gateway.out("cat /media/stick/photo") == "seen"
        assert not gateway.container(**task)["changed"]
        gateway.run(["umount", "/media/stick"])
        assert gateway.out("ls /media/stick") == ""
        assert boot(gateway).stderr == ""
