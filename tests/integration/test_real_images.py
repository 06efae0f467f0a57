"""Debian's own nginx, redis, systemd and Python, as users would run them."""

import json

import pytest
from ansible_collections.tcr.fleet.plugins.module_utils._build import api

from tests.lab.commands import CHECKOUT, VENV
from tests.lab.images import debian_rootfs, write_oci_layout

NGINX = """
daemon off; pid /tmp/nginx.pid; error_log /dev/stderr; events {}
http { access_log /dev/stdout; server { listen 80; root /srv; } }
"""
REDIS = ["redis-server", "--dir", "/var/lib/redis", "--save", "3600", "1", "--protected-mode", "no"]


@pytest.fixture(scope="module")
def versions(tmp_path_factory):
    folder = tmp_path_factory.mktemp("debian")
    root = debian_rootfs(
        "services", ["nginx-light", "redis-server", "systemd-sysv", "python3-minimal", "libpython3-stdlib"]
    )
    for version in ("1", "2"):
        layout = write_oci_layout(folder / version, [root.read_bytes(), {"etc/version": version}])
        api.build(api.BuildRequest(str(layout), "debian:12", compression_level=1), folder / f"{version}.sqfs")
    return [folder / "1.sqfs", folder / "2.sqfs"]


@pytest.fixture(scope="module")
def gateway(shared_gateway, versions):
    assert shared_gateway.task("tcr_image", {"src": versions[0]})["changed"]
    return shared_gateway


@pytest.mark.parametrize("profile", ["default", "maximum"])
def test_nginx_as_a_user_with_volumes_limits_and_a_health_check(gateway, profile):
    gateway.put("/srv/site/index.html", "from nginx")
    gateway.container(
        "nginx",
        image="debian:12",
        command="nginx -e stderr",
        user="www-data",
        volumes=["/srv/site:/srv:ro", f"{gateway.put('/srv/nginx.conf', NGINX)}:/etc/nginx/nginx.conf:ro"],
        tmpfs=["/tmp", "/var/lib/nginx:uid=33"],
        read_only=True,
        memory="64m",
        pids_limit=20,
        ports=["8080:80"],
        healthcheck={"test": ["CMD", "bash", "-c", "true < /dev/tcp/127.0.0.1/80"]},
        security_profile=profile,
        state="healthy",
    )
    assert gateway.page() == "from nginx"
    gateway.wait(lambda: f"{gateway.lab.address} - -" in gateway.tcr("logs", "nginx").stdout)


def test_a_typo_in_nginx_s_config_is_rolled_back_also_after_a_power_cut(gateway):
    def deploy(page, typo=""):
        files = [
            {"dest": "/etc/nginx/nginx.conf", "content": NGINX + typo},
            {"dest": "/srv/index.html", "content": page},
        ]
        return gateway.module(
            "tcr_container", name="site", image="debian:12", command="nginx", files=files, ports=["8082:80"]
        )

    assert deploy("old")["changed"] and gateway.page(8082) == "old"
    failed = deploy("new", "wroker_processes 1;")
    assert failed["rolled_back"] and 'unknown directive "wroker_processes"' in failed["msg"]
    assert gateway.page(8082) == "old"
    gateway.reboot()
    gateway.tcr("boot")
    assert gateway.page(8082) == "old"
    gateway.tcr("rm", "-f", "site")


def test_redis_keeps_its_data_through_an_image_update(gateway, versions):
    def run():
        check = {"test": "redis-cli ping | grep PONG"}
        options = {
            "user": "redis",
            "volumes": ["data:/var/lib/redis"],
            "memory": "64m",
            "cpus": 0.5,
            "healthcheck": check,
        }
        return gateway.container("redis", image="debian:12", command=REDIS, state="healthy", **options)

    run()
    gateway.sh("redis-cli set key kept", "redis")
    assert gateway.task("tcr_image", {"src": versions[1]})["transferred_bytes"] < versions[1].stat().st_size * 0.015
    assert run()["changed"]
    assert gateway.out("cat /etc/version; redis-cli get key", "redis") == "2kept"


def test_systemd_boots_and_stops_cleanly(gateway):
    check = {"test": "systemctl is-active multi-user.target"}
    gateway.container("os", image="debian:12", handoff_init="auto", tty=True, healthcheck=check, state="healthy")
    assert gateway.out("cat /proc/1/comm; systemctl is-active redis-server nginx || true", "os").split()[0::2] == [
        "systemd",
        "active",
    ]
    gateway.ok("tcr_container", name="os", state="stopped", stop_timeout=60)
    assert gateway.inspect("os")["exit_code"] == 0
    assert "System Halt" in gateway.tcr("logs", "os").stdout


@pytest.mark.parametrize("where", ["over SSH", "on the device itself"])
def test_ordinary_tasks_run_inside_a_container(lab, gateway, tmp_path, where):
    gateway.container("py", image="debian:12", command="sleep 1000", init=True, hostname="inside")
    payload = bytes(range(256)) * 1000
    folder = tmp_path if where == "over SSH" else gateway.path("/srv")
    seen_as = tmp_path if where == "over SSH" else "/srv"
    (folder / "payload").write_bytes(payload)
    tasks = [
        {"copy": {"src": f"{seen_as}/payload", "dest": "/tmp/a b"}},
        {"fetch": {"src": "/tmp/a b", "dest": f"{seen_as}/fetched", "flat": True}},
        {"command": "hostname", "register": "seen", "failed_when": "seen.stdout != 'inside'"},
    ]
    variables = {"ansible_connection": "tcr.fleet.tcr", "ansible_python_interpreter": "/usr/bin/python3"}
    if where == "over SSH":
        variables |= {"ansible_tcr_container": "py", "ansible_user": "admin"}
        lab.playbook([{"hosts": gateway.name, "gather_facts": False, "vars": variables, "tasks": tasks}])
    else:
        play = gateway.put(
            "/srv/play.yml", json.dumps([{"hosts": "py", "gather_facts": False, "vars": variables, "tasks": tasks}])
        )
        gateway.run([VENV / "bin/ansible-playbook", "-i", "py,", play], cwd=CHECKOUT)
    assert (folder / "fetched").read_bytes() == payload
