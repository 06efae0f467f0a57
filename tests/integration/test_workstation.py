"""The README's commands work for a sudo user who has logged in to a machine with systemd and only cgroup v2."""

import re

import pytest

from tests.lab import wait_until
from tests.lab.workstation import Login

pytestmark = pytest.mark.long

# Everything is emulated.
TIMEOUT, PATIENT = 3600, "TCR_LAB_PATIENCE=10"
PYTHON = ".venv/bin/python"
DESCRIBE_CGROUP = """
    cd "$0"; grep -H '' cgroup.type cgroup.subtree_control; sort cgroup.procs; find . -mindepth 1 -type d
"""
# As a CI job has it: at the top of a cgroup namespace, with no systemd in sight.
IN_A_CONTAINER = [
    *("sudo", "systemd-run", "--quiet", "--scope", "--property=Delegate=yes", "unshare", "--cgroup", "--mount"),
    *("sh", "-ec", 'umount /sys/fs/cgroup; mount -t cgroup2 none /sys/fs/cgroup; mount -t tmpfs none /run; "$@"', "sh"),
]
# The lab that moved the callers aside ends first, and the other one puts them back.
OVERLAPPING_LABS = """if True:
    from pathlib import Path
    from tests.lab import Lab

    def describe(top=Path("/sys/fs/cgroup")):
        files = [top / f"cgroup.{name}" for name in ("type", "subtree_control", "procs")]
        settings = [sorted(file.read_text().split()) for file in files]
        print(settings, [path.name for path in top.iterdir() if path.is_dir()])

    describe()
    first, second = Lab(), Lab()
    first.close()
    print(second.add_device("one").path("/sys/fs/cgroup/cgroup.controllers").read_text().strip())
    second.close()
    describe()
"""


@pytest.fixture(scope="module")
def workstation(lab):
    machine = lab.add_workstation("workstation")
    try:
        machine.copy_checkout()
        yield machine
    finally:
        machine.remove()


@pytest.fixture
def login(workstation):
    """After the test, the login's cgroup must be as it was, and nothing of a lab or of root's may be left."""
    login = Login(workstation)
    scope = re.fullmatch(r"0::(/user\.slice/.*/session-\w+\.scope)\n", login.run(["cat", "/proc/self/cgroup"]).stdout)
    assert scope, "the login has no scope of its own, or the machine has cgroup v1"
    describe = ["sh", "-ec", DESCRIBE_CGROUP, f"/sys/fs/cgroup{scope[1]}"]
    before = workstation.run(describe).stdout
    yield login
    assert workstation.run(describe).stdout == before
    wait_until(lambda: not workstation.run(["find", "/sys/fs/cgroup", "-name", "lab-*"], check=False).stdout)
    assert workstation.run(["find", "/var/tmp", "-maxdepth", "1", "-name", "tcr-lab-*"]).stdout == ""
    assert login.run(["find", "..", "-path", "*/.venv/*", "-type", "f", "-o", "-user", "root", "-print"]).stdout == ""


def test_without_systemd_the_callers_move_aside_and_come_back(login):
    before, controllers, after = login.run([*IN_A_CONTAINER, PYTHON, "-c", OVERLAPPING_LABS]).stdout.splitlines()
    assert controllers == "cpuset cpu io memory pids"
    assert after == before


def test_a_lab_outlives_the_sudo_that_started_it(login):
    lab_command = ["sudo", PYTHON, "-m", "tests.lab"]
    login.run([*lab_command, "up", "/tmp/lab", "--cgroups", "hybrid"])
    try:
        read = ["-i", "/tmp/lab/inventory.yml", "dev1", "-m", "raw", "-a", "cat /sys/fs/cgroup/cgroup.controllers"]
        assert "cpuset cpu io memory pids" in login.run(["sudo", ".venv/bin/ansible", *read]).stdout
    finally:
        login.run([*lab_command, "down", "/tmp/lab"])


def test_the_demo_passes(login):
    shown = login.run(["env", PATIENT, "make", "demo"], timeout=TIMEOUT).stdout
    assert shown.count(", cgroup v2\n") == 2
    assert shown.endswith("left on the devices: []\n")


def test_the_lab_s_own_tests_pass(login):
    argv = ["sudo", PATIENT, ".venv/bin/pytest", "-v", "-m", "not long", "tests/integration/test_lab.py"]
    shown = login.run(argv, timeout=TIMEOUT).stdout
    assert "test_crun_enforces_limits[v2] PASSED" in shown
    assert re.findall(r"::(\S+) SKIPPED", shown) == [f"test_crun_enforces_limits[{name}]" for name in ("v1", "hybrid")]
    assert "this machine has only cgroup v2" in shown
