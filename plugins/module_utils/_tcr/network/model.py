"""Networks and the containers' ends of them. Everything but the IPv4 address is derived, so it is as stable."""

from __future__ import annotations

import hashlib
import ipaddress
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from ..host.routes import LINK_PREFIX

DEFAULT = "tcr_default"
HOST, NONE = "host", "none"
DEFAULT_MTU = 1500
TAP = "tap0"
BRIDGE_PREFIX = f"{LINK_PREFIX}b"
_LONGEST_LINK_NAME = 15


def mac_of(ip: str) -> str:
    return "02:74:" + ipaddress.IPv4Address(ip).packed.hex(":")


def bridge_of(network_name: str) -> str:
    return BRIDGE_PREFIX + hashlib.sha256(network_name.encode()).hexdigest()[:11]


def veth_of(container_id: str, index: int) -> str:
    return f"{LINK_PREFIX}{index or 'v'}{container_id}"[:_LONGEST_LINK_NAME]


@dataclass(frozen=True)
class Network:
    name: str
    subnet: str
    gateway: str
    subnet6: str | None = None
    mtu: int = DEFAULT_MTU
    internal: bool = False
    dns_servers: list[str] = field(default_factory=list)
    implicit: bool = False  # made on first use, so in the kernel only while it has containers
    stack: str | None = None
    moved: dict[str, str] = field(default_factory=dict)  # each subnet that it has had to leave, with the one it has now

    @property
    def bridge(self) -> str:
        return bridge_of(self.name)

    @property
    def gateway6(self) -> str | None:
        return self.ip6_of(self.gateway)

    def ip6_of(self, ip: str) -> str | None:
        """The same host number in the IPv6 subnet."""
        if not self.subnet6:
            return None
        offset = int(ipaddress.IPv4Address(ip)) - int(ipaddress.IPv4Network(self.subnet).network_address)
        return str(ipaddress.IPv6Network(self.subnet6)[offset])

    def placed(self, ip: str) -> str:
        """Where an address from before a move is now."""
        address = ipaddress.ip_address(ip)
        for given, now in self.moved.items():
            if address in (left := ipaddress.ip_network(given)):
                return str(ipaddress.ip_network(now)[int(address) - int(left.network_address)])
        return ip

    def families(self) -> list[tuple[int, str, str]]:
        """IP version, subnet and gateway."""
        found = [(4, self.subnet, self.gateway)]
        return [*found, (6, self.subnet6, self.gateway6)] if self.subnet6 and self.gateway6 else found

    def wiring(self) -> list[object]:
        """What cannot change under a running container."""
        return [self.subnet, self.gateway, self.subnet6, self.mtu, self.internal]


@dataclass(frozen=True)
class Endpoint:
    """An `isolated` one is routed by the device and not on the bridge, so all its packets meet the firewall."""

    container_id: str
    network: Network
    ip: str
    mac: str
    isolated: bool = False
    tap_owner: int | None = None  # a guest has the addresses, behind a tap in the namespace
    index: int = 0  # among the container's networks
    way_out: Sequence[int] = (4, 6)  # the IP versions whose default route, and so whose published ports, it has

    @property
    def veth(self) -> str:
        return veth_of(self.container_id, self.index)

    @property
    def inner_link(self) -> str:
        return f"eth{self.index}"

    @property
    def ip6(self) -> str | None:
        return self.network.ip6_of(self.ip)

    def addresses(self) -> dict[int, str]:
        return {4: self.ip, 6: self.ip6} if self.ip6 else {4: self.ip}


def endpoint_from(stored: dict[str, Any]) -> Endpoint:
    return Endpoint(**{**stored, "network": Network(**stored["network"])})


def main_endpoint(endpoints: Sequence[Endpoint]) -> Endpoint | None:
    """The one through which the container reaches the device and its DNS."""
    return next((each for each in endpoints if 4 in each.way_out), None)
