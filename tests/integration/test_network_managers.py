"""Debian's own network managers, each set up to take every Ethernet link, run beside a container."""

import contextlib
import re
import subprocess

import pytest

from tests.integration.gateway import warnings_of
from tests.lab.debian import debian_rootfs

pytestmark = pytest.mark.long

# With /sys read-only they take themselves to be in a container, and do not wait for udev.
WITHOUT_UDEV = ["unshare", "--mount", "sh", "-c", 'mount -o remount,bind,ro /sys && exec "$@"', "sh"]
# Each with its command, and what it logs of a link that it takes.
MANAGERS = {
    "systemd-networkd": (
        ["env", "SYSTEMD_LOG_TARGET=console", "/lib/systemd/systemd-networkd"],
        r"(\w+): Configuring with",
    ),
    "NetworkManager": (["NetworkManager", "--debug"], r"device \((\w+)\): state change: unmanaged ->"),
    "dhcpcd": (["dhcpcd", "--nobackground", "--nodev", "--script", "/bin/true"], r"(\w+): soliciting"),
    "ConnMan": (["connmand", "--nodaemon", "--nodnsproxy"], r"Adding interface (\w+)"),
}
SETTINGS = {
    "/etc/systemd/network/80-wired.network": "[Match]\nType=ether\nName=!veth*\n\n[Network]\nDHCP=yes\n",
    "/etc/dhcpcd.conf": "noarp\n\ninterface eth9\nstatic ip_address=192.0.2.9/24\n",
    "/etc/connman/main.conf": "[General]\n# NetworkInterfaceBlacklist = vmnet\nEnableOnlineCheck=false\n",
}


@contextlib.contextmanager
def running(gateway, argv, log):
    with log.open("w") as output:
        process = gateway.popen(argv, stdout=output, stderr=subprocess.STDOUT)
    try:
        yield
    finally:
        process.kill()
        process.wait()


@pytest.fixture
def board(gateway, tmp_path):
    packages = debian_rootfs("network-managers", ["connman", "dbus", "dhcpcd-base", "network-manager", "systemd"])
    with packages.open("rb") as archive:
        unpack = ["tar", "-x", "--skip-old-files", "-C", "/", "./usr", "./etc/dbus-1"]
        assert gateway.popen(unpack, stdin=archive).wait() == 0
    gateway.run(["systemd-sysusers"])
    gateway.run(["install", "-d", "-o", "systemd-network", "/run/systemd/netif", "/run/dbus"])
    for path, text in SETTINGS.items():
        gateway.put(path, text)
    with running(gateway, ["dbus-daemon", "--system", "--nofork"], tmp_path / "bus"):
        gateway.wait(gateway.path("/run/dbus/system_bus_socket").exists)
        yield gateway


@pytest.mark.parametrize("name", MANAGERS)
def test_a_network_manager_leaves_our_links_alone(board, tmp_path, name):
    (argv, taking), log = MANAGERS[name], tmp_path / "log"

    def taken_after_plugging(link):
        board.ip(f"link add {link} up type veth peer name far{link}", f"link set far{link} up")
        board.wait(lambda: link in re.findall(taking, log.read_text()))
        return re.findall(taking, log.read_text())

    with contextlib.ExitStack() as manager:
        manager.enter_context(running(board, [*WITHOUT_UDEV, *argv], log))
        taken_after_plugging("early")
        prepared = board.ok("tcr_runtime")
        assert f"tell {name} to leave our links alone" in prepared["actions"]
        assert ("until it is restarted" in warnings_of(prepared)) == (name == "ConnMan")
        if name == "ConnMan":
            assert "ConnMan may take" in board.tcr("doctor").stdout
            manager.close()
            manager.enter_context(running(board, [*WITHOUT_UDEV, *argv], log))

        board.container(ports=["8080:80"])
        assert [link for link in taken_after_plugging("late") if link.startswith("tcr")] == []
        assert "expiring leases" not in log.read_text()
        result = board.container(ports=["8080:80"])
        assert (result["changed"], warnings_of(result)) == (False, "[]")
        assert board.out("wget -qO- http://host.tcr.internal:8080/") == "one"
