"""The routes and addresses of the device's own links, in all tables, and which a subnet of ours is in the way of.

It speaks netlink itself, since pyroute2 is too heavy for tcrd and for a task that changes nothing.
"""

from __future__ import annotations

import _socket
import sys

from . import files

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

LINK_PREFIX = "tcr"
_WIDEST_REAL_ROUTE = 8  # anything wider is a default route, perhaps split in two by a VPN
_NARROWEST_BLANKET = 12  # a tunnel's route to all of 10/8 or 172.16/12 says nothing of where its hosts are
_FAMILY = {4: _socket.AF_INET, 16: _socket.AF_INET6}
_NEW_ROUTE, _GET_ROUTE, _DUMP = 24, 26, 0x301
_HEADER, _ROUTE_HEADER = 16, 12
_UNICAST, _LOCAL = 1, 2
_DESTINATION, _LINK, _NEXT_HOP = 1, 4, 5
_IFF_NOARP = 0x80


def _share(one: bytes, other: bytes, bits: int) -> bool:
    differing = int.from_bytes(one, "big") ^ int.from_bytes(other, "big")
    return len(one) == len(other) and not differing >> (8 * len(one) - bits)


def _parsed(subnet: str) -> tuple[bytes, int]:
    address, _slash, length = subnet.partition("/")
    return _socket.inet_pton(_FAMILY[16 if ":" in address else 4], address), int(length)


def _text(address: bytes) -> str:
    return _socket.inet_ntop(_FAMILY[len(address)], address)


class Route:
    def __init__(self, link: str, destination: bytes, length: int, next_hop: bytes, is_address: bool) -> None:
        self._link, self._destination, self._length = link, destination, length
        self._next_hop, self._is_address = next_hop, is_address

    def __str__(self) -> str:
        what = f"address {_text(self._destination)}" if self._is_address else f"route to {self.subnet}"
        via = f" via {_text(self._next_hop)}" if self._next_hop else ""
        return f"the device's {what}{via}" + (f" on {self._link}" if self._link else "")

    @property
    def subnet(self) -> str:
        return f"{_text(self._destination)}/{self._length}"

    def overlaps(self, subnet: str) -> bool:
        address, length = _parsed(subnet)
        is_real = self._length >= _WIDEST_REAL_ROUTE
        return (is_real and _share(address, self._destination, min(length, self._length))) or _share(
            address, self._next_hop, length
        )

    def _is_blanket(self) -> bool:
        is_tunnel = int(files.read_text(f"/sys/class/net/{self._link}/flags") or "0", 16) & _IFF_NOARP
        return bool(self._next_hop or not self._link or (is_tunnel and self._length <= _NARROWEST_BLANKET))

    def clashes_with(self, subnet: str) -> bool:
        """The subnet takes the place of the device, its neighbours or its router. Under a blanket route, it may not."""
        address, length = _parsed(subnet)
        is_near = self._length >= length or _share(address, self._next_hop, length)
        return self.overlaps(subnet) and (is_near or not self._is_blanket())


def _number(data: bytes) -> int:
    return int.from_bytes(data, sys.byteorder)


def _parts(data: bytes, width: int, header: int) -> Iterator[tuple[int, bytes]]:
    """Messages and their attributes alike begin with a length, `width` bytes wide, and a type."""
    start = 0
    while size := _number(data[start : start + width]):
        yield _number(data[start + width : start + width + 2]), data[start + header : start + size]
        start += (size + 3) & ~3


def _dump() -> Iterator[bytes]:
    fields = ((_HEADER + _ROUTE_HEADER, 4), (_GET_ROUTE, 2), (_DUMP, 2), (0, 8 + _ROUTE_HEADER))
    kernel = _socket.socket(_socket.AF_NETLINK, _socket.SOCK_RAW, 0)
    try:
        kernel.send(b"".join(value.to_bytes(size, sys.byteorder) for value, size in fields))
        while True:
            for kind, message in _parts(kernel.recv(1 << 15), 4, _HEADER):
                if kind != _NEW_ROUTE:
                    return
                yield message
    finally:
        kernel.close()


def read() -> list[Route]:
    """The widest first, so that a message names a site's subnet and not one address in it."""
    sizes = {family: size for size, family in _FAMILY.items()}
    names, found = dict(_socket.if_nameindex()), []
    for message in sorted(_dump(), key=lambda each: each[1]):
        family, length, kind = message[0], message[1], message[7]
        values = dict(_parts(message[_ROUTE_HEADER:], 2, 4))
        link = names.get(_number(values[_LINK]), LINK_PREFIX) if _LINK in values else ""  # or it has just gone
        if family in sizes and kind in (_UNICAST, _LOCAL) and not link.startswith(LINK_PREFIX):
            destination = values.get(_DESTINATION, bytes(sizes[family]))
            found.append(Route(link, destination, length, values.get(_NEXT_HOP, b""), kind == _LOCAL))
    return found


def clash(subnet: str, routes: list[Route]) -> Route | None:
    return next((each for each in routes if each.clashes_with(subnet)), None)


def overlap(subnet: str, routes: list[Route]) -> Route | None:
    return next((each for each in routes if each.overlaps(subnet)), None)
