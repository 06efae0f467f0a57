"""Port forwards: Docker's syntax for them, one spelling for each, and when two collide."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import NamedTuple

from ..host.errors import TcrError

ANY, ANY6 = "0.0.0.0", "::"  # ANY takes IPv6 too, where the network has it
UNCHOSEN = 0  # as a host port: the device is to choose one
_FORM = 'Write it in quotes as [[host_ip:]host_port:]container_port[/tcp|udp|both], like "8080:80" or "80".'


class Forward(NamedTuple):
    """`width` consecutive ports, from `host_port` to as many from `container_port`."""

    protocol: str
    host_ip: str
    host_port: int
    container_port: int
    width: int = 1

    def __str__(self) -> str:
        return f"{self.listens_on().rpartition('/')[0]}:{self.span(self.container_port)}/{self.protocol}"

    def span(self, first: int) -> str:
        return str(first) if self.width == 1 else f"{first}-{first + self.width - 1}"

    def listens_on(self) -> str:
        host = f"[{self.host_ip}]" if ":" in self.host_ip else self.host_ip
        return f"{host}:{'' if self.host_port == UNCHOSEN else self.span(self.host_port)}/{self.protocol}"

    def takes(self, port: int) -> bool:
        return self.host_port <= port < self.host_port + self.width

    def takes_address(self, ip: str) -> bool:
        """Whether a socket or a forward on `ip` could want the same packets."""
        pair = {ip, self.host_ip}
        return len(pair) == 1 or ANY in pair or (ANY6 in pair and all(":" in each for each in pair))

    def collides(self, other: Forward) -> bool:
        ports_meet = self.takes(other.host_port) or other.takes(self.host_port)
        return self.protocol == other.protocol and ports_meet and self.takes_address(other.host_ip)


def port_range(text: object) -> range:
    found = None if isinstance(text, bool) else re.fullmatch(r"([0-9]{1,9})(?:-([0-9]{1,9}))?", str(text).strip())
    first, last = (int(found[1]), int(found[2] or found[1])) if found else (0, 0)
    if not 1 <= first <= last <= 65535:
        raise TcrError(f"{text!r} is not a port", "Give a number from 1 to 65535, or a range like 8000-8010.")
    return range(first, last + 1)


def host_address(text: str | None) -> str:
    if not text or text == ANY:
        return ANY
    from . import addresses  # ipaddress is slow to import, and most forwards name no address

    ip = addresses.address(text.removeprefix("[").removesuffix("]"))
    if ip == "::1" or ip.startswith("fe80:"):
        raise TcrError(f"Linux cannot forward from {ip}", "Use 127.0.0.1, or a global IPv6 address.")
    return ip


def build(host_ip: str | None, host_ports: object, container_ports: object, protocol: str) -> list[Forward]:
    outer, inner = port_range(host_ports), port_range(container_ports)
    if len(outer) != len(inner):
        raise TcrError(f"{host_ports} and {container_ports} differ in length", "Give ranges of the same length.")
    protocols = ("tcp", "udp") if protocol == "both" else (protocol,)
    return [Forward(each, host_address(host_ip), outer[0], inner[0], len(outer)) for each in protocols]


def _may_have_been_a_pair(number: int) -> bool:
    """YAML reads an unquoted 53:53 in base 60, if the container's port is below that."""
    outer, inner = divmod(number, 60)
    return number > 65535 or (outer >= 20 <= inner and (inner in (22, 25, 53) or str(outer).endswith(str(inner))))


def parse(text: object) -> list[Forward]:
    if isinstance(text, dict):
        raise TcrError(f"{text!r} is a mapping to YAML, because of the space after the colon", _FORM)
    if not isinstance(text, str) and (not isinstance(text, int) or _may_have_been_a_pair(text)):
        raise TcrError(f"{text!r} is a number, not a port pair (YAML reads an unquoted 53:53 as 3233)", _FORM)
    found = re.fullmatch(r"(?:(?:(\[[^]]*\]|[^:]*):)?([^:]*):)?([^:/]+)(?:/(tcp|udp|both))?", str(text).strip().lower())
    if not found:
        raise TcrError(f"{text!r} is not a pair of a host port and a container port", _FORM)
    if found[2] in (None, "", "0"):
        return [each._replace(host_port=UNCHOSEN) for each in build(found[1], found[3], found[3], found[4] or "tcp")]
    return build(found[1], found[2], found[3], found[4] or "tcp")


def merged(forwards: Iterable[Forward]) -> list[Forward]:
    """Sorted, with repeats and neighbours joined, so that any two spellings of one set are equal."""

    def lane(forward: Forward) -> tuple[str, str, int, bool]:
        shift = forward.container_port - forward.host_port
        return forward.protocol, forward.host_ip, shift, forward.host_port == UNCHOSEN

    joined: list[Forward] = []
    for forward in sorted(forwards, key=lambda each: (lane(each), each.host_port)):
        last = joined[-1] if joined else None
        if last and lane(last) == lane(forward) and forward.host_port <= last.host_port + last.width:
            joined[-1] = last._replace(width=max(last.width, forward.host_port + forward.width - last.host_port))
        else:
            joined.append(forward)
    # Docker tasks often list both wildcards; here the first covers the second.
    return sorted(each for each in joined if each.host_ip != ANY6 or each._replace(host_ip=ANY) not in joined)
