"""The ends of the supported ranges. These need python3.9 and python3.12 on PATH, which Debian 12 does not package."""

import shutil
import subprocess

import pytest

from tests.integration.gateway import IMAGE, Gateway
from tests.lab.commands import CHECKOUT

pytestmark = pytest.mark.long


@pytest.mark.parametrize(
    ("python", "packages"),
    [("python3", ["ansible-core==2.16.*", "pyroute2==0.7.*"]), ("python3.12", ["ansible-core==2.20.*"])],
    ids=["oldest", "newest"],
)
def test_a_controller_at_each_end_drives_a_device_with_python_3_9(
    lab, make_device, image_one, tmp_path, python, packages
):
    subprocess.run([python, "-m", "venv", tmp_path / "venv"], check=True)
    subprocess.run(
        [tmp_path / "venv/bin/pip", "install", "-q", "-r", CHECKOUT / "requirements.txt", *packages], check=True
    )
    env = {"PATH": f"{tmp_path}/venv/bin:/usr/bin:/bin"}
    assert packages[0].removeprefix("ansible-core==").rstrip("*") in lab.run(["ansible", "--version"], env=env).stdout
    device = Gateway(make_device(python=shutil.which("python3.9") or pytest.fail("python3.9 is not on PATH")))

    web = {"name": "web", "image": IMAGE, "ports": ["8080:80/both"], "network": "app", "restart_policy": "always"}
    confined = {"name": "job", "image": IMAGE, "security_profile": "maximum", "healthcheck": {"test": "true"}}
    stack = {"name": "site", "networks": [{"name": "app", "subnet6": "fd00:1::/64"}], "containers": [web, confined]}
    variables = {"deploy_hosts": device.name, "deploy_images": [{"src": image_one}], "deploy_stacks": [stack]}
    variables["rollout_soak"] = 0
    definition = {"services": {"idle": {"image": IMAGE, "configs": ["a"]}}, "configs": {"a": {"content": "a"}}}
    variables["deploy_stacks"] = [stack, {"name": "project", "definition": definition}]
    runs = [lab.playbook(f"tcr.fleet.{name}", extra_vars=variables, env=env) for name in ("deploy", "rollout")]
    assert [bool(run.recap[device.name]["changed"]) for run in runs] == [True, False]
    assert "cpython-39" in device.run(["readlink", "/var/lib/tcr/runtime/current"]).stdout

    # Text from a device is never a template.
    device.ok("tcr_stack", **{**stack, "version": "{{ 6*7 }}", "containers": [{**web, "labels": {"a": "b"}}, confined]})
    looked = lab.playbook("tcr.fleet.status", extra_vars={**variables, "status_report": tmp_path / "s.json"}, env=env)
    assert "6*7" in looked.stdout and "6*7" in (tmp_path / "s.json").read_text()
    back = lab.playbook("tcr.fleet.rollback", extra_vars={**variables, "deploy_stacks": [stack]}, env=env)
    assert back.recap[device.name]["changed"]

    device.reboot()
    device.tcr("boot")
    assert device.page() == device.out("wget -qO- web") == "one"
    assert device.tcr("run", "--rm", "-t", IMAGE, "tty").stdout == "/dev/pts/0\n"
    inside = {"ansible_connection": "tcr.fleet.tcr", "ansible_tcr_container": "web"}
    tasks = [
        {"tcr.fleet.tcr_snapshot": {"container": "job"}},
        {"tcr.fleet.tcr_snapshot": {"container": "job", "state": "restored"}},
        {"raw": "test -e /www/index.html", "vars": inside},
    ]
    lab.playbook([{"hosts": device.name, "gather_facts": False, "tasks": tasks}], env=env)
    lab.playbook("tcr.fleet.remove", extra_vars=variables, env=env)
    assert device.leftovers() == []
