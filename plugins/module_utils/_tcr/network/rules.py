"""The whole of the table `inet tcr`, as text. Only parsed addresses, numbers and link names go into it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from ..daemon.protocol import DNS_PORT
from ..host.routes import LINK_PREFIX
from .forwards import ANY, ANY6, Forward
from .ip_forwarding import Switches
from .model import Endpoint, Network

TABLE = "inet tcr"
OURS = f'"{LINK_PREFIX}*"'
_IP = {4: "ip", 6: "ip6"}


class Published(NamedTuple):
    forward: Forward
    sources: Sequence[str]
    endpoint: Endpoint


def _version(address: str) -> int:
    return 6 if ":" in address else 4


def _set(items: Iterable[str]) -> str:
    return "{ " + ", ".join(items) + " }"


def _links(names: Iterable[str]) -> str:
    return _set(f'"{name}"' for name in names)


def _nameable(names: Iterable[str]) -> list[str]:
    """Linux lets a link's name hold characters that nft cannot quote."""
    return [name for name in names if name != "default" and not set(name) & set('"\\*')]


def _guard(networks: Sequence[Network], isolated: Sequence[Endpoint]) -> Iterator[str]:
    """Before NAT, so it sees where the sender really aimed."""
    yield f"iifname {OURS} ip daddr 127.0.0.0/8 drop"  # route_localnet would let these through
    yield f"iifname {OURS} ip saddr 127.0.0.0/8 drop"
    for endpoint in isolated:
        yield f'iifname "{endpoint.veth}" ip saddr != {endpoint.ip} drop'
        if endpoint.ip6:
            yield f'iifname "{endpoint.veth}" ip6 saddr != {_set([endpoint.ip6, "fe80::/10"])} drop'
    for network in networks:
        inside = ["lo", network.bridge, *(each.veth for each in isolated if each.network.name == network.name)]
        for version, subnet, gateway in network.families():
            from_outside = f"iifname != {_links(inside)}"
            # By where they lead, since the device or its other links may get addresses in this subnet too.
            yield f"{_IP[version]} daddr {subnet} {from_outside} fib daddr oifname {OURS} drop"
            yield f"{_IP[version]} daddr {gateway} {from_outside} fib daddr . iif type != local drop"


def _input(networks: Sequence[Network], isolated: Sequence[Endpoint]) -> Iterator[str]:
    for endpoint in isolated:  # a flood would fill the queue that its neighbours' queries share
        yield f'iifname "{endpoint.veth}" udp dport {DNS_PORT} limit rate over 500/second burst 100 packets drop'
    if confined := [network.bridge for network in networks if network.internal] + [each.veth for each in isolated]:
        yield f"iifname != {_links(confined)} accept"
        yield "ct direction reply accept"
        yield f"meta l4proto {{ tcp, udp }} th dport {DNS_PORT} ct status dnat accept"
        yield "icmpv6 type { nd-neighbor-solicit, nd-neighbor-advert } accept"
        yield "drop"


def _forward(networks: Sequence[Network], isolated: Sequence[Endpoint], switches: Switches) -> Iterator[str]:
    for side in ("iifname", "oifname"):
        yield f"{side} {OURS} tcp flags & (syn | rst) == syn tcp option maxseg size set rt mtu"
    for side in ("iifname", "oifname"):
        yield f"{side} {OURS} ct state established,related accept"
    for endpoint in isolated:
        way_out = "" if endpoint.network.internal else f"oifname {OURS} "
        yield f'iifname "{endpoint.veth}" {way_out}drop'
    for network in networks:
        yield f'iifname "{network.bridge}" oifname "{network.bridge}" accept'
        if network.internal:
            yield f'iifname "{network.bridge}" drop'
    yield f"oifname {OURS} ct status dnat accept"
    yield f"oifname {OURS} drop"
    yield f"iifname {OURS} ct state new fib saddr . iif oif != 0 accept"
    yield f"iifname {OURS} drop"
    for version, before in sorted(switches.items()):
        if before is None or before.get("is_router"):
            continue
        family = f"meta nfproto ipv{version}"
        if routers := _nameable(before["forwarding"]):
            yield f"{family} iifname {_links(routers)} accept"
        # With br_netfilter, frames that only cross one of the device's own bridges come by here too.
        for bridge in _nameable(before["bridges"]):
            yield f'{family} iifname "{bridge}" oifname != "{bridge}" counter drop'
        yield f'{family} meta iifkind "bridge" meta oifkind "bridge" accept'
        # A published port's client is no sign of routing, though its packets come by while a bridge is missing.
        for subnet in (each[1] for network in networks for each in network.families() if each[0] == version):
            yield f"{_IP[version]} daddr {subnet} ct status dnat drop"
        yield f"{family} counter drop"


def _destination(version: int, ip: str, port: object) -> str:
    return f"dnat {_IP[version]} to " + (f"[{ip}]:{port}" if version == 6 else f"{ip}:{port}")


def _dnat(published: Published) -> Iterator[str]:
    forward = published.forward
    for version, ip in published.endpoint.addresses().items():
        sources = [source for source in published.sources if _version(source) == version]
        if version not in published.endpoint.way_out:  # the answer would leave by another network
            continue
        if (published.sources and not sources) or (forward.host_ip != ANY and _version(forward.host_ip) != version):
            continue
        match = f"meta nfproto ipv{version}"
        if forward.host_ip not in (ANY, ANY6):
            match += f" {_IP[version]} daddr {forward.host_ip}"
        if sources:
            match += f" {_IP[version]} saddr {_set(sources)}"
        match += f" {forward.protocol} dport {forward.span(forward.host_port)}"
        if forward.host_port == forward.container_port:
            yield f"{match} dnat {_IP[version]} to {ip}"
        elif forward.width == 1:
            yield f"{match} {_destination(version, ip, forward.container_port)}"
        else:
            pairs = (f"{forward.host_port + n} : {forward.container_port + n}" for n in range(forward.width))
            yield f"{match} {_destination(version, ip, f' {forward.protocol} dport map {_set(pairs)}')}"


def _publish(networks: Sequence[Network], published: Sequence[Published]) -> Iterator[str]:
    for network in networks:
        for version, _subnet, gateway in network.families():
            for protocol in ("udp", "tcp"):
                yield f"{_IP[version]} daddr {gateway} {protocol} dport 53 {_destination(version, gateway, DNS_PORT)}"
    yield "ip6 daddr { ::1, fe80::/10 } return"  # cannot be routed on: let the client be refused and try IPv4
    for each in published:
        yield from _dnat(each)


def _masquerade(networks: Sequence[Network]) -> Iterator[str]:
    yield 'oifname "lo" accept'
    yield f"oifname {OURS} ip saddr 127.0.0.0/8 masquerade"
    for network in networks:
        for version, subnet, _gateway in network.families():
            yield f"{_IP[version]} saddr {subnet} oifname != {OURS} masquerade"
            # The answer to a container that used a published port must come back through the device.
            yield f"{_IP[version]} saddr {subnet} ct status dnat masquerade"


def render(
    networks: Sequence[Network], endpoints: Sequence[Endpoint], published: Sequence[Published], switches: Switches
) -> str:
    """A script that replaces the table in one transaction; with no networks, it deletes it."""
    lines = [f"table {TABLE}", f"delete table {TABLE}"]
    if not networks:
        return "\n".join(lines) + "\n"
    isolated = [endpoint for endpoint in endpoints if endpoint.isolated]
    to_publish = "fib daddr type local jump publish"
    chains: dict[str, tuple[str | None, Iterable[str]]] = {
        "guard": ("filter hook prerouting priority -300", _guard(networks, isolated)),
        "input": ("filter hook input priority 0", _input(networks, isolated)),
        "forward": ("filter hook forward priority 0", _forward(networks, isolated, switches)),
        "publish": (None, _publish(networks, published)),
        "prerouting": ("nat hook prerouting priority -100", ["ip daddr 127.0.0.0/8 accept", to_publish]),
        "output": ("nat hook output priority -100", [to_publish]),
        "postrouting": ("nat hook postrouting priority 100", _masquerade(networks)),
    }
    lines.append(f"table {TABLE} {{")
    for name, (hook, rules) in chains.items():
        body = [f"type {hook}; policy accept;", *rules] if hook else rules
        lines += [f"  chain {name} {{", *(f"    {rule}" for rule in body), "  }"]
    return "\n".join([*lines, "}"]) + "\n"
