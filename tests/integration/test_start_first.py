"""`update_order: start-first`."""

import pytest
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.network.model import bridge_of

from tests.integration.echo import Echo, client_socket, exchange
from tests.integration.gateway import IMAGE, SERVER, SLEEPER, script, serving_after, warnings_of
from tests.integration.traffic import Traffic

CHECK = {"test": "wget -qO- http://web/", "interval": "200ms", "retries": 2, "start_period": "4s"}
# Like nginx, it looks the name up when it starts, and on SIGHUP.
PROXY = """
    trap 'exit 0' TERM; trap 'kill $!' HUP
    while :; do nc -ll -p 80 -e nc $(nslookup -type=a web | awk '/^Address: / {print $2}') 80 & wait; wait; done
"""
ON_DATA = {"volumes": ["data:/data"], "min_uptime": 0.3}
KILL_IT = "touch /data/die; sleep 30"


def web(page, delay=0, **options):
    command = serving_after(f"echo {page} > /www/index.html; sleep {delay}")
    return {
        "name": "web",
        "image": IMAGE,
        "command": command,
        "ports": ["8080:80"],
        "update_order": "start-first",
        **options,
    }


def bad(delay=0, **options):
    return {**web("bad", **options), "command": script(f"sleep {delay}; echo broken; exit 1")}


@pytest.mark.parametrize("options", [{}, {"healthcheck": CHECK}], ids=["unchecked", "checked"])
def test_neither_a_good_nor_a_bad_update_of_a_slow_server_costs_a_request(gateway, options):
    old = gateway.container(**web("one", **options))["container"]
    gateway.ok("tcr_port", container="web", host_port=8081, container_port=80)
    assert gateway.page() == "one"
    with Traffic(gateway.lab, gateway.address) as own, Traffic(gateway.lab, gateway.address, 8081) as added:
        failed = gateway.module("tcr_container", **bad(3, **options))
        assert failed["rolled_back"] and "broken" in failed["msg"]
        assert gateway.inspect()["pid"] == old["pid"]
        predicted = gateway.container(check=True, **web("two", 3, **options))
        new = gateway.container(**web("two", 3, **options))
    assert own.seen() == added.seen() == ["one", "two"]
    assert (new["actions"], warnings_of(new)) == (predicted["actions"], "[]")
    assert new["container"]["ip"] != old["ip"]
    assert not [each for each in gateway.leftovers() if old["id"][:11] in each]
    assert not gateway.container(**web("two", 3, **options))["changed"]


def test_no_newcomer_takes_the_address_of_the_one_that_still_serves(gateway):
    admin = {"name": "admin", "command": serving_after("echo admin > /www/index.html"), "min_uptime": 1}
    old = gateway.stack(web("one", min_uptime=0.2))["containers"][0]
    assert "whose place admin is to take" in gateway.stack(web("two"), {**admin, "ip": old["ip"]})["msg"]
    with Traffic(gateway.lab, gateway.address) as traffic:
        new = gateway.stack(web("two", min_uptime=0.2), admin)
    assert traffic.seen() == ["one", "two"]
    assert old["ip"] not in [each["ip"] for each in new["containers"]]


def test_the_old_one_gets_its_signal_and_grace_once_the_names_have_moved(gateway):
    stopping = "sleep 0.5; echo $(wget -qO- alias) $(wget -qO- host.tcr.internal:8080) > /data/seen; exit 0"
    shared = {"volumes": ["data:/data"], "aliases": ["alias"], "min_uptime": 0.2}
    old = {**web("one", **shared), "command": script(f"trap '{stopping}' TERM; httpd -p 80 -h /www; sleep 1000 & wait")}
    assert "two containers write to /data" in warnings_of(gateway.container(**old))
    asking = {
        **web("two", **shared),
        "command": serving_after("echo two > /www/index.html; wget -qO /data/asked alias"),
    }
    gateway.container(**asking)
    assert gateway.out("cat /data/asked /data/seen") == "onetwo two"


def test_one_that_listens_on_the_wrong_port_is_a_bad_release(gateway):
    gateway.container(**web("one", min_uptime=0.3))
    for ports in (["8080:80"], []):
        task = {**web("two", healthy_wait_timeout=1, ports=ports), "command": "httpd -f -p 81", "stop_timeout": 0}
        assert "did not listen, as the old one does, on port 80" in gateway.container_refused(**task)
    assert gateway.page() == "one"


def behind_a_proxy(gateway, page, **options):
    proxy = {"name": "proxy", "command": script(PROXY), "ports": ["8081:80"], "depends_on": ["web"], **options}
    result = gateway.stack(*({"min_uptime": 0.3, **each} for each in (web(page, ports=[]), proxy)))
    assert not result.get("failed"), result["msg"]
    return result


def test_a_dependant_that_has_looked_the_name_up_once_is_served_through_every_update(gateway):
    first, proxy = behind_a_proxy(gateway, "one")["containers"]
    hasty = Traffic(gateway.as_member(proxy), first["ip"], 80, pause=0)
    with Traffic(gateway.lab, gateway.address, 8081) as traffic, hasty:
        behind_a_proxy(gateway, "two")
        behind_a_proxy(gateway, "three")
    assert traffic.seen() == hasty.seen() == ["one", "two", "three"]
    assert gateway.container("other", command=SLEEPER)["container"]["ip"] == "10.88.0.6"

    behind_a_proxy(gateway, "four", env={"NEW": "proxy"})
    assert (gateway.page(8081), len(gateway.veths())) == ("four", 3)
    gateway.tcr("rm", "-f", "web")
    assert "If proxy looks its name up only once" in warnings_of(behind_a_proxy(gateway, "four", env={"NEW": "proxy"}))
    gateway.remove_everything()
    gateway.wait(lambda: gateway.leftovers() == [])


def test_a_proxy_that_starts_first_does_not_find_a_replica_that_is_about_to_go(gateway):
    def deploy(replicas, *others):
        members = [{"name": name, "aliases": ["app"], "min_uptime": 0} for name in replicas]
        proxy = web("", depends_on=replicas, min_uptime=0.2)
        proxy["command"] = serving_after("nslookup -type=a app | awk '/^Address: / {print $2}' > /www/index.html")
        return {each["name"]: each["ip"] for each in gateway.stack(*members, proxy, *others)["containers"]}

    before = deploy(["first", "second"])
    after = deploy(["first"], {"name": "new", "min_uptime": 0})
    assert gateway.page() == after["first"] and after["new"] != before["second"]


def test_replicas_that_go_or_are_renamed_serve_until_their_proxy_has_gone(gateway):
    def deploy(name, page, migration="true", **options):
        job = {"name": "job", "command": script(migration), "state": "completed"}
        replica = web(page, name=name, ports=["8081:80"], aliases=["web"], depends_on=["job"], min_uptime=0.2)
        proxy = web("", name="proxy", command=script(PROXY), depends_on=[name], min_uptime=0.3)
        return gateway.stack(job, {**replica, **options}, proxy)

    deploy("first", "one")
    deploy("first", "two")  # the proxy now goes through a relay
    with Traffic(gateway.lab, gateway.address) as traffic:
        with Traffic(gateway.lab, gateway.address, 8081) as direct:
            assert deploy("renamed", "three", "sleep 1; exit 1")["rolled_back"]
        assert deploy("renamed", "three", command="false")["rolled_back"]
        assert not deploy("renamed", "three").get("failed")
    assert (traffic.seen(), direct.seen()) == (["two", "three"], ["two"])
    assert (gateway.names(), len(gateway.veths())) == (["job", "proxy", "renamed"], 2)


def mortal(page, **options):
    """Version two ends once /data/die is there."""
    text = f"echo {page} > /www/index.html; httpd -p 80 -h /www; trap 'exit 0' TERM"
    text += f"; until [ -e /data/die -a {page} = two ]; do sleep 0.05; done; exit 1"
    return web(page, ports=[], command=script(text), **ON_DATA, **options)


def smoke_test(text):
    job = {"name": "smoke", "command": script(text), "volumes": ["data:/data"], "depends_on": ["proxy", "web"]}
    return {**job, "state": "completed", "stop_timeout": 0, "healthy_wait_timeout": 60}


@pytest.mark.parametrize("failure", ["exit 1", KILL_IT], ids=["it lives", "it dies"])
def test_a_dependant_that_was_restarted_after_the_move_is_served_after_going_back(gateway, failure):
    proxy = {"name": "proxy", "command": script(PROXY), "ports": ["8081:80"], "depends_on": ["web"], **ON_DATA}
    gateway.stack(mortal("one"), proxy, smoke_test("true"))
    assert gateway.stack(mortal("two"), {**proxy, "restart": True}, smoke_test(failure))["rolled_back"]
    assert gateway.page(8081) == "one"


@pytest.mark.parametrize("policy", ["no", "always"])
def test_a_dependant_that_reloaded_after_the_move_is_served_though_the_successor_has_died(gateway, policy):
    told = f"(until rm /data/hup 2>&-; do sleep 0.05; done; kill -HUP 1) & {PROXY.replace('wait; wait', 'wait $!')}"
    proxy = {"name": "proxy", "command": script(told), "ports": ["8081:80"], "depends_on": ["web"], **ON_DATA}
    gateway.stack(mortal("one", restart_policy=policy), proxy, smoke_test("true"))
    before = gateway.inspect("proxy")["pid"]
    reloading = smoke_test(f"touch /data/hup; until wget -qO- proxy | grep two; do sleep 0.1; done; {KILL_IT}")
    assert gateway.stack(mortal("two", restart_policy=policy), proxy, reloading)["rolled_back"]
    assert (gateway.inspect("proxy")["pid"], gateway.page(8081)) == (before, "one")


def test_a_proxy_that_never_met_the_successor_serves_on_when_that_dies_after_the_move(gateway):
    def deploy(page, text):
        proxy = web("", name="proxy", command=script(text), depends_on=["web"], stop_timeout=0, **ON_DATA)
        return gateway.stack(mortal(page), proxy)

    deploy("one", PROXY)
    before = gateway.inspect("proxy")["pid"]
    assert deploy("two", KILL_IT)["rolled_back"]
    assert (gateway.inspect("proxy")["pid"], gateway.page()) == (before, "one")


@pytest.mark.parametrize("change", ["rebuilt", "rebuilt in vain", "removed", "the proxy's is damaged"])
def test_a_dependant_is_still_served_after_a_change_to_a_network(gateway, change):
    def deploy(page, networks=({"name": "front"}, {"name": "back"}), **options):
        app = web(page, ports=[], networks=[{"name": each["name"]} for each in networks], min_uptime=0.3, **options)
        proxy = {"name": "proxy", "command": script(PROXY), "ports": ["8081:80"], "depends_on": ["web"]}
        return gateway.stack(app, {**proxy, "network": "front", "min_uptime": 0.3}, networks=networks)

    deploy("one")
    deploy("two")
    pid, smaller = gateway.inspect("proxy")["pid"], [{"name": "front"}, {"name": "back", "mtu": 1400}]
    if change == "rebuilt":
        deploy("two", smaller)
    elif change == "rebuilt in vain":
        assert deploy("two", smaller, update_order="stop-first", command="false")["rolled_back"]
    elif change == "removed":
        deploy("two", smaller[:1])
    else:
        gateway.run(["ip", "link", "delete", bridge_of("front")])
        deploy("two")
    assert gateway.page(8081) == "two"
    assert (gateway.inspect("proxy")["pid"] == pid) == ("proxy" not in change)


def test_the_address_of_one_that_goes_is_taken_where_there_is_no_other(gateway):
    tiny = {"networks": [{"name": "tiny", "subnet": "10.99.0.0/30"}]}
    for name in ("old", "renamed"):
        assert (
            gateway.stack({"name": name, "network": "tiny", "min_uptime": 0}, **tiny)["containers"][0]["ip"]
            == "10.99.0.2"
        )


@pytest.mark.long
def test_one_that_has_reloaded_is_served_too_and_the_relays_are_bounded(gateway):
    for page in "ab":
        behind_a_proxy(gateway, page)
    gateway.sh("kill -HUP 1; sleep 1", "proxy")
    for page in "cdefghi":
        assert warnings_of(behind_a_proxy(gateway, page)) == "[]"
        assert gateway.page(8081) == page
    assert "former address 10.88.0.4" in warnings_of(behind_a_proxy(gateway, "j"))
    assert len(gateway.veths()) == 2 + 8


def test_a_stack_that_fails_after_the_move_moves_back_and_one_that_fails_before_stops_nothing(gateway):
    def deploy(first, command):
        return gateway.stack(first, {"name": "worker", "command": command, "depends_on": ["web"], "min_uptime": 1})

    old = [each["pid"] for each in deploy(web("one", min_uptime=0.3), SERVER)["containers"]]
    with Traffic(gateway.lab, gateway.address) as traffic:
        assert deploy(bad(), SLEEPER)["rolled_back"]
        assert [gateway.inspect(name)["pid"] for name in ("web", "worker")] == old
        assert deploy(web("two", min_uptime=0.3), script("sleep 0.5; exit 1"))["rolled_back"]
    assert traffic.seen() == ["one", "two", "one"]
    assert gateway.inspect()["pid"] == old[0] and len(gateway.veths()) == 2


def test_it_works_confined_and_on_several_networks(gateway):
    gateway.ok("tcr_network", name="back", internal=True, subnet6="fd00:5::/64")
    for profile in ("maximum", "default"):
        options = {"network": ["back", "bridge"], "security_profile": profile, "tmpfs": ["/www"], "min_uptime": 0.3}
        gateway.container(**web("one", **options))
        with Traffic(gateway.lab, gateway.address) as traffic:
            gateway.container(**web("two", **options))
        assert traffic.seen()[-1:] == ["two"] and set(traffic.seen()) <= {"one", "two"}
    assert len(gateway.veths()) == 2


def test_a_bound_file_that_has_been_replaced_is_taken_up_with_no_outage(gateway):
    task = {**web(""), "command": serving_after("cp /page /www/index.html; sleep 1"), "volumes": ["/srv/page:/page:ro"]}
    gateway.put("/srv/page", "one")
    gateway.container(**task, min_uptime=1.5)
    gateway.run(["mv", gateway.put("/srv/new", "two"), "/srv/page"])
    with Traffic(gateway.lab, gateway.address) as traffic:
        assert [gateway.container(**task)["changed"] for _run in range(2)] == [True, False]
    assert traffic.seen() == ["one", "two"]


def test_a_steady_udp_sender_moves_with_the_port(lab, gateway):
    def deploy(page):
        return gateway.as_member(gateway.container(**web(page, ports=["5000:6000/udp"], min_uptime=0.2))["container"])

    with Echo(deploy("one"), 6000, "one "), client_socket(lab, "udp", gateway.address) as steady:
        steady.connect((gateway.address, 5000))
        assert exchange(steady).startswith("one")
        with Echo(deploy("two"), 6000, "two "):
            assert exchange(steady).startswith("two")


def test_it_is_refused_for_one_that_leaves_the_device_s_own_network(gateway):
    gateway.container(command="httpd -f -p 8080 -h /www", network="host", stop_timeout=0, min_uptime=0.2)
    assert "network: host" in gateway.container_refused(**web("two"))


def test_with_nothing_serving_it_keeps_its_address(gateway):
    old = gateway.container(**web("one"))["container"]
    gateway.tcr("stop", "web")
    assert gateway.container(**web("two", min_uptime=0))["container"]["ip"] == old["ip"]


def test_it_is_refused_while_its_network_changes_but_not_on_the_way_back(gateway):
    def deploy(page, mtu, **options):
        return gateway.stack(
            web(page, network="site", min_uptime=0, **options), networks=[{"name": "site", "mtu": mtu}]
        )

    deploy("one", 1500)
    assert "while network site changes" in deploy("two", 1400)["msg"]
    deploy("two", 1400, update_order="stop-first")
    assert "is stopped first" in gateway.tcr("stack", "rollback", "app").stderr
    assert gateway.page() == "one"


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"network": "host", "ports": []}, "network: host"),
        ({"ip": "10.88.0.9"}, "a static ip"),
        ({"networks": [{"name": "a"}, {"name": "b", "mac_address": "02:00:00:00:00:01"}]}, "a static mac_address"),
        ({"devices": ["/dev/fuse"]}, "devices"),
        ({"mounts": [{"type": "disk", "source": "/a", "target": "/a"}]}, "a writable disk"),
        ({"rollback": False}, "rollback: false"),
        ({"detach": False}, "detach: false"),
    ],
)
def test_what_cannot_be_there_twice_is_refused_by_name(shared_gateway, options, said):
    message = shared_gateway.container_refused(**web("one", **options))
    assert "start-first" in message and said in message
