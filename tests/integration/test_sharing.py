"""Containers that use what is another's or the device's, through replacements, crashes and reboots."""

import pytest

from tests.integration.gateway import SERVER, SLEEPER, script, warnings_of

JOINS = dict.fromkeys(("network", "pid_mode", "ipc_mode"), "container:vpn")
# On a busy device, those that a crash takes along may be cleared up first.
CRUN_SLOW_TO_CLEAR_UP = """#!/bin/sh
for id; do :; done
case "$* $(grep -o '"name": *"[a-z]*"' "/run/tcr/containers/$id/job.json" | head -1)" in
    *delete*'"vpn"') sleep 2;;
    *--detach*'"late"') sleep 1;;
esac
exec /usr/bin/crun "$@"
"""


def test_one_that_joins_another_follows_its_every_run(gateway):
    def vpn(**options):
        own = {"command": SLEEPER, "ports": ["8080:80"], "restart_policy": "always", "ipc_mode": "shareable"}
        return {"name": "vpn", "min_uptime": 0.2, "hostname": "shared", **own, **options}

    def is_joined():
        paths = [
            f"/proc/{gateway.inspect(name)['pid']}/ns/{kind}" for kind in ("net", "pid") for name in ("vpn", "web")
        ]
        found = gateway.run(["readlink", *paths], check=False).stdout.split()
        return len(found) == 4 and found[0::2] == found[1::2]

    def has_followed():
        gateway.wait(is_joined)
        return gateway.page() == "one"

    web = {"name": "web", "min_uptime": 0.2, **JOINS}
    side = {"name": "side", "min_uptime": 0, "command": SLEEPER, "network": "container:web"}
    assert not gateway.stack(side, web, vpn()).get("failed")
    assert has_followed() and not gateway.stack(side, web, vpn())["changed"]
    gateway.sh("echo mark > /dev/shm/mark", "vpn")
    assert (
        gateway.out("hostname; cat /dev/shm/mark; nslookup -type=a vpn >/dev/null && echo dns") == "shared\nmark\ndns"
    )

    before = gateway.inspect("side")["pid"]
    gateway.run(["kill", "-KILL", gateway.inspect("vpn")["pid"]])
    gateway.until("vpn", restarts=1, status="running")
    assert has_followed()
    gateway.wait(lambda: gateway.inspect("side")["pid"] not in (None, before))
    assert gateway.out("wget -qO- 127.0.0.1", "side") == "one"
    assert [gateway.inspect(name)["restarts"] for name in ("web", "side")] == [0, 0]
    assert "exit" not in {each["type"] for each in gateway.events("web")}

    replaced = gateway.container(**vpn(env={"A": "1"}))
    assert "start container web" in replaced["actions"] and is_joined() and gateway.page() == "one"
    failed = gateway.stack(side, web, vpn(command="false"))
    assert "Container vpn: it exited with code 1" in failed["msg"]
    assert failed["rolled_back"] and is_joined() and gateway.page() == "one"
    assert "cannot take web along" in gateway.container_refused(**vpn(update_order="start-first"))
    assert "does not share its ipc" in gateway.container_refused(**vpn(ipc_mode=None))

    gateway.tcr("stop", "vpn")
    gateway.wait(lambda: "waits for vpn" in (gateway.inspect()["waiting"] or ""))
    assert "which is stopped" in gateway.refused("tcr_container", name="web")
    gateway.tcr("start", "vpn")
    assert has_followed()
    gateway.reboot()
    gateway.tcr("boot")
    assert has_followed()
    gateway.remove_everything()
    assert gateway.leftovers() == []


@pytest.mark.parametrize(
    "victim",
    [
        {"name": "late", "command": SLEEPER, **JOINS},
        {"name": "joiner", "command": SLEEPER, **JOINS},
        {"name": "client", "depends_on": ["vpn"], "command": script("until nc vpn 80 -e cat; do sleep 0.05; done")},
    ],
    ids=lambda victim: victim["name"],
)
def test_a_crash_is_blamed_and_not_one_that_it_takes_along(gateway, victim):
    gateway.put_crun(CRUN_SLOW_TO_CLEAR_UP)
    dying = script("nc -l -p 80 -e sleep 9 & sleep 0.7; echo no tunnel; exit 1")
    vpn = {"name": "vpn", "command": dying, "ipc_mode": "shareable", "restart_policy": "always"}
    failed = gateway.stack({**victim, "min_uptime": 5}, {**vpn, "min_uptime": 5})
    assert failed["msg"].startswith("Stack app: Container vpn: it exited with code 1")
    assert "no tunnel" in failed["log"]


def test_a_joiner_follows_an_owner_that_may_retry_and_a_client_s_failure_names_that_one_too(gateway):
    def deploy(front, mark):
        called = f"nc -l -p 80 -e sh -c 'touch /data/{mark}; cat' & until [ -e /data/{mark} ]; do sleep 0.05; done"
        once = f"[ -e /data/{mark} ] || {{ {called}; echo db not ready; exit 1; }}"
        api = {"name": "api", "command": script(f"{once}; {SLEEPER[2]}"), "volumes": ["data:/data"], "min_uptime": 2}
        api |= {"depends_on": ["db"], "restart_policy": "always"}
        return gateway.stack({"name": "db", "min_uptime": 0}, api, {"name": "front", "min_uptime": 5, **front})

    calling = "until nc api 80 -e cat; do sleep 0.05; done"
    said = deploy({"depends_on": ["api"], "command": script(calling)}, "client")["msg"]
    assert said.startswith("Stack app: Container front: it exited") and "db not ready" in said
    joiner = {"network": "container:api", "pid_mode": "container:api"}
    joined = deploy({**joiner, "command": script(f"{calling} & {SLEEPER[2]}")}, "joiner")
    assert not joined.get("failed"), joined["msg"]
    assert gateway.inspect("api")["restarts"] == 1


DB = {"name": "db", "min_uptime": 0}
SIDECAR = {"name": "side", "command": SLEEPER, "network": "container:api", "volumes": ["data:/data"]}


def owner(text, **options):
    """It may retry, since its dependency has no check."""
    shared = {"volumes": ["data:/data"], "depends_on": ["db"], "restart_policy": "always", "min_uptime": 1}
    return {"name": "api", "command": script(text), **shared, **options}


def once_there_is(path):
    return f"until rm {path} 2>&-; do sleep 0.05; done"


@pytest.mark.parametrize("policy", ["always", "on-failure"])
def test_a_joiner_does_not_wait_for_an_owner_that_ends_well(gateway, policy):
    ending = owner(f"{once_there_is('/data/joined')}; echo no config", restart_policy=policy, may_exit=True)
    side = {**SIDECAR, "command": script(f"touch /data/joined; {SLEEPER[2]}"), "min_uptime": 9}
    said = gateway.stack(DB, ending, {**side, "healthy_wait_timeout": 20})["msg"]
    assert "Container api: it exited with code 0" in said and "no config" in said and "stuck" not in said


def test_a_joiner_that_is_stopped_with_its_owner_has_not_finished(gateway):
    first_try = f"[ -e /data/tried ] || {{ {once_there_is('/data/joined')}; touch /data/tried; exit 1; }}"
    breaking = "[ ! -e /data/tried ] || { sleep 3; echo broken; exit 1; }; trap 'exit 0' TERM; touch /data/joined"
    side = {**SIDECAR, "command": script(f"{breaking}; {SLEEPER[2]}"), "min_uptime": 9, "may_exit": True}
    assert "broken" in gateway.stack(DB, owner(f"{first_try}; {SLEEPER[2]}"), side)["msg"]


def test_a_joiner_follows_a_retry_on_the_way_back_too(gateway):
    crashing = f"rm -f /data/joined; {once_there_is('/data/joined')}; sleep 0.5; rm /data/upset; exit 1"
    api = owner(f"[ ! -e /data/upset ] || {{ {crashing}; }}; {SLEEPER[2]}")
    busy = "trap 'exit 0' TERM; while [ -e /data/upset ]; do touch /data/joined; done"  # so it is still being proved
    side = {**SIDECAR, "command": script(f"{busy}; {SLEEPER[2]}"), "min_uptime": 0.2}
    assert not gateway.stack(DB, api, side).get("failed")
    bad = owner("touch /data/upset; exit 1", restart_policy="no")
    assert gateway.stack({**DB, "env": {"V": "2"}}, bad, side)["rolled_back"]


def test_a_joiner_whose_owner_crashes_in_the_middle_of_its_start_follows_too(gateway):
    gateway.put_crun(CRUN_SLOW_TO_CLEAR_UP)
    api = owner(f"[ -e /data/tried ] || {{ sleep 0.7; touch /data/tried; exit 1; }}; {SLEEPER[2]}", min_uptime=2)
    assert not gateway.stack(DB, api, {**SIDECAR, "name": "late", "min_uptime": 1}).get("failed")


def test_a_poller_takes_its_sidecar_along_and_fails_nothing(gateway):
    poll = owner(once_there_is("/data/joined"), min_uptime=0)
    side = {**SIDECAR, "command": script("trap 'exit 0' TERM; touch /data/joined; sleep 1000 & wait"), "min_uptime": 0}
    assert not gateway.stack({**DB, "min_uptime": 3}, poll, side).get("failed")


def test_a_dependant_s_output_is_given_while_its_dependency_still_retries(gateway):
    api = owner("until [ -e /data/up ]; do sleep 0.05; done; echo db not ready; exit 1", min_uptime=20)
    front = {"name": "front", "depends_on": ["api"], "volumes": ["data:/data"], "min_uptime": 20}
    said = gateway.stack(DB, api, {**front, "command": script("touch /data/up; sleep 4; echo typo; exit 3")})["msg"]
    assert "typo" in said and "db not ready" in said


def test_a_joiner_s_trouble_is_its_own_and_a_job_runs_once(gateway):
    vpn = {"name": "vpn", "command": SLEEPER, "restart_policy": "always", "min_uptime": 0.2}
    gateway.container(**vpn)
    gateway.container(network="container:vpn", command="false", restart_policy="always")
    gateway.wait(lambda: gateway.inspect()["restarts"])
    assert "start container web" in gateway.container(**vpn, env={"A": "1"})["actions"]
    job = {"pid_mode": "container:vpn", "volumes": ["/srv/m:/m"], "state": "completed"}
    assert "137" in gateway.container_refused("job", **job, command=script("echo >> /m/runs; kill 1; sleep 100"))
    assert gateway.path("/srv/m/runs").read_text() == "\n"


def test_a_confined_container_cannot_be_joined(gateway):
    gateway.container("vpn", command=SLEEPER, security_profile="maximum")
    assert "keeps its pid namespace to itself" in gateway.container_refused(pid_mode="container:vpn")


def test_one_among_the_device_s_processes_takes_its_own_along_and_no_other(gateway):
    gateway.container(pid_mode="host", command=script(f"sleep 7777 & {SLEEPER[2]}"))
    assert "tcrd" in gateway.out("ps")
    gateway.ok("tcr_container", name="web", state="absent")
    assert gateway.run(["pgrep", "-f", "^sleep 7777"], check=False).returncode == 1


def test_volumes_from_takes_what_the_image_declares_and_outlives_the_lender(gateway, make_image):
    loaded = gateway.load(make_image("lent", config={"Volumes": {"/www": {}}}, name="data:1"), "data:1")
    gateway.load(make_image("newer", name="data:1"), "data:1")  # so the first is not mounted
    data = {"name": "data", "image": loaded["image"]["id"], "state": "present", "volumes": ["named:/named"]}
    web = {"name": "web", "volumes_from": ["data"], "ports": ["8080:80"], "min_uptime": 0}
    assert not gateway.stack(web, data).get("failed")
    assert gateway.page() == "lent" and not gateway.stack(web, data)["changed"]
    assert "there is no other container gone" in gateway.stack({**web, "volumes_from": ["gone"]})["msg"]
    gateway.ok("tcr_container", name="data", state="absent", keep_volumes=False)
    assert gateway.ok("tcr_prune", volumes=True)["volumes"] == []
    gateway.tcr("restart", "web")
    assert gateway.page() == "lent"


def test_a_link_s_alias_is_its_user_s_alone(gateway):
    for name in ("one", "two"):
        gateway.container(name, files=[{"dest": "/www/index.html", "content": name}])
        gateway.container(f"to-{name}", command=SLEEPER, links=[f"{name}:db"])
    assert [gateway.out("wget -qO- db", f"to-{name}") for name in ("one", "two")] == ["one", "two"]
    assert gateway.sh("nslookup -type=a -timeout=1 db.tcr.internal", "one", check=False).returncode
    gateway.container("one", files=[{"dest": "/www/index.html", "content": "moved"}], ip="10.88.0.99", min_uptime=0.2)
    assert gateway.out("wget -qO- db", "to-one") == "moved"
    gateway.ok("tcr_network", name="other")
    assert "on none of its networks" in gateway.container_refused(network="other", links=["one"])
    assert "to-one: links: one is on none" in gateway.container_refused("one", network="other")


def test_a_host_port_is_chosen_once_and_kept(gateway):
    gateway.container("first", ports=["61000:80"], state="present")
    listener = gateway.popen(["busybox", "nc", "-l", "-p", "61001"])
    gateway.wait(lambda: ":EE49 " in gateway.run(["cat", "/proc/net/tcp", "/proc/net/tcp6"]).stdout)
    chosen = ["0.0.0.0:61002:80/tcp"]
    assert gateway.container(ports=[80], check=True)["container"]["ports"] == chosen
    assert gateway.container(ports=[80])["container"]["ports"] == chosen
    gateway.run(["pkill", "-f", "nc -l -p 61001"])
    listener.wait()
    gateway.tcr("rm", "first")
    assert not gateway.container(ports=["80"])["changed"]
    replaced = gateway.container(ports=["79", "80"], command=[*SERVER, "new"], min_uptime=0.2)
    assert chosen[0] in replaced["container"]["ports"]
    gateway.reboot()
    gateway.tcr("boot")
    assert gateway.page(61002) == "one"


def test_docker_s_socket_gets_a_warning_and_no_folder(gateway):
    socket = {"volumes": ["/var/run/docker.sock:/var/run/docker.sock:ro"]}
    for is_new in (True, False):
        result = gateway.container(**socket)
        assert (result["changed"], "there is no Docker API here" in warnings_of(result)) == (is_new, True)
    assert not gateway.path("/run/docker.sock").exists()
    assert gateway.sh("test -e /var/run/docker.sock", check=False).returncode == 1


def test_a_link_in_a_volume_leads_no_subpath_out_of_it(gateway):
    gateway.container("writer", command=SLEEPER, volumes=["shared:/v"])
    gateway.sh("ln -s /etc /v/out; touch /v/file", "writer")
    part = {"source": "shared", "target": "/part"}
    gateway.container(mounts=[{**part, "subpath": "out"}])
    assert gateway.out("ls /part") == ""
    gateway.sh("mv /v/etc /v/old; mkdir /v/etc; touch /v/etc/new", "writer")
    assert gateway.container(mounts=[{**part, "subpath": "out"}], min_uptime=0)["changed"]
    assert gateway.out("ls /part") == "new"
    assert "is not a folder" in gateway.container_refused("other", mounts=[{**part, "subpath": "file"}])


def test_one_that_may_exit_does_so_only_where_it_was_no_service(gateway):
    def once(command):
        return gateway.stack({"name": "once", "command": command, "may_exit": True})

    assert "exited with code 3" in once(script("exit 3"))["msg"]
    assert not once("true").get("failed") and gateway.ok("tcr_info")["stacks"][0]["down"] == []
    assert not once(SLEEPER).get("failed")
    assert once("true")["rolled_back"]


@pytest.mark.parametrize("allowed", [{"may_exit": True}, {"min_uptime": 0}], ids=["may_exit", "min_uptime"])
def test_a_poller_can_be_updated_depended_on_and_gone_back_to(gateway, allowed):
    def poller(version):
        return {"name": "poll", "command": "true", "restart_policy": "always", "env": {"V": version}, **allowed}

    web = {"name": "web", "depends_on": ["poll"], "min_uptime": 0.3}
    for members in ([poller("1")], [poller("2")], [poller("2"), web]):
        assert not gateway.stack(*members).get("failed")
    assert gateway.stack(poller("3"), {**web, "command": "false"})["rolled_back"]
    gateway.stack(poller("4"), web)
    gateway.tcr("stack", "rollback", "app")
