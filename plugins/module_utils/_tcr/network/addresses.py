"""Reading addresses, and choosing subnets and addresses that are free."""

from __future__ import annotations

import ipaddress
import itertools
from collections.abc import Collection, Mapping
from typing import Callable, Union

from ..host.errors import TcrError
from .model import Network

Subnet = Union[ipaddress.IPv4Network, ipaddress.IPv6Network]

_POOLS = ("10.88.0.0/13", "10.96.0.0/11", "172.24.0.0/13", "192.168.128.0/17", "fd74:6372:8800::/40")
_MOST_TRIED = 8192  # in one pool


def address(text: object, version: int | None = None) -> str:
    try:
        if not isinstance(text, str) or "%" in text:
            raise ValueError(text)
        parsed = ipaddress.ip_address(text.strip())
    except ValueError:
        raise TcrError(f"{text!r} is not an IP address", "Write it like 192.0.2.1 or 2001:db8::1.") from None
    if version and parsed.version != version:
        raise TcrError(f"{text} is not an IPv{version} address", f"Give an IPv{version} address here.")
    return str(parsed)


def any_subnet(text: object) -> Subnet:
    try:
        if not isinstance(text, str) or "%" in text:
            raise ValueError("it is not text of that form")
        return ipaddress.ip_network(text.strip())
    except ValueError as error:
        raise TcrError(f"{text!r} is not a subnet ({error})", "Write it like 10.88.0.0/24 or fd00:88::/64.") from None


def collapsed(texts: list[str]) -> list[str]:
    """The fewest subnets that cover them: nft refuses a set whose members overlap."""
    parsed = list(map(any_subnet, texts))
    v4 = ipaddress.collapse_addresses(each for each in parsed if isinstance(each, ipaddress.IPv4Network))
    v6 = ipaddress.collapse_addresses(each for each in parsed if isinstance(each, ipaddress.IPv6Network))
    return [*map(str, v4), *map(str, v6)]


def container_subnet(text: object, version: int) -> str:
    parsed = any_subnet(text)
    example = "10.88.0.0/24" if version == 4 else "fd00:88::/64"
    special = parsed.is_loopback or parsed.is_multicast or parsed.is_link_local or parsed.is_reserved
    if parsed.version != version or special or parsed.prefixlen < 8 or parsed.network_address.is_unspecified:
        raise TcrError(f"{text} cannot be an IPv{version} container subnet", f"Use a private one, like {example}.")
    if parsed.num_addresses < 4:
        raise TcrError(f"{text} has no room for a gateway and a container", f"Use a larger subnet, like {example}.")
    return str(parsed)


def is_host_of(ip: str, subnet: str) -> bool:
    parsed, network = ipaddress.IPv4Address(ip), ipaddress.IPv4Network(subnet)
    return network.network_address < parsed < network.broadcast_address


def first_host(subnet: str) -> str:
    return str(ipaddress.ip_network(subnet)[1])


def size(subnet: str) -> int:
    return ipaddress.ip_network(subnet).num_addresses


def overlap(subnet: str, taken: Mapping[str, str]) -> str | None:
    """What holds part of `subnet`. `taken` maps subnets to their holders."""
    wanted = ipaddress.ip_network(subnet)
    return next((holder for other, holder in taken.items() if wanted.overlaps(ipaddress.ip_network(other))), None)


def free_subnet(is_taken: Callable[[str], object], like: str = "10.88.0.0/24") -> str | None:
    """The first of the same version and size as `like`."""
    model = ipaddress.ip_network(like)
    for pool in map(ipaddress.ip_network, _POOLS):
        if pool.version == model.version and pool.prefixlen <= model.prefixlen:
            candidates = itertools.islice(map(str, pool.subnets(new_prefix=model.prefixlen)), _MOST_TRIED)
            if found := next(itertools.filterfalse(is_taken, candidates), None):
                return found
    return None


def free_address(network: Network, taken: Collection[str | None]) -> str:
    hosts = map(str, ipaddress.IPv4Network(network.subnet).hosts())
    found = next((ip for ip in hosts if ip != network.gateway and ip not in taken), None)
    if found is None:
        raise TcrError(
            f"network {network.name} is full: {network.subnet} has no free address",
            "Remove a container from it, or give it a larger subnet.",
        )
    return found
