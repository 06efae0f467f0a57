"""Each example of docs/how-to.md, as it is written there."""

import json
import re
import shlex
import subprocess
import tarfile

import pytest
import yaml

from tests.integration.fleet import put_on, site
from tests.integration.gateway import IMAGE, Gateway, serving_after
from tests.lab.commands import CHECKOUT

SECTIONS = dict(re.findall(r"^## (.*?)\n(.*?)(?=^## |\Z)", (CHECKOUT / "docs/how-to.md").read_text(), re.M | re.S))
TRIED = set()


def section(title):
    TRIED.add(title)
    return re.findall(r"```\w+\n(.*?)```", SECTIONS[title], re.S)


CRASH, BACK, BACKUP = map(section, ("Find out why it crashed last night", "Go back", "Back up"))
NIGHTLY, CATCH_UP = map(section, ("Run something nightly", "Catch offline devices up"))
NAT, UNINSTALL = map(section, ("Reach devices behind NAT", "Uninstall"))


def release(version):
    return site(version, serving_after(f"echo this is {version}"), volumes=["data:/data"])


class Owner:
    """Someone at the controller, in a folder with an inventory."""

    def __init__(self, lab, folder):
        self.lab, self.folder = lab, folder

    def add_to_inventory(self, groups):
        (self.folder / "more.json").write_text(json.dumps(groups))

    def type(self, line):
        env = {
            "ANSIBLE_CONFIG": CHECKOUT / "ansible.cfg",
            "ANSIBLE_INVENTORY": f"{self.lab.inventory},{self.folder}/more.json",
        }
        return self.lab.run(shlex.split(line), env={**env, "PWD": self.folder}, cwd=self.folder).stdout

    def play(self, text):
        (self.folder / "site.yml").write_text(text)
        return self.type("ansible-playbook site.yml")


@pytest.fixture
def gateway(make_gateway):
    gateway = make_gateway(name="gateway1", init="busybox")
    put_on([gateway], release("1.0"))
    return gateway


@pytest.fixture
def owner(lab, tmp_path):
    owner = Owner(lab, tmp_path)
    owner.add_to_inventory({"gateways": {"hosts": {"gateway1": None}, "vars": {"rollout_soak": 0}}})
    return owner


def test_every_section_is_here():
    assert set(SECTIONS) == TRIED


def test_finding_out_and_going_back(gateway, owner):
    gateway.run(["kill", "-KILL", gateway.inspect()["pid"]])
    gateway.until(restarts=1, status="running")
    put_on([gateway], release("2.0"))
    table, events, log, previous = map(owner.type, CRASH[0].splitlines())
    assert "web exited with code 137" in table and "exited with code 137" in events
    assert "Z this is 2.0" in log and previous.count("Z this is 1.0") == 2
    assert "gateway1" in (owner.folder / "fleet.html").read_text()
    for line in BACK[0].splitlines():
        put_on([gateway], release("2.0"))
        owner.type(line)
        assert gateway.page() == "1.0"


def test_a_backup_and_a_nightly_run(gateway, owner):
    def good_runs():
        return sum(each["count"] for each in gateway.events("tidy") if each["exit_code"] == 0)

    gateway.sh("touch /data/kept /data/old.tmp")
    owner.play(NIGHTLY[0])
    *times, job = gateway.run(["crontab", "-l"]).stdout.splitlines()[-1].split(maxsplit=5)
    assert times == ["15", "3", "*", "*", "*"]
    for night in (1, 2):
        gateway.run(["env", "-i", "PATH=/usr/bin:/bin", "/bin/sh", "-c", job])  # as cron would
        gateway.wait(lambda night=night: good_runs() == night)
        gateway.wait(lambda: len(gateway.veths()) == 1)
    owner.play(BACKUP[0])
    with tarfile.open(owner.folder / "backups/gateway1-data.tar.gz") as backup:
        assert backup.getnames() == [".", "./kept"]


@pytest.mark.long
def test_catching_up(gateway, make_gateway, owner):
    late = make_gateway()
    variables = {"rollout_soak": 0, "deploy_stacks": [release("2.0")]}
    owner.add_to_inventory({"gateways": {"hosts": {"gateway1": None, late.name: None}, "vars": variables}})
    late.power_off()
    assert re.search(rf"{late.name} +offline", owner.type(CATCH_UP[0]))
    late.power_on()
    pid = gateway.inspect()["pid"]
    assert re.search(rf"gateway1 +unchanged.*\n.*{late.name} +updated", owner.type(CATCH_UP[0]))
    assert (late.page(), gateway.page(), gateway.inspect()["pid"]) == ("2.0", "2.0", pid)


def test_a_device_that_nobody_can_call_is_reached_through_its_tunnel(lab, make_device, owner, image_one):
    device, jump = Gateway(make_device()), make_device()
    chain = 'type filter hook input priority 0; iifname != "lo" ct state new tcp dport 22 reject;'
    device.run(["nft", f"table inet nat_like {{ chain calls {{ {chain} }}; }}"])
    device.put("/root/.ssh/id_ed25519", lab.ssh.client_key.read_text())
    device.put("/root/.ssh/known_hosts", (lab.ssh.folder / "known_hosts").read_text())
    device.run(["chmod", "-R", "go=", "/root/.ssh"])
    tunnel, inventory = (text.replace("tunnel@jump.example.com", f"admin@{jump.address}") for text in NAT)
    groups = yaml.safe_load(inventory)
    groups["gateways"]["vars"] = {"ansible_user": "root", "ansible_ssh_args": f"-F {lab.ssh.config}"}
    owner.add_to_inventory(groups)
    with device.popen(shlex.split(tunnel), stdin=subprocess.DEVNULL) as ssh:
        try:
            device.wait(lambda: ":2201 " in jump.run(["ss", "-ltn"]).stdout)
            task = {"name": "web", "image": str(image_one), "ports": ["8080:80"]}
            owner.type(f"ansible gateway1 -m tcr.fleet.tcr_container -a {shlex.quote(json.dumps(task))}")
        finally:
            ssh.kill()
    assert device.page() == "one"


def test_uninstalling_leaves_nothing(make_device, owner, image_one):
    device = Gateway(make_device("gateway1", init="busybox"))
    device.put("/etc/dhcpcd.conf", "hostname\n")
    device.put("/etc/connman/main.conf", "[General]\nNetworkInterfaceBlacklist=vmnet\n")
    for program in ("dhcpcd", "connmand", "NetworkManager"):  # only their presence is looked at
        device.run(["ln", "-s", "/bin/true", f"/usr/local/sbin/{program}"])

    def everything():
        files = "find /etc /usr/local /usr/bin /run /var/lib/tcr -not -type d; cat /etc/dhcpcd.conf /etc/connman/*"
        live = "ps -eo args | grep -v ssh; sysctl net.ipv4.ip_forward"
        return sorted(device.run(["sh", "-c", f"{files}; {live}"]).stdout.splitlines())

    device.put("/var/lib/tcr/mine", "kept")
    before = everything()
    device.load(image_one)
    put_on([device], release("1.0"))
    assert "the containers web, and the volumes data" in device.refused("tcr_runtime", state="absent")
    assert device.ok("tcr_runtime", state="absent", force=True, check=True)["changed"] and device.page() == "1.0"
    device.run(["mount", "-t", "tmpfs", "disk", "/var/lib/tcr/volumes/data"])
    assert "volumes/data is a mount point" in device.refused("tcr_runtime", state="absent", force=True)
    device.run(["umount", "/var/lib/tcr/volumes/data"])
    assert "changed=1" in owner.play(UNINSTALL[0])
    assert not device.ok("tcr_runtime", state="absent")["changed"]
    device.wait(lambda: device.leftovers() == [])
    device.wait(lambda: everything() == before)
    assert [each.name for each in device.path("/var/lib/tcr").iterdir()] == ["mine"]
    device.load(image_one)
    assert device.container(image=IMAGE, ports=["8080:80"])["changed"] and device.page() == "one"
