"""Other ways to reach a device, and variables that are given as text."""

import json

import pytest

from tests.integration.gateway import IMAGE, SLEEPER
from tests.lab.commands import CHECKOUT, VENV
from tests.lab.images import busybox_layout
from tests.unit.build import kit

SETTINGS = {"ANSIBLE_CONFIG": CHECKOUT / "ansible.cfg", "LC_ALL": "C.UTF-8"}


def test_ansible_pull_builds_and_runs_an_image_on_the_device_itself(bare):
    source = bare.path("/srv/site")
    busybox_layout(source / "files/web", {"www/index.html": "pulled"})
    web = {"name": "web", "image": IMAGE, "ports": ["8080:80"], "min_uptime": 0}
    tasks = [{"tcr.fleet.tcr_image": {"src": "web", "name": IMAGE}}, {"tcr.fleet.tcr_container": web}]
    (source / "local.yml").write_text(json.dumps([{"hosts": "localhost", "gather_facts": False, "tasks": tasks}]))
    git = ["git", "-C", "/srv/site", "-c", "user.name=lab", "-c", "user.email=lab@example.com"]
    for command in (["init"], ["add", "."], ["commit", "-m", "Site"]):
        bare.run([*git, *command])
    bare.run([VENV / "bin/ansible-pull", "-U", "file:///srv/site", "-d", "/srv/checkout"], env=SETTINGS)
    assert bare.page() == "pulled"
    assert list(bare.path("/dev/shm").glob("tcr-*")) == []


@pytest.mark.long
def test_a_user_sends_an_image_over_the_local_connection_with_become(bare, image_one):
    image = bare.put("/srv/web.sqfs", image_one.read_bytes())
    as_admin = ["sudo", "-u", "admin", "-H", "env", *(f"{key}={value}" for key, value in SETTINGS.items())]
    task = [
        *as_admin,
        VENV / "bin/ansible",
        "localhost",
        "-c",
        "local",
        "-m",
        "tcr.fleet.tcr_image",
        "-a",
        f"src={image}",
    ]
    assert "Use `become: true`" in bare.run(task, check=False).stdout
    bare.run([*task, "--become"])
    assert [each["size"] for each in bare.ok("tcr_info")["images"]] == [image_one.stat().st_size]


def test_the_connection_plugin_runs_the_inventory_s_ssh_with_its_settings(lab, gateway, tmp_path):
    gateway.container(command=SLEEPER, min_uptime=0)
    ssh = tmp_path / "ssh"
    ssh.write_text(f'#!/bin/sh\necho "$@" >> {ssh}.log\nmkdir {ssh}.once 2>/dev/null && exit 255\nexec ssh "$@"\n')
    ssh.chmod(0o755)
    variables = {"ansible_connection": "tcr.fleet.tcr", "ansible_tcr_container": "web", "ansible_ssh_executable": ssh}
    variables |= {"ansible_ssh_retries": 1, "ansible_ssh_timeout": 47}
    lab.playbook(
        [{"hosts": gateway.name, "gather_facts": False, "vars": variables, "tasks": [{"raw": "test -d /www"}]}]
    )
    assert (tmp_path / "ssh.log").read_text().count("ConnectTimeout=47") == 2


def ran(run, name):
    return [each["host"] for each in run.tasks if each["name"].endswith(name) and not each["result"].get("skipped")]


def test_the_device_s_roles_take_their_variables_as_text(lab, gateway):
    text = f"deploy_hosts={gateway.name} device_install_packages=no deploy_prune=true deploy_keep=0"
    run = lab.playbook("tcr.fleet.deploy", "-e", text)
    assert (ran(run, "Look for the programs"), gateway.ok("tcr_info")["images"]) == ([], [])


@pytest.mark.long
def test_the_build_role_takes_its_variables_as_text(lab, tmp_path):
    layout = kit.Layout(tmp_path / "app")
    images = {"build_host_images": [{"src": layout.tag(layout.multi_platform("arm64", "arm/v7"))}]}
    text = f"build_host_install=false build_host_platforms=linux/arm64,linux/arm/v7 build_host_dir={tmp_path}/out"
    lab.playbook("tcr.fleet.build", "-e", text, extra_vars=images)
    assert sorted(each.name for each in (tmp_path / "out").iterdir()) == ["app-arm-v7.sqfs", "app-arm64.sqfs"]


@pytest.mark.long
@pytest.mark.parametrize("sizes", ["1,50%", "[1,2]"])
def test_a_rollout_takes_its_batches_as_text(lab, make_device, sizes):
    hosts = ",".join(make_device().name for _ in range(2))
    stacks = {"deploy_stacks": [{"name": "gone", "state": "absent"}]}

    def roll_out(batches):
        text = f"deploy_hosts={hosts} deploy_prune=false rollout_batches={batches}"
        return lab.playbook("tcr.fleet.rollout", "-e", text, extra_vars=stacks, check=False)

    run = roll_out(sizes)
    assert (run.rc, ran(run, "Prune old images")) == (0, [])
    refused = roll_out("1,half")
    assert (refused.rc, "Give whole numbers" in refused.stdout, "Ask each device" in refused.stdout) == (2, True, False)
