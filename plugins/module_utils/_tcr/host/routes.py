"""The routes of the device's own links, from /proc, and which of them a subnet of ours is in the way of.

Light enough for tcrd.
"""

from __future__ import annotations

import _socket
import sys

from . import files

LINK_PREFIX = "tcr"
WIDEST_REAL_ROUTE = 8  # anything wider is a default route, perhaps split in two by a VPN
_REJECT = 0x200
_FAMILY = {4: _socket.AF_INET, 16: _socket.AF_INET6}


def _share(one: bytes, other: bytes, bits: int) -> bool:
    differing = int.from_bytes(one, "big") ^ int.from_bytes(other, "big")
    return len(one) == len(other) and not differing >> (8 * len(one) - bits)


def _parsed(subnet: str) -> tuple[bytes, int]:
    address, _slash, length = subnet.partition("/")
    return _socket.inet_pton(_FAMILY[16 if ":" in address else 4], address), int(length)


def _text(address: bytes) -> str:
    return _socket.inet_ntop(_FAMILY[len(address)], address)


class Route:
    def __init__(self, link: str, destination: bytes, length: int, next_hop: bytes) -> None:
        self.link, self._destination, self._length = link, destination, length
        self._next_hop = next_hop if any(next_hop) else b""

    def __str__(self) -> str:
        via = f" via {_text(self._next_hop)}" if self._next_hop else ""
        return f"the device's route to {_text(self._destination)}/{self._length}{via} on {self.link}"

    def overlaps(self, subnet: str) -> bool:
        address, length = _parsed(subnet)
        return self._length >= WIDEST_REAL_ROUTE and _share(address, self._destination, min(length, self._length))

    def clashes_with(self, subnet: str) -> bool:
        """The subnet takes the place of the device's neighbours or router. A wider route by a router loses less."""
        address, length = _parsed(subnet)
        is_near = not self._next_hop or self._length >= length
        return (is_near and self.overlaps(subnet)) or _share(address, self._next_hop, length)


def read() -> list[Route]:
    found = []
    for row in map(str.split, files.read_text("/proc/net/route").splitlines()[1:]):
        destination, next_hop = (int(word, 16).to_bytes(4, sys.byteorder) for word in row[1:3])
        if not int(row[3], 16) & _REJECT:
            found.append(Route(row[0], destination, bin(int(row[7], 16)).count("1"), next_hop))
    for row in map(str.split, files.read_text("/proc/net/ipv6_route").splitlines()):
        if len(row) > 9 and not int(row[8], 16) & _REJECT:
            found.append(Route(row[9], bytes.fromhex(row[0]), int(row[1], 16), bytes.fromhex(row[4])))
    return [each for each in found if each.link not in ("lo", "*") and not each.link.startswith(LINK_PREFIX)]


def clash(subnet: str, routes: list[Route]) -> Route | None:
    return next((each for each in routes if each.clashes_with(subnet)), None)
