"""Cgroups under a real systemd. The molecule scenario `vm` has what every run of `make test` checks."""

import json

import pytest

from tests.integration.gateway import IMAGE, Gateway
from tests.integration.test_upgrade import RELEASES, unpack
from tests.lab.commands import CHECKOUT, wait_until

pytestmark = pytest.mark.long

SCOPE = "/system.slice/tcr-containers.scope"
WEB = {"name": "web", "image": IMAGE, "cpus": 0.5, "cpuset_cpus": "0", "restart_policy": "always", "rollback": False}


@pytest.fixture
def machine(lab):
    machine = lab.add_vm("systemd")
    try:
        machine.run(["apt-get", "install", "-qy", "--no-install-recommends", "crun", "nftables"])
        yield Gateway(machine)
    finally:
        machine.remove()


def run(machine, *tasks, checkout=CHECKOUT):
    listed = [{f"tcr.fleet.{module}": args} for module, args in tasks]
    play = {"hosts": machine.name, "gather_facts": False, "become": True, "tasks": listed}
    return machine.lab.playbook([play], env={"ANSIBLE_CONFIG": checkout / "ansible.cfg"}).tasks[-1]["result"]


def cgroup(machine):
    """Its path, and its CPU quota."""
    path = machine.run(["cat", f"/proc/{machine.inspect()['pid']}/cgroup"]).stdout.strip().removeprefix("0::")
    return path, machine.run(["cat", f"/sys/fs/cgroup{path}/cpu.max"], check=False).stdout.partition(" ")[0]


def scope_is_active(machine):
    return machine.run(["systemctl", "is-active", "tcr-containers.scope"], check=False).returncode == 0


def test_a_released_container_is_adopted_where_it_is_and_gets_its_limits_back(machine, image_one, tmp_path):
    release = unpack(RELEASES[0], tmp_path / "release")
    old = run(machine, ("tcr_image", {"src": image_one}), ("tcr_container", WEB), checkout=release)["container"]
    at_top = f"/tcr-{old['id']}"
    machine.run(["systemctl", "daemon-reload"])
    assert cgroup(machine) == (at_top, "")

    result = run(machine, ("tcr_container", WEB))
    assert (result["container"]["pid"], "retune container web" in result["actions"]) == (old["pid"], True)
    machine.run(["systemctl", "daemon-reload"])
    assert cgroup(machine) == (at_top, "50000")
    assert not run(machine, ("tcr_container", WEB))["changed"]
    assert machine.out("echo reached") == "reached"

    machine.tcr("restart", "web")
    machine.run(["systemctl", "restart", "tcrd"])
    assert cgroup(machine) == (SCOPE + at_top, "50000")
    checks = json.loads(machine.tcr("doctor", "--json").stdout)
    assert {check["name"] for check in checks if not check["ok"]} <= {"init", "disk_limit"}  # for want of packages

    machine.run(["systemctl", "kill", "--signal=KILL", "tcr-containers.scope"])
    machine.until(status="running", restarts=1, timeout=120)
    assert (cgroup(machine), scope_is_active(machine)) == ((SCOPE + at_top, "50000"), True)

    machine.tcr("rm", "--force", "web")
    wait_until(lambda: not scope_is_active(machine), "the scope to go")
    assert machine.run(["find", "/sys/fs/cgroup", "-name", "tcr-*"]).stdout == ""
