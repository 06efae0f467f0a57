"""tcr_compose, from playbooks. tests/unit/compose has how a project is read."""

import json
import shutil
import socket
import struct

import pytest

from tests.compose_kit import Folder
from tests.integration.fleet import play, results
from tests.integration.gateway import IMAGE, SERVER, SLEEPER, fetch, warnings_of
from tests.lab.commands import CHECKOUT, wait_until
from tests.lab.images import debian_rootfs, write_oci_layout

SITE = f"""
    x-quick: &quick {{image: "{IMAGE}", x-tcr: {{min_uptime: 0.2}}, restart: always}}
    services:
      web:
        <<: *quick
        ports: ["8080:80"]
        volumes: ["./index.html:/www/index.html", "./conf:/conf:ro", "./data/part:/part:ro"]
        depends_on: {{job: {{condition: service_completed_successfully}}, db: {{restart: true}}}}
      db:
        <<: *quick
        user: app
        environment: [MARK]
        secrets: [password]
        volumes: [./data:/data]
        command: {json.dumps(["sh", "-c", "test $$MARK != bad || exec ls -d /$API_KEY; " + SERVER[2]])}
      job: {{image: "{IMAGE}", command: "wget -q -O /dev/null db", depends_on: [db]}}
      tool: {{<<: *quick, command: {json.dumps(SLEEPER)}, profiles: [debug]}}
    secrets: {{password: {{environment: PASSWORD}}}}
"""
WEB, DB = "site-web-1", "site-db-1"


def test_a_project_s_life(lab, gateway, tmp_path):
    folder = Folder(tmp_path / "site")
    folder.write(SITE, {"index.html": "first", "conf/a": "1", "data/part/seed": "seed", ".env": "MARK=file"})

    def compose(**options):
        variables = {"PASSWORD": "hunter2", "API_KEY": "hunter3", **options.pop("variables", {})}
        task = {"project_src": "site", "variables": variables, **options}
        return {"tcr.fleet.tcr_compose": task, "ignore_errors": True}

    def run(*tasks):
        (tmp_path / "play.yml").write_text(json.dumps([{"hosts": gateway.name, "gather_facts": False, "tasks": tasks}]))
        done = lab.playbook(tmp_path / "play.yml", "--diff", "-vvv")
        assert "hunter2" not in done.stdout + done.stderr and "hunter3" not in done.tasks[0]["result"].get("msg", "")
        return [each["result"] for each in done.tasks]

    checked, first, again = run(
        {**compose(), "check_mode": True},
        compose(version="1", profiles=["debug"]),
        compose(version="1", profiles=["debug"]),
    )
    assert checked["changed"] and "seed volume site.data" in checked["actions"]
    assert (first["version"], again["changed"], gateway.page()) == ("1", False, "first"), first
    assert gateway.out("echo own > /data/part/seed; echo $MARK $(cat /run/secrets/password)", DB) == "file hunter2"
    assert gateway.out("cat /conf/a /part/seed", WEB) == "1own"

    folder.write(files={"index.html": "second", "conf/a": "2", "data/part/seed": "newer"})
    bad, second = run(
        {**compose(), "environment": {"MARK": "bad"}}, compose(version="2", history=3, rollback_window=600)
    )
    assert "ls: /(hidden)" in bad["msg"] and "./data has changed on the controller" in warnings_of(bad)
    assert bad["rolled_back"] and "./data has changed on the controller" in warnings_of(second)
    assert (gateway.page(), gateway.out("cat /conf/a /part/seed", WEB)) == ("second", "2own")
    assert gateway.names() == [DB, "site-job-1", WEB]

    web = gateway.inspect(WEB)
    only, seen, along = run(
        compose(services=["db"], state="restarted"), {"tcr.fleet.tcr_info": {}}, compose(variables={"MARK": "new"})
    )
    assert seen["stacks"][0].items() >= {"history": 3, "rollback_window": 600, "watched": True}.items()
    assert only["actions"][0] == f"stop container {DB}" and WEB not in str(only["actions"]) and only["version"] == "2"
    assert f"start container {WEB}" in along["actions"] and gateway.inspect(WEB)["id"] == web["id"]

    folder.write(files={"moved.yml": "services: {tool: {volumes: ['.:/all']}}"})
    moved = compose(files=["compose.yaml", "moved.yml"], profiles=["debug"])
    refused, stopped, gone = run(moved, compose(state="stopped", services=["web"]), compose(state="absent"))
    assert "while the data of ./data is in site.data" in refused["msg"]
    assert stopped["version"] == along["version"]
    assert [each["status"] for each in stopped["containers"]] == ["stopped"] and gone["changed"]
    assert gateway.names() == [] and gateway.path("/var/lib/tcr/volumes/site.data/part/seed").read_text() == "own\n"


def test_the_fleet_s_playbooks_take_what_the_module_takes(lab, gateway, tmp_path):
    web = {"image": IMAGE, "ports": ["8080:80"], "x-tcr": {"min_uptime": 0}}
    folder = Folder(tmp_path / "site").write(
        json.dumps({"services": {"web": {**web, "volumes": ["./.env:/www/index.html:ro"]}}}), {".env": "A=1"}
    )
    (tmp_path / "password").write_text("vault")
    vault = ("--vault-password-file", tmp_path / "password")
    lab.run(["ansible-vault", "encrypt", *vault, folder.path / ".env"])

    def run(playbook, **item):
        done, rows = play(
            lab, playbook, [gateway], "-vvv", *vault, deploy_stacks=[{"project_src": folder.path, **item}]
        )
        assert done.rc == 0 and "Using module file" not in done.stdout, done.stdout
        return rows.get(gateway.name)

    assert (run("rollout")[0], gateway.page()) == ("updated", "A=1")
    assert run("rollout", state="stopped")[::2] == ["updated", "stopped"]
    assert run("status")[2] == "stopped"
    (lab.inventory.parent / "page").write_text("defined")
    definition = {"services": {"web": {**web, "volumes": ["./page:/www/index.html"]}}}
    play(lab, "deploy", [gateway], deploy_stacks=[{"name": "site", "definition": definition}])
    assert gateway.page() == "defined"
    assert (run("rollback")[::2], gateway.page()) == (["updated", "running"], "A=1")
    run("remove", services=["web"])
    assert gateway.names() == []


def test_a_task_for_some_services_scales_them_down_and_keeps_their_data(gateway, tmp_path):
    quick = {"image": IMAGE, "x-tcr": {"min_uptime": 0}}
    services = {
        "writer": {**quick, "profiles": ["w"], "volumes": ["./data:/data"]},
        "reader": {**quick, "scale": "${N:-2}", "volumes": ["./data:/www:ro"]},
        "proxy": {**quick, "depends_on": ["reader"]},
    }
    folder = Folder(tmp_path / "site").write(json.dumps({"services": services}), {"data/index.html": "seed"})

    def compose(**options):
        return gateway.task("tcr_compose", {"project_src": folder.path, **options})

    compose(profiles=["w"])
    assert "while site-writer-1 has it as data" in compose(services=["reader"])["msg"]
    fewer = {"profiles": ["w"], "variables": {"N": 1}}
    assert "site-proxy-1 depends on site-reader-2" in compose(services=["reader"], **fewer)["msg"]
    compose(services=["reader", "proxy"], **fewer)
    assert gateway.names() == ["site-proxy-1", "site-reader-1", "site-writer-1"]


def test_a_restore_says_that_a_pruned_data_folder_comes_back_empty(gateway, tmp_path):
    folder = Folder(tmp_path / "site")
    for volumes in (["./data:/data"], []):
        services = {"web": {"image": IMAGE, "x-tcr": {"min_uptime": 0}, "volumes": volumes}}
        folder.write(json.dumps({"services": services}), {"data/seed": "seed"})
        gateway.task("tcr_compose", {"project_src": folder.path})
    assert gateway.ok("tcr_prune", volumes=True)["volumes"] == ["site.data"]
    assert "site.data has been removed" in warnings_of(gateway.ok("tcr_stack", name="site", state="restored"))
    assert gateway.out("ls /data", WEB) == ""


def test_a_project_and_a_stack_stop_on_a_full_disk(make_gateway):
    gateway = make_gateway(disk_mb=32)
    task = {"name": "site", "definition": {"services": {"web": {"image": IMAGE, "x-tcr": {"min_uptime": 0}}}}}
    gateway.task("tcr_compose", task)
    gateway.stack({"name": "plain", "min_uptime": 0})
    for reserve in gateway.path("/var/lib/tcr").glob("reserve*"):
        reserve.unlink()
    gateway.fill("inodes")
    stopped = gateway.task("tcr_compose", {**task, "state": "stopped"})
    assert [each["status"] for each in stopped.get("containers", ())] == ["stopped"], stopped
    gateway.fill("inodes")
    assert not gateway.stack({"name": "plain", "state": "stopped"}).get("failed")


def test_what_the_device_lacks_is_refused_before_anything_changes(gateway, tmp_path):
    folder = Folder(tmp_path / "site")
    web = {"image": IMAGE, "volumes": ["./data:/data", "v:/v"]}
    text = json.dumps({"services": {"web": web}, "volumes": {"v": {"external": True}}})
    with (folder.write(text, {"data/big": ""}).path / "data/big").open("wb") as big:
        big.truncate(65 << 20)
    before = gateway.stored()
    assert "the external volume v does not exist" in gateway.task("tcr_compose", {"project_src": folder.path})["msg"]
    assert gateway.stored() == before
    gateway.ok("tcr_volume", name="v")
    assert "fill the volume site.data first" in gateway.task("tcr_compose", {"project_src": folder.path})["msg"]
    gateway.ok("tcr_volume", name="site.data")
    assert gateway.task("tcr_compose", {"project_src": folder.path})["containers"][0]["status"] == "running"


def test_a_fleet_gets_one_build_and_the_next_only_when_the_context_changes(lab, make_gateway, buildah_env, tmp_path):
    fleet, log = [make_gateway(), make_gateway()], tmp_path / "builds"
    containerfile = 'FROM scratch\nCOPY . /\nSTOPSIGNAL KILL\nCMD ["/busybox", "httpd", "-f", "-p", "80", "-h", "/"]'
    folder = Folder(tmp_path / "folder").write(
        "name: site\nservices: {web: {build: app, ports: ['8080:80'], x-tcr: {min_uptime: 0.2}}}",
        {"app/Dockerfile": containerfile, "app/index.html": "first"},
    )
    shutil.copy("/bin/busybox", folder.path / "app")
    Folder(tmp_path / "bin").write(
        files={"buildah": f'#!/bin/sh\necho "$1" >> {log}\nexec {shutil.which("buildah")} "$@"'}
    )
    (tmp_path / "bin/buildah").chmod(0o755)
    env = {**buildah_env, "PATH": f"{tmp_path}/bin:{lab.environment()['PATH']}"}
    variables = {"deploy_hosts": ",".join(each.name for each in fleet), "deploy_stacks": [{"project_src": folder.path}]}

    def deploy(cache):
        plays = [{"hosts": variables["deploy_hosts"], "gather_facts": False, "roles": ["tcr.fleet.deploy"]}]
        run = lab.playbook(plays, extra_vars=variables, env={**env, "TCR_CACHE": tmp_path / cache})
        changed = {bool(each["changed"]) for each in run.recap.values()}
        return changed, log.read_text().split().count("build"), [each.page() for each in fleet]

    assert deploy("one") == ({True}, 1, ["first"] * 2)
    assert deploy("that of another controller") == ({False}, 1, ["first"] * 2)
    folder.write(files={"app/index.html": "second"})
    assert deploy("one") == ({True}, 2, ["second"] * 2)


def _publish(lab, address, topic, value):
    """MQTT 3.1.1's CONNECT, and a PUBLISH that is acknowledged."""

    def packet(kind, *parts):
        return bytes([kind, len(b"".join(parts))]) + b"".join(parts)

    def text(words):
        return struct.pack(">H", len(words)) + words.encode()

    with lab.inside(), socket.create_connection((address, 1883), 10) as broker:
        broker.sendall(packet(0x10, text("MQTT"), b"\x04\x02\x00\x3c", text("test")))
        assert broker.recv(4) == b"\x20\x02\x00\x00"
        broker.sendall(packet(0x32, text(topic), b"\x00\x01", value.encode()))
        assert broker.recv(4) == b"\x40\x02\x00\x01"


@pytest.mark.long
def test_the_example_as_the_tutorial_deploys_updates_and_rolls_it_back(lab, make_device, buildah_env, tmp_path):
    # The lab has no way to Debian's packages, so its debian:12-slim has them already, and apt finds nothing to do.
    packages = ["apt", "mosquitto", "nginx-light", "postgresql-15", "python3-paho-mqtt", "python3-psycopg2"]
    config = {"Env": ["PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin"]}
    layout = write_oci_layout(tmp_path / "base", [debian_rootfs("gateway", packages)], config)
    lab.run(["skopeo", "copy", f"oci:{layout}", "containers-storage:docker.io/library/debian:12-slim"], env=buildah_env)
    project = shutil.copytree(CHECKOUT / "examples/gateway", tmp_path / "gateway")
    fleet = [make_device(), make_device()]

    def run(playbook, version="1.0", **variables):
        own = {"SITE": "{{ inventory_hostname }}", "DB_PASSWORD": "hunter2"}
        stacks = [{"project_src": project, "version": version, "variables": own}]
        done, rows = play(lab, playbook, fleet, env=buildah_env, deploy_stacks=stacks, **variables)
        assert "hunter2" not in done.stdout
        return done.rc, results(rows), done.stdout

    def pages():
        return [json.loads(fetch(lab, device.address, 8080)) for device in fleet]

    assert (done := run("deploy"))[0] == 0, done[2]
    for value in ("21.5", "22"):
        _publish(lab, fleet[0].address, "sensors/room", value)
    readings = [["sensors/room", "22"], ["sensors/room", "21.5"]]
    wait_until(lambda: pages()[0]["readings"] == readings, "both readings", 30, 0.5)
    assert pages()[1] == {"site": fleet[1].name, "readings": []}
    assert run("rollout")[:2] == (0, ["unchanged"] * 2)

    (project / "app/app.py").write_text((project / "app/app.py").read_text().replace("SHOWN = 10", "SHOWN = 1"))
    assert run("rollout", "1.1")[:2] == (0, ["updated"] * 2) and pages()[0]["readings"] == readings[:1]
    (project / "nginx.conf").write_text((project / "nginx.conf").read_text().replace("listen 80;", "listen 80"))
    assert run("rollout", "1.2")[:2] == (2, ["failed", "not reached"]) and pages()[0]["readings"] == readings[:1]
    assert run("rollback", rollback_version="1.0")[:2] == (0, ["updated"] * 2) and pages()[0]["readings"] == readings

    fleet[0].reboot()
    fleet[0].run(["tcr", "boot"])
    wait_until(lambda: "21.5" in fetch(lab, fleet[0].address, 8080), "the readings after a reboot", 60, 0.5)
