"""A device leaves the bench: it gets other addresses, name servers that come late, and clients of its own."""

import contextlib
import re

import pytest

from tests.integration.echo import Echo, ask, client_socket, exchange, refuses
from tests.integration.gateway import SLEEPER, fetch, warnings_of
from tests.integration.name_servers import dnsmasq

PRIVATE = ("10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16")


@pytest.fixture
def router(lab, gateway):
    """At the far end of the device's second link."""
    return lab.add_host("router", link_to=gateway.device)


def side_link(gateway, router):
    return gateway.run(["ip", "-o", "route", "get", router.address]).stdout.split()[2]


def ssh_answers(client, address):
    with client_socket(client, "tcp", address) as connection:
        connection.settimeout(1)
        return connection.connect_ex((address, 22)) == 0 and (exchange(connection) or "").startswith("SSH")


@pytest.mark.parametrize("moment", ["before boot", "after boot"])
def test_a_network_gives_way_to_the_addresses_of_a_site(gateway, router, moment):
    task = {"ports": ["8080:80"], "ip": "10.88.0.7", "restart_policy": "always"}
    gateway.container(**task)
    gateway.container("client", command=SLEEPER)
    gateway.reboot()
    if moment == "after boot":
        gateway.tcr("boot")
    router.ip("addr add 10.88.0.1/16 dev eth0")  # the very address of our gateway
    link = side_link(gateway, router)
    router.ip("addr add 192.0.2.1/32 dev lo")
    gateway.ip(f"addr add 10.88.0.50/16 dev {link}", f"route add 192.0.2.0/24 via 10.88.0.1 dev {link}")
    if moment == "before boot":
        assert "10.88.0.0/24 overlaps" in gateway.tcr("boot", check=False).stderr

    gateway.wait(lambda: ssh_answers(router, "10.88.0.50"))
    assert fetch(router, "10.88.0.50", 8080) == "one"
    assert gateway.run(["busybox", "ping", "-c1", "-w20", "192.0.2.1"], check=False).returncode == 0
    result = gateway.container(**task)
    assert (result["changed"], result["container"]["ip"]) == (False, "10.89.0.7")
    assert "moved to 10.89.0.0/24, since 10.88.0.0/24 overlaps the device's route to 10.88.0.0/16" in warnings_of(
        result
    )
    assert "web has 10.89.0.7 and not 10.88.0.7" in warnings_of(result)
    assert gateway.out("wget -qO- http://web/", "client") == "one"
    assert "10.88.0.0/24 overlaps" in gateway.tcr("doctor").stdout


def test_a_moved_network_stays_away_goes_home_or_is_settled(gateway, router):
    network = {"name": "app", "subnet": "10.50.0.0/24", "gateway": "10.50.0.9", "subnet6": "fd00:50::/64"}
    gateway.ok("tcr_network", **network)
    gateway.container(network="app", ip="10.50.0.77")
    link = side_link(gateway, router)

    def arrive(*addresses):
        gateway.ip(*(f"addr add {each} dev {link}" for each in addresses))
        gateway.until(ip="10.88.0.77", status="running")

    arrive("10.50.0.200/24", "fd00:50::200/64")
    result = gateway.ok("tcr_network", **network)
    assert not gateway.ok("tcr_network", **network)["changed"]
    assert [result["network"][key] for key in ("gateway", "subnet6")] == ["10.88.0.9", "fd74:6372:8800::/64"]
    assert warnings_of(result).count("has been moved") == 2

    gateway.ip(f"addr del 10.50.0.200/24 dev {link}", f"addr del fd00:50::200/64 dev {link}")
    result = gateway.ok("tcr_network", **network)
    assert (network.items() <= result["network"].items(), warnings_of(result)) == (True, "[]")
    assert [gateway.inspect()[key] for key in ("status", "ip", "ip6")] == ["running", "10.50.0.77", "fd00:50::4d"]

    arrive("10.50.0.200/24")
    result = gateway.ok("tcr_network", **{**network, "subnet": "10.88.0.0/24", "gateway": "10.88.0.9"})
    assert (result["actions"], warnings_of(result)) == (["record network app"], "[]")


@contextlib.contextmanager
def before_tcrd_hears(gateway):
    gateway.run(["kill", "-STOP", gateway.daemon_pid()])
    try:
        yield
    finally:
        gateway.run(["kill", "-CONT", gateway.daemon_pid()])


def test_no_rule_drops_an_address_of_the_device_and_what_may_be_in_the_way_is_reported(gateway, router):
    pid = gateway.container()["container"]["pid"]
    gateway.put("/etc/resolv.conf", "nameserver 10.88.0.53\n")
    assert "tcr_default overlaps the name server 10.88.0.53" in warnings_of(gateway.container())
    gateway.ip(*(f"route add {each} via {router.address}" for each in PRIVATE))
    result = gateway.container()
    assert (result["changed"], result["container"]["pid"]) == (False, pid)
    assert "tcr_default overlaps the device's route to 10.0.0.0/8" in warnings_of(result)

    router.ip(f"route add 10.88.0.0/24 via {router.gateway}")
    with before_tcrd_hears(gateway):
        gateway.ip(f"addr add 10.88.0.50/32 dev {side_link(gateway, router)}")
        assert ssh_answers(router, "10.88.0.50")
        assert not ssh_answers(router, "10.88.0.1")
    gateway.until(ip="10.88.1.2", status="running")


def test_a_move_keeps_the_default_route_and_holds_when_it_cannot_be_recorded(gateway, router):
    gateway.container(ports=["8080:80"])
    link = side_link(gateway, router)
    gateway.run(["mount", "--bind", "-o", "ro", *["/var/lib/tcr/records"] * 2])
    router.ip("addr add 10.88.0.254/16 dev eth0")
    with before_tcrd_hears(gateway):
        gateway.ip(f"addr add 10.88.0.50/16 dev {link}", "route replace default via 10.88.0.254 metric 7")
    assert fetch(router, "10.88.0.50", 8080) == "one"
    assert f"via 10.88.0.254 dev {link} metric 7" in gateway.run(["ip", "route", "show", "default"]).stdout
    for _again in range(2):
        assert "read-only" in gateway.tcr("recover").stderr.lower()
        assert fetch(router, "10.88.0.50", 8080, timeout=1) == "one"


def test_a_move_keeps_an_ipv6_route_that_has_landed_on_the_bridge(gateway, router):
    gateway.ok("tcr_network", name="app", subnet6="fd00:50::/64")
    link, stray = side_link(gateway, router), "fd00:77::/64 via fd00:50::fe"
    with before_tcrd_hears(gateway):
        gateway.ip(f"route add {stray}", f"addr add fd00:50::200/64 dev {link} nodad")
    gateway.wait(lambda: f"{stray} dev {link}" in gateway.run(["ip", "-6", "route"]).stdout)


def test_with_nowhere_to_move_a_network_stays_down_until_the_overlap_goes(gateway, router):
    gateway.container(ports=["8080:80"])
    link = side_link(gateway, router)
    with before_tcrd_hears(gateway):
        gateway.ip(*(f"route add {each} dev {link} table 100" for each in PRIVATE))
    gateway.wait(lambda: "overlaps the device's route to 10.0.0.0/8" in str(gateway.inspect()["waiting"]))
    assert "10.88.0." not in gateway.run(["ip", "address"]).stdout
    assert "overlaps" in gateway.container_refused(ports=["8080:80"])
    assert "is down" in warnings_of(gateway.ok("tcr_info"))
    gateway.ip("route flush table 100")
    gateway.until(status="running", timeout=90)
    assert gateway.page() == "one"


def test_a_task_says_when_the_address_of_a_port_has_gone(gateway):
    gateway.ip("addr add 192.0.2.5/32 dev eth0")
    task, port = {"ports": ["192.0.2.5:8080:80"]}, {"container": "web", "host_ip": "192.0.2.5", "host_port": 81}
    gateway.container(**task)
    assert warnings_of(gateway.ok("tcr_port", **port)) == "[]"
    gateway.ip("addr del 192.0.2.5/32 dev eth0")
    for text in (warnings_of(gateway.container(**task)), warnings_of(gateway.ok("tcr_port", **port))):
        assert "192.0.2.5 is no longer an address of this device" in text
    with Echo(gateway, 81):
        report = gateway.tcr("doctor").stdout
    assert "192.0.2.5 is no longer" in report
    assert "web takes 192.0.2.5:81/tcp from a service" in report


def test_a_hotspot_that_starts_later_is_reported_and_routes_with_no_reboot(lab, gateway, router):
    client, lan = router, lab.add_host("beside-hotspot")
    try:
        lan.ip(f"route add {client.address}/32 via {gateway.address}")
        gateway.container()
        gateway.run(["sysctl", "-w", "net.ipv4.ip_forward=1"])
        with Echo(lan, 900):
            assert warnings_of(gateway.container()) == "[]"
            assert refuses(client, "tcp", lan.address, 900)
            result = gateway.container()
            assert not result["changed"]
            line, file = re.search(r"put (\S+) in (\S+), and run any task", warnings_of(result)).groups()
            gateway.put(file, line + "\n")
            assert warnings_of(gateway.container()) == "[]"
            assert ask(client, "tcp", lan.address, 900) == client.address
            gateway.remove_everything()
            assert ask(client, "tcp", lan.address, 900) == client.address
    finally:
        lan.remove()


def test_a_client_of_a_port_whose_bridge_is_missing_is_no_sign_of_routing(lab, gateway):
    gateway.container(ports=["8080:80"])
    gateway.run(["ip", "link", "delete", gateway.ok("tcr_info")["networks"][0]["bridge"]])
    assert refuses(lab, "tcp", gateway.address, 8080)
    assert "forwarding" not in warnings_of(gateway.container(ports=["8080:80"]))


def test_another_s_nat_is_reported_before_any_client_is_cut_off(shared_gateway):
    gateway = shared_gateway
    gateway.container()
    gateway.run(
        ["nft", "-f", "-"], input="table ip spot { chain out { type nat hook postrouting priority 100; masquerade; }; }"
    )
    assert "net.ipv4.ip_forward=1" in warnings_of(gateway.container())
    gateway.run(["nft", "delete", "table", "ip", "spot"])
    gateway.tcr("rm", "--force", "web")


def test_resolv_conf_follows_the_device_s(gateway):
    gateway.path("/etc/resolv.conf").unlink()
    gateway.path("/etc/resolv.conf").symlink_to("../run/dhcp/resolv.conf")
    options = {
        "host": {"network": "host"},
        "own": {"network": "host", "dns_servers": ["192.0.2.9"]},
        "edited": {},
        "web": {},
    }
    for name, each in options.items():
        gateway.container(name, command=SLEEPER, **each)
    gateway.sh("echo nameserver 192.0.2.1 > /etc/resolv.conf", "edited")
    assert "names no server" in gateway.tcr("doctor").stdout

    def shows(**expected):
        gateway.wait(lambda: {name: gateway.out("cat /etc/resolv.conf", name) for name in expected} == expected)

    gateway.put("/run/dhcp/resolv.conf", "search site.example\nnameserver 127.0.0.2\n")
    shows(
        host="nameserver 127.0.0.2\nsearch site.example",
        own="nameserver 192.0.2.9\nsearch site.example",
        web="nameserver 10.88.0.1\nsearch site.example\noptions ndots:0",
        edited="nameserver 192.0.2.1",
    )
    with dnsmasq(gateway, "127.0.0.2", "--address=/example/192.0.2.2"):
        assert "192.0.2.2" in gateway.out("nslookup -type=a far.example", "host")
    gateway.path("/run/dhcp/resolv.conf").unlink()
    shows(host="")
    gateway.path("/run/dhcp").rmdir()
    gateway.put("/run/dhcp/resolv.conf", "nameserver 127.0.0.4\n")
    shows(host="nameserver 127.0.0.4")
    gateway.ok("tcr_runtime", _sent=gateway.newer_runtime())
    gateway.path(gateway.put("/etc/new", "nameserver 127.0.0.3\n")).replace(gateway.path("/etc/resolv.conf"))
    shows(host="nameserver 127.0.0.3")


def test_a_range_may_cover_the_port_of_tcrd(lab, shared_gateway):
    gateway = shared_gateway
    gateway.member("first")
    phone = gateway.member("phone", ports=["16384-32768:16384-32768/udp"])
    with Echo(phone, 28053):
        assert ask(lab, "udp", gateway.address, 28053) == lab.address
        assert phone.address in gateway.out("nslookup -type=a phone", "first")
    gateway.tcr("rm", "--force", "first", "phone")
