"""Kernels, init systems and roots that differ from the usual, and what `tcr doctor` says of them."""

import json
import os

import pytest

from tests.integration.gateway import SLEEPER, warnings_of

# crun, on a kernel that lacks the filesystem.
CRUN_WITHOUT_MQUEUE = """#!/bin/sh
for word; do [ -f "$word/config.json" ] && sed -i 's/"type": *"mqueue"/"type": "unknown"/' "$word/config.json"; done
exec /usr/bin/crun "$@"
"""
# crun, forgetting a limit.
CRUN_WITHOUT_PIDS = CRUN_WITHOUT_MQUEUE.replace('"type": *"mqueue"/"type": "unknown"', '"pids": *{[^}]*}/"pids": {}')


def doctor(gateway):
    checks = json.loads(gateway.tcr("doctor", "--json", check=False).stdout)
    return {check["name"]: check["remedy"] for check in checks if not check["ok"]}


def test_doctor_starts_a_real_container_and_leaves_nothing(make_gateway):
    gateway = make_gateway(init="busybox")
    before = gateway.leftovers()
    assert doctor(gateway) == {}
    gateway.put_crun(CRUN_WITHOUT_MQUEUE)
    assert "dev/mqueue" in doctor(gateway)["container"]
    assert "CONFIG_POSIX_MQUEUE" in gateway.refused("tcr_runtime")
    assert gateway.leftovers() == before


def test_limits_are_observed_and_repaired(gateway):
    gateway.put_crun(CRUN_WITHOUT_PIDS)
    task = {"cpus": 0.5, "memory": "30000001", "pids_limit": 20}
    started = gateway.container(**task)["container"]
    pids = gateway.cgroup("pids") / "pids.max"
    assert pids.read_text() == "20\n"
    assert not gateway.container(**task)["changed"]

    gateway.container("free", command=SLEEPER)
    unwanted = gateway.cgroup("pids", "free") / "pids.max"
    pids.write_text("max")
    unwanted.write_text("5")
    assert "web does not have its pids.max" in doctor(gateway)["limits in force"]
    for check in (True, False):
        assert gateway.container(**task, check=check)["actions"] == ["retune container free", "retune container web"]
    assert (pids.read_text(), unwanted.read_text(), gateway.inspect()["pid"]) == ("20\n", "max\n", started["pid"])

    pids.write_text("max")
    gateway.run(["mount", "--bind", "/proc/sys/kernel/ostype", f"/{pids.relative_to(gateway.path())}"])
    assert "pids.max" in gateway.container_refused(**task)
    result = gateway.container("free", command=SLEEPER)
    assert (result["changed"], "Could not retune container web" in warnings_of(result)) == (False, True)


def test_a_container_inherits_nothing_from_whoever_started_tcrd(gateway):
    probe = "cat /proc/1/limits /proc/self/limits; grep Cpus_allowed: /proc/1/status /proc/self/status"
    gateway.container()
    after_a_task = gateway.out(probe)
    gateway.reboot()
    narrow = ["prlimit", "--nofile=256:", "--core=4096:", "--stack=1048576:", "--nproc=99:", "taskset", "1"]
    gateway.run([*narrow, "tcr", "boot"])
    assert gateway.run([*narrow, "tcr", "exec", "web", "sh", "-c", probe]).stdout.strip() == after_a_task


def test_a_deploy_warns_whenever_nothing_will_boot(bare, image_one):
    for folder in ("/etc", "/usr"):
        bare.run(["mount", "--bind", "-o", "ro", folder, folder])
    bare.run(["mount", "-t", "tmpfs", "volatile", "/var/lib/tcr"])
    bare.load(image_one)
    for _run in range(2):
        warnings = warnings_of(bare.container())
        assert "No container will start at boot. The root is read-only" in warnings
        assert "/var/lib/tcr is in RAM" in warnings


def test_sys_firmware_can_be_read_without_privileged(shared_gateway):
    gateway = shared_gateway
    gateway.run(["mount", "-t", "tmpfs", "board", "/sys/firmware"])
    gateway.put("/sys/firmware/devicetree/model", "a board")
    gateway.put("/sys/firmware/efi/key", "hidden")
    for source, shown in (("/sys/firmware", "a boardhidden"), ("/sys/firmware/devicetree", "a board")):
        gateway.container(volumes=[f"{source}:{source}:ro"], rollback=False)
        assert gateway.out("cat /sys/firmware/*/*") == shown
    gateway.run(["umount", "/sys/firmware"])

    probe = "grep -c -e ' /sys/firmware ' -e ' /proc/sys ' /proc/mounts || true"
    gateway.container(rollback=False)
    assert gateway.out(probe) == "2"
    unconfined = {"security_opts": ["systempaths=unconfined"]}
    gateway.container(**unconfined, rollback=False)
    assert gateway.out(probe) == "0"
    assert "systempaths" in gateway.container_refused(**unconfined, security_profile="restricted")
    gateway.tcr("rm", "--force", "web")


@pytest.mark.parametrize(
    ("program", "path", "before", "after"),
    [
        ("dhcpcd", "/etc/dhcpcd.conf", "interface eth0\ndenyinterfaces tcr*\n", "denyinterfaces tcr*\n{}"),
        ("dhcpcd", "/etc/dhcpcd.conf", "# caf\udce9\r\ndenyinterfaces veth*,tc* # ours\r\n", "{}"),
        ("dhcpcd", "/etc/dhcpcd.conf", "allowinterfaces eth* wlan0", "{}"),
        (
            "connmand",
            "/etc/connman/main.conf",
            "[General]\r\n",
            "[General]\r\n{key}=vmnet,vboxnet,virbr,ifb,ve-,vb-,tcr\n",
        ),
        ("connmand", "/etc/connman/main.conf", "[General]\n{key} = usb,\nA=1\n", "[General]\n{key} = usb,tcr,\nA=1\n"),
    ],
)
def test_a_network_manager_s_own_file_is_extended_once(shared_gateway, program, path, before, after):
    gateway, key = shared_gateway, "NetworkInterfaceBlacklist"
    before = before.format(key=key)
    gateway.path(gateway.put(f"/usr/local/sbin/{program}", "")).chmod(0o755)
    gateway.path(gateway.put(path, os.fsencode(before))).chmod(0o664)
    assert gateway.ok("tcr_network", name="app")["changed"]
    assert gateway.path(path).read_bytes() == os.fsencode(after.format(before, key=key))
    assert gateway.path(path).stat().st_mode & 0o777 == 0o664
    assert gateway.ok("tcr_network", name="app", state="absent")["changed"]
    gateway.path(f"/usr/local/sbin/{program}").unlink()


def test_on_a_read_only_root_network_managers_are_told_in_run_or_named(gateway):
    for program in ("NetworkManager", "dhcpcd"):
        gateway.path(gateway.put(f"/usr/local/sbin/{program}", "")).chmod(0o755)
    gateway.run(["mount", "--bind", "-o", "ro", "/etc", "/etc"])
    assert "add `denyinterfaces tcr*` in /etc/dhcpcd.conf" in warnings_of(gateway.container())
    gateway.reboot()
    gateway.run(["mount", "--bind", "-o", "ro", "/etc", "/etc"])
    gateway.tcr("boot")
    assert "interface-name:tcr*" in gateway.path("/run/NetworkManager/conf.d/zz-tcr.conf").read_text()
