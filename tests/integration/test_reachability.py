"""Who can reach what, with real packets: every source, by protocol and by address family."""

import contextlib
import subprocess
from dataclasses import replace
from types import SimpleNamespace

import pytest

from tests.integration.echo import Echo, ask, refuses

OWN, ANY = "own address", "any address"
NO = None
# Source, whose address it aims at, port; and the address that the server must see it come from, or NO.
TABLE = [
    ("lan", "device", 8080, OWN),
    ("behind", "device", 8080, OWN),
    ("device", "device", 8080, OWN),
    ("device", "loopback", 8080, {4: ANY, 6: NO}),
    ("sibling", "device", 8080, ANY),
    ("web", "device", 8080, ANY),
    ("stranger", "device", 8080, ANY),
    ("hermit", "device", 8080, NO),
    # ranges
    ("lan", "device", 7001, OWN),
    ("lan", "device", 7002, NO),
    # a port on 127.0.0.1, and one on one address
    ("device", "loopback", 8081, {4: ANY, 6: NO}),
    ("lan", "device", 8081, NO),
    ("sibling", "device", 8081, NO),
    ("lan", "loopback", 8081, NO),
    ("lan", "loopback", 8080, NO),
    ("lan", "device", 8082, {4: OWN, 6: NO}),
    ("behind", "second link", 8082, NO),
    ("behind", "second link", 8080, OWN),
    # sources
    ("lan", "device", 8083, OWN),
    ("behind", "device", 8083, NO),
    # straight at a container
    ("sibling", "web", 80, OWN),
    ("device", "web", 80, ANY),
    ("lan", "web", 80, NO),
    ("stranger", "web", 80, NO),
    ("hermit", "web", 80, NO),
    ("web", "hermit", 80, NO),
    ("device", "hermit", 80, ANY),
    ("lan", "device", 8084, OWN),
    # the way out
    ("web", "lan", 900, "device"),
    ("hermit", "lan", 900, NO),
    ("web", "device", 900, OWN),
    ("hermit", "device", 900, NO),
    ("sibling", "loopback", 901, NO),
    ("lan", "gateway", 900, NO),
    ("stranger", "gateway", 900, NO),
    # one on the networks closed, app and other, in that order; "both" is its address on app
    ("hermit", "both on closed", 80, OWN),
    ("sibling", "both", 80, OWN),
    ("stranger", "both on other", 80, OWN),
    ("stranger", "both", 80, NO),
    ("sibling", "both on closed", 80, NO),
    ("both", "web", 80, OWN),
    ("both on closed", "hermit", 80, OWN),
    ("both", "lan", 900, "device"),
    ("both", "device", 900, OWN),
    ("lan", "device", 8085, OWN),
    ("stranger", "device", 8085, ANY),
    ("lan", "both", 80, NO),
    # it is no router, for one that sends it everything
    ("tunneller", "both on closed", 80, OWN),
    ("tunneller", "web", 80, NO),
    ("tunneller", "lan", 900, NO),
    # the device is no router between its own links
    ("behind", "lan", 900, NO),
    ("lan", "behind", 900, NO),
]


def _aim_loopback_at(node, via):
    """As a hostile neighbour would: send what is for 127.0.0.1 out to the device."""
    with node.inside():
        for command in ("addr flush dev lo", f"route add 127.0.0.1/32 via {via}"):
            subprocess.run(["ip", "-4", *command.split()], check=True)
        subprocess.run(["sysctl", "-qw", "net.ipv4.conf.all.route_localnet=1"], check=True)


def _route_through(node, router):
    with node.inside():
        for address in (router.address, router.address6):
            subprocess.run(["ip", "route", "replace", "default", "via", address], check=True)


@pytest.fixture(scope="module")
def world(lab, shared_gateway):
    device = shared_gateway
    lan, behind = lab.add_host("neighbour"), lab.add_host("behind", link_to=device.device)
    networks = {
        name: device.ok("tcr_network", name=name, subnet6=f"fd00:{number}::/64", internal=name == "closed")["network"]
        for number, name in enumerate(("app", "other", "closed"))
    }
    ports = ["8080:80/both", "7000-7001:79-80/both", "127.0.0.1:8081:80/both", f"{device.address}:8082:80/both"]
    nodes = {
        "web": device.member("web", network="app", ports=ports),
        "sibling": device.member("sibling", network="app"),
        "stranger": device.member("stranger", network="other"),
        "hermit": device.member("hermit", network="closed", ports=["8084:80/both"]),
        "device": device,
        "lan": lan,
        "behind": behind,
        "loopback": SimpleNamespace(address="127.0.0.1", address6="::1"),
        "second link": SimpleNamespace(address=behind.gateway, address6=behind.gateway6),
        "gateway": SimpleNamespace(address=networks["app"]["gateway"], address6=networks["app"]["gateway6"]),
    }
    both = device.member("both", network=["closed", "app", "other"], ports=["8085:80/both"])
    for name, joined in zip(("both on closed", "both", "both on other"), device.inspect("both")["networks"]):
        nodes[name] = replace(both, address=joined["ip"], address6=joined["ip6"])
    nodes["tunneller"] = device.member("tunneller", network="closed")
    _route_through(nodes["tunneller"], nodes["both on closed"])
    sources = [lan.address, lan.address6]
    device.ok("tcr_port", container="web", host_port=8083, container_port=80, protocol="both", sources=sources)
    lan.ip(f"route replace default via {device.address}")
    lan.run(["ip", "-6", "route", "replace", "default", "via", device.address6])
    _aim_loopback_at(lan, device.address)
    _aim_loopback_at(nodes["sibling"], networks["app"]["gateway"])
    with contextlib.ExitStack() as servers:
        for name, port in (("web", 80), ("hermit", 80), ("lan", 900), ("behind", 900)):
            servers.enter_context(Echo(nodes[name], port))
        for name in ("both on closed", "both", "both on other"):  # UDP must answer from the address that was asked
            for address in (nodes[name].address, nodes[name].address6):
                servers.enter_context(Echo(both, 80, address=address))
        for address in (device.address, device.address6, *vars(nodes["gateway"]).values()):
            servers.enter_context(Echo(device, 900, address=address))
        servers.enter_context(Echo(device, 901, address="127.0.0.1"))
        yield nodes
    lan.remove()


@pytest.mark.parametrize("version", [4, 6])
@pytest.mark.parametrize("protocol", ["tcp", "udp"])
@pytest.mark.parametrize(("source", "target", "port", "seen"), TABLE, ids=[f"{a}-{b}-{c}" for a, b, c, _ in TABLE])
def test_reach(world, source, target, port, seen, protocol, version):
    def address(name):
        return world[name].address if version == 4 else world[name].address6

    expected = seen[version] if isinstance(seen, dict) else seen
    if expected is NO:
        assert refuses(world[source], protocol, address(target), port)
        return
    reply = ask(world[source], protocol, address(target), port)
    assert reply
    if expected != ANY:
        assert reply == address(source if expected == OWN else expected)
