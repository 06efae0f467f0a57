"""Addresses, ports that change, drift, and living with the rest of the device."""

import re
import shlex

import pytest

from tests.integration.echo import Echo, ask, client_socket, exchange, refuses
from tests.integration.gateway import IMAGE, SLEEPER, fetch
from tests.integration.name_servers import dnsmasq


def test_subnets_are_chosen_free_and_clashes_are_refused(gateway):
    gateway.ip(f"route add 10.88.0.0/23 via {gateway.lab.address} table 52")
    first = gateway.ok("tcr_network", name="x" * 128)["network"]
    second = gateway.ok("tcr_network", name="x" * 127 + "y")["network"]
    assert (first["subnet"], second["subnet"]) == ("10.88.2.0/24", "10.88.3.0/24")
    assert first["bridge"] != second["bridge"]
    assert "overlaps network xx" in gateway.refused("tcr_network", name="c", subnet="10.88.2.128/25")
    assert "overlaps the device's route" in gateway.refused("tcr_network", name="c", subnet="198.18.0.0/16")

    gateway.ok("tcr_network", name="tiny", subnet="10.99.0.0/30", gateway="10.99.0.2")
    assert gateway.member("a", network="tiny").address == "10.99.0.1"
    assert "tiny is full" in gateway.container_refused("b", network="tiny")
    assert "belongs to a" in gateway.container_refused("b", network="tiny", ip="10.99.0.1")
    assert "not a container address" in gateway.container_refused("b", network="tiny", ip="10.1.0.1")
    assert "tcr_network" in gateway.container_refused("b", network="unmade")


def test_a_network_in_use_changes_or_goes_only_by_force(gateway):
    gateway.ok("tcr_network", name="app")
    old = gateway.container(network="app", ports=["8080:80"])["container"]
    gateway.sh("echo kept > /www/index.html")
    assert "in use by web" in gateway.refused("tcr_network", name="app", state="absent")
    assert "in use by web" in gateway.refused("tcr_network", name="app", subnet="10.77.0.0/24")
    assert gateway.ok("tcr_network", name="app", dns_servers=["127.0.0.2"])["changed"]
    assert gateway.inspect()["pid"] == old["pid"]

    gateway.ok("tcr_network", name="app", subnet="10.77.0.0/24", mtu=1300, force=True)
    assert (gateway.inspect()["ip"], gateway.page()) == ("10.77.0.2", "kept")
    assert gateway.out("cat /sys/class/net/eth0/mtu") == "1300"
    assert not gateway.container(network="app", ports=["8080:80"])["changed"]
    gateway.ok("tcr_network", name="app", state="absent", force=True)
    assert gateway.names() == []


def test_a_port_that_is_held_is_refused_and_its_holder_named(gateway):
    assert "sshd" in gateway.container_refused(ports=["22:80"])
    with dnsmasq(gateway, "127.0.0.2", "--address=/example/192.0.2.2"):
        assert "dnsmasq" in gateway.container_refused(ports=["53:53/udp"])
    gateway.container("a", ports=["8080-8082:80-82"])
    assert "container a" in gateway.container_refused("b", ports=["127.0.0.1:8081:80"])
    assert "its own forward" in gateway.refused("tcr_port", container="a", host_port=8080, container_port=81)
    assert "not an address of this device" in gateway.container_refused("b", ports=["192.0.2.77:9000:80"])
    assert "subnet6" in gateway.container_refused("b", ports=["[::]:9000:80"])

    gateway.ok("tcr_container", name="a", state="stopped")
    gateway.container("b", ports=["8080:80"])
    assert "container b" in gateway.refused("tcr_container", name="a")
    assert gateway.page() == "one"


def test_ports_and_forwards_leave_one_another_alone_and_follow_the_container(gateway, image_two):
    gateway.container(ports=["8080:80"])
    gateway.ok("tcr_port", container="web", host_port=9000, container_port=80)
    assert not gateway.container(ports=["8080:80"])["changed"]
    stays = gateway.task("tcr_port", {"container": "web", "host_port": 8080, "state": "absent"})
    assert (stays["changed"], "stays" in stays["warnings"][0]) == (False, True)
    gateway.load(image_two)
    gateway.container(ports=["8081:80"], min_uptime=0)
    assert (gateway.page(8081), gateway.page(9000)) == ("two", "two")
    gateway.ok("tcr_container", name="web", state="absent")
    gateway.container("other", command=SLEEPER)  # takes the old address
    gateway.container(ports=["8081:80"])
    assert gateway.page(8081) == "two"
    assert [each["host_port"] for each in gateway.ok("tcr_info")["ports"]] == [8081]


def test_changing_ports_drops_no_connection_and_moves_live_udp_flows(lab, gateway):
    web = gateway.member("web", ports=["8080:80"])

    def forward(**args):
        gateway.ok("tcr_port", container="web", host_port=5000, protocol="udp", **args)

    with (
        Echo(web, 80),
        Echo(web, 6000, "first "),
        Echo(web, 6001, "second "),
        client_socket(lab, "tcp", gateway.address) as stream,
        client_socket(lab, "udp", gateway.address) as steady,
    ):
        stream.connect((gateway.address, 8080))
        steady.connect((gateway.address, 5000))
        assert exchange(steady, 0.3) is None
        forward(container_port=6000)
        assert exchange(steady).startswith("first")
        forward(container_port=6001)
        assert exchange(steady).startswith("second")
        forward(state="absent")
        assert exchange(steady, 0.3) is None
        gateway.member("web", ports=["8080:80", "8081:80"])
        assert exchange(stream) == lab.address


def test_drift_is_reported_and_repaired_without_a_restart(gateway):
    def task(**options):
        return gateway.container(ports=["8080:80"], **options)

    made = task()["container"]
    bridge = gateway.ok("tcr_info")["networks"][0]["bridge"]
    for damage in (
        "nft flush ruleset",
        "nft flush chain inet tcr publish",
        f"ip link del {bridge}",
        f"ip link set {bridge} down",
        f"ip addr flush dev {bridge}",
        f"ip link del tcrv{made['id'][:11]}",
        f"ip netns del tcr-{made['id']}",
        "sysctl -w net.ipv4.ip_forward=0",
    ):
        gateway.run(damage.split())
        assert task(check=True)["changed"], damage
        repaired = task()
        assert (repaired["changed"], repaired["container"]["pid"]) == (True, made["pid"]), damage
        assert gateway.page() == "one"
        assert gateway.out("wget -qO- http://web/") == "one"
        assert not task()["changed"], damage


def test_another_table_that_drops_is_named_with_the_rules_that_it_needs(gateway):
    foreign = """table inet filter {
        chain input { type filter hook input priority 0; policy drop; tcp dport 22 accept; }
        chain forward { type filter hook forward priority 0; policy drop; }
    }"""
    gateway.run(["nft", "-f", "-"], input=foreign)
    before = gateway.run(["nft", "list", "table", "inet", "filter"]).stdout
    task = {"name": "web", "image": IMAGE, "ports": ["8080:80"]}
    warnings = " ".join(gateway.task("tcr_container", task)["warnings"])
    assert gateway.run(["nft", "list", "table", "inet", "filter"]).stdout == before
    assert refuses(gateway.lab, "tcp", gateway.address, 8080)
    for command in re.findall(r"nft '[^']*'", warnings):
        gateway.run(shlex.split(command))
    assert gateway.page() == gateway.out("wget -qO- http://web/") == "one"
    assert not gateway.task("tcr_container", task).get("warnings")


def test_routing_and_bridging_that_the_device_had_go_on(lab, gateway):
    behind = lab.add_host("behind-router", link_to=gateway.device)
    lan = lab.add_host("beside-router")
    lan.ip(f"route add {behind.address}/32 via {gateway.address}")
    gateway.run(["sysctl", "-w", "net.ipv4.ip_forward=1", "net.ipv6.conf.eth0.accept_ra=1"])
    with Echo(lan, 900):
        gateway.ok("tcr_network", name="app", subnet6="fd00:1::/64")
        assert ask(behind, "tcp", lan.address, 900) == behind.address
        assert gateway.run(["sysctl", "-n", "net.ipv6.conf.eth0.accept_ra"]).stdout == "2\n"
        gateway.ok("tcr_network", name="app", state="absent")
        assert ask(behind, "tcp", lan.address, 900) == behind.address
        assert gateway.run(["sysctl", "-n", "net.ipv6.conf.eth0.accept_ra"]).stdout == "1\n"
    lan.remove()


def test_a_bridge_of_the_device_s_own_still_carries_its_frames(gateway):
    gateway.run(["sysctl", "-w", "net.bridge.bridge-nf-call-iptables=1"])
    gateway.ip("link add br0 up type bridge")
    for number in (1, 2):
        gateway.run(["ip", "netns", "add", f"n{number}"])
        gateway.run(f"ip link add v{number} up master br0 type veth peer eth0 netns n{number}".split())
        gateway.run(
            ["ip", "-n", f"n{number}", "-b", "-"], input=f"addr add 198.19.250.{number}/24 dev eth0\nlink set eth0 up\n"
        )
    gateway.container()
    assert (
        gateway.run(
            ["ip", "netns", "exec", "n1", "busybox", "ping", "-c1", "-w5", "198.19.250.2"], check=False
        ).returncode
        == 0
    )


def test_large_replies_cross_an_uplink_with_a_small_mtu(lab, gateway):
    far = lab.add_host("far", link_to=gateway.device)
    link = gateway.run(["ip", "-o", "route", "get", far.address]).stdout.split()[2]
    gateway.ip(f"link set {link} mtu 1300")
    no_icmp = "table inet quiet { chain out { type filter hook output priority 0; meta l4proto icmp drop; }; }"
    gateway.run(["nft", "-f", "-"], input=no_icmp)
    gateway.container(ports=["8080:80"])
    gateway.sh("head -c 1000000 /dev/zero | tr '\\0' x > /www/index.html")
    assert len(fetch(far, far.gateway, 8080)) == 1_000_000


@pytest.mark.quick
def test_names_are_known_within_their_network_only_and_the_rest_is_passed_on(lab, gateway):
    upstream = lab.add_host("upstream", link_to=gateway.device)
    gateway.put("/etc/resolv.conf", f"nameserver {upstream.address}\n")
    gateway.ok("tcr_network", name="app", subnet6="fd00:1::/64")
    gateway.ok("tcr_network", name="closed", internal=True)
    web = gateway.member("Web", network="app", aliases=["www"])
    gateway.member("hermit", network="closed")
    web_id = gateway.inspect("Web")["id"]

    def from_inside(container, *argv):
        """The device's own dig and glibc, with the container's network and resolv.conf."""
        pid = gateway.inspect(container)["pid"]
        gateway.put("/tmp/resolv.conf", gateway.out("cat /etc/resolv.conf", container) + "\n")
        script = 'mount --bind /tmp/resolv.conf /etc/resolv.conf && exec "$@"'
        return gateway.run(
            ["nsenter", "-t", pid, "-n", "unshare", "-m", "sh", "-c", script, "sh", *argv], check=False
        ).stdout

    def dig(container, *query):
        return from_inside(container, "dig", "+short", *query).strip()

    for name in ("web", "tcr-web", f"tcr-{web_id}", "WWW"):
        assert dig("Web", name) == web.address
    assert dig("Web", "web", "AAAA", "+tcp") == web.address6
    assert dig("Web", "host.tcr.internal") == "10.88.0.1"
    records = [
        "--host-record=far.example,192.0.2.7,2001:db8::7",
        "--txt-record=big.example," + ",".join(["x" * 250] * 8),
    ]
    with dnsmasq(upstream, upstream.address, "--local=/#/", f"--host-record=near.example,{upstream.address}", *records):
        for query in (
            ["far.example"],
            ["far.example", "AAAA"],
            ["big.example", "TXT"],
            ["big.example", "TXT", "+noedns"],
        ):
            direct = gateway.run(["dig", "+short", f"@{upstream.address}", *query]).stdout.strip()
            assert direct
            assert dig("Web", *query) == direct
        assert from_inside("Web", "getent", "ahostsv4", "far.example").startswith("192.0.2.7")
        assert from_inside("Web", "getent", "ahostsv4", "www").startswith(web.address)
        go = ["env", "GODEBUG=netdns=go", "sh", "-c", "skopeo inspect docker://near.example:1/x 2>&1"]
        assert f"dial tcp {upstream.address}:1" in from_inside("Web", *go)
        assert dig("Web", "hermit") == dig("hermit", "web") == dig("hermit", "far.example") == ""
        assert dig("hermit", "hermit") == "10.88.1.2"
    for address, port in (("10.88.0.1", "53"), ("10.88.0.1", "28053"), (upstream.gateway, "28053")):
        assert (
            upstream.run(["dig", "+tries=1", "+time=1", f"@{address}", "-p", port, "web"], check=False).returncode == 9
        )


@pytest.mark.long
def test_twenty_tasks_at_once_get_twenty_addresses_and_working_ports(lab, bare, image_one):
    """On a device with no runtime and no image, so that they race for those too."""
    task = {"name": "{{ inventory_hostname }}", "image": image_one, "ports": "{{ port }}:80"}
    aliases = {"name": "c{{ item }}", "groups": "crowd,devices", "port": "{{ 8000 + item }}", **bare.variables}
    plays = [
        {
            "hosts": bare.name,
            "gather_facts": False,
            "tasks": [{"ping": None}, {"add_host": aliases, "loop": list(range(20))}],
        },
        {"hosts": "crowd", "gather_facts": False, "tasks": [{"tcr.fleet.tcr_container": task}]},
    ]
    lab.playbook(plays, "--forks", "20")
    containers = bare.ok("tcr_info")["containers"]
    assert len({each["ip"] for each in containers}) == len(containers) == 20
    assert [bare.page(8000 + number) for number in range(20)] == ["one"] * 20
    assert bare.ok("tcr_info")["device"]["transfers"] == []
