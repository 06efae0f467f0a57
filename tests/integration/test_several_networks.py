"""A container on several networks. test_reachability.py has who reaches it."""

import pytest

from tests.integration.gateway import SLEEPER

# Nothing listens on that name server, so an unknown name fails at once.
NETWORKS = [{"name": "back", "internal": True}, {"name": "front", "dns_servers": ["127.0.0.9"]}]
LOOK_UP = "for n in {}; do echo $(nslookup -type=a $n 2>&1 | awk '/^Address: / {{print $2}}'); done"


def site(gateway, aliases=("api",), **options):
    app = {"name": "app", "networks": [{"name": "back", "aliases": ["worker"]}, {"name": "front", "aliases": aliases}]}
    members = [
        {"name": "db", "network": "back"},
        {**app, "ports": ["8080:80"], **options},
        {"name": "proxy", "net": "front"},
    ]
    result = gateway.stack(
        *({"min_uptime": 0, "restart_policy": "always", **each} for each in members), networks=NETWORKS
    )
    assert not result.get("failed"), result["msg"]
    return result


def addresses(gateway, name="app"):
    return {each["name"]: each["ip"] for each in gateway.inspect(name)["networks"]}


def check(gateway, alias="api"):
    own, db, proxy = addresses(gateway), gateway.inspect("db")["ip"], gateway.inspect("proxy")["ip"]
    names = LOOK_UP.format(f"app worker {alias} db proxy")
    assert gateway.sh(names, "db").stdout.splitlines() == [own["back"], own["back"], "", db, ""]
    assert gateway.sh(names, "proxy").stdout.splitlines() == [own["front"], "", own["front"], "", proxy]
    assert gateway.out("wget -qO- db; wget -qO- proxy; wget -qO- host.tcr.internal:8080", "app") == "oneoneone"
    assert gateway.page() == "one"


def test_names_and_addresses_hold_through_changes_crashes_and_reboots(gateway):
    site(gateway)
    check(gateway)
    first, own = gateway.inspect("app"), addresses(gateway)
    assert not site(gateway)["changed"]

    site(gateway, aliases=["other"])
    assert gateway.inspect("app")["pid"] == first["pid"]
    check(gateway, "other")

    gateway.run(["ip", "link", "delete", f"tcr1{first['id'][:11]}"])
    assert "connect container app" in site(gateway, aliases=["other"])["actions"]
    check(gateway, "other")

    site(gateway, env={"NEW": "1"})
    gateway.run(["kill", "-KILL", gateway.inspect("app")["pid"]])
    gateway.until("app", status="running", restarts=1)
    check(gateway)

    gateway.reboot()
    gateway.tcr("boot")
    check(gateway)
    assert addresses(gateway) == own
    gateway.remove_everything()
    gateway.wait(lambda: gateway.leftovers() == [])


def test_it_routes_nothing_between_them(gateway):
    networks = [{"name": name, "subnet6": f"fd00:{number}::/64"} for number, name in enumerate(("one", "two"), 1)]
    both = {"name": "web", "networks": [{"name": "one"}, {"name": "two"}], "min_uptime": 0}
    assert not gateway.stack(both, networks=networks).get("failed")
    switches = "cd /proc/sys/net; cat ipv[46]/conf/eth[01]/forwarding ipv6/conf/all/forwarding"
    assert gateway.out(switches).split() == ["0"] * 5


def test_its_second_network_is_in_use_and_takes_it_along(gateway):
    site(gateway)
    assert "in use by app, proxy" in gateway.refused("tcr_network", name="front", state="absent")
    gateway.ok("tcr_network", name="front", subnet="10.50.0.0/24", force=True, dns_servers=["127.0.0.9"])
    assert addresses(gateway)["front"].startswith("10.50.0.")
    check(gateway)
    taken = {"name": "front", "ipv4_address": addresses(gateway)["front"]}
    assert "belongs to app" in gateway.container_refused(networks=[{"name": "back"}, taken])


def test_a_confined_container_gets_its_way_out_too(gateway):
    for network in NETWORKS:
        gateway.ok("tcr_network", **network)
    gateway.container(network=["back", "front"], security_profile="maximum", ports=["8080:80"])
    assert gateway.page() == "one"


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"network": ["a", "a"]}, "a is listed twice"),
        ({"network": ["a", "host"]}, "host cannot be one of several"),
        ({"network": ["tcr_default", "absent"]}, "network absent does not exist"),
        ({"network": ["a", "b"], "isolation": "vm", "vm": {"kit": "k"}}, "cannot give several networks"),
    ],
)
def test_mistakes(shared_gateway, options, said):
    assert said in shared_gateway.container_refused(command=SLEEPER, **options)
