"""`isolation: vm` with `kvm`, its default. The device is emulated, with its KVM, so this machine needs none."""

import pytest

from tests.integration.gateway import IMAGE, SERVER, fetch
from tests.lab.vm_kit import vm_kit

pytestmark = pytest.mark.long

PATIENCE = 1800


@pytest.fixture
def board(lab):
    board = lab.add_board("kvm", "amd64-kvm", memory_mb=1024)
    yield board
    board.remove()


def test_a_guest_runs_with_kvm(lab, board, image_one):
    board.run(["apt-get", "install", "-qy", "--no-install-recommends", "crun", "nftables"], timeout=PATIENCE)
    board.run(["modprobe", "--all", "kvm_amd", "tun"])  # the board has no udev to load them
    web = {
        "name": "web",
        "image": IMAGE,
        "command": SERVER,
        "ports": ["8080:80"],
        "isolation": "vm",
        "vm": {"kit": vm_kit()},
    }
    tasks = [{"tcr.fleet.tcr_image": {"src": image_one}}, {"tcr.fleet.tcr_container": web}]
    play = {"hosts": board.name, "gather_facts": False, "become": True, "tasks": tasks}
    lab.playbook([play], timeout=PATIENCE)
    assert fetch(lab, board.address, 8080, PATIENCE) == "one"

    qemu = board.run(["pgrep", "qemu"]).stdout.strip()
    assert "anon_inode:kvm-vcpu:0" in board.run(["ls", "-l", f"/proc/{qemu}/fd"]).stdout
    clocks = "/sys/devices/system/clocksource/clocksource0/available_clocksource"
    assert "kvm-clock" in board.run(["tcr", "exec", "web", "cat", clocks], timeout=PATIENCE).stdout

    board.run(["tcr", "stop", "web"], timeout=PATIENCE)
    assert board.run(["pgrep", "qemu"], check=False).stdout == ""
