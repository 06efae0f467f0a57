"""A relay: the network namespace of a container that has been replaced, passing connections on to the new address.

It is for dependants such as nginx, which look a name up once. It has no process, and a reboot ends it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, NamedTuple

from ..host import files, paths, programs
from . import links, namespaces
from .model import Endpoint, endpoint_from

if TYPE_CHECKING:
    from ..host.processes import Identity

_IP = {4: "ip", 6: "ip6"}


class Relay(NamedTuple):
    container_id: str  # of the one that has gone
    name: str
    endpoints: list[Endpoint]
    holders: list[Identity]  # the processes that may know no other address
    number: int  # in the order in which they were made
    rules: str = ""


def _note(container_id: str) -> str:
    return f"{paths.RELAYS}/{container_id}"


def exists(container_id: str) -> bool:
    return container_id in files.list_folder(paths.RELAYS)


def read_all() -> list[Relay]:
    stored = filter(None, (files.read_json(_note(each)) for each in files.list_folder(paths.RELAYS)))
    return [Relay(**{**each, "endpoints": list(map(endpoint_from, each["endpoints"]))}) for each in stored]


def _write(relay: Relay) -> None:
    files.write_json(_note(relay.container_id), {**relay._asdict(), "endpoints": list(map(asdict, relay.endpoints))})


def _translations(relay: Relay, targets: Sequence[Endpoint]) -> Iterator[str]:
    """Only a SYN is passed on, so the connections that the old container has go on to their end."""
    by_network = {each.network.name: each.addresses() for each in targets}
    for own in relay.endpoints:
        for version, target in by_network.get(own.network.name, {}).items():
            for new in ("tcp flags & (syn | ack) == syn", "meta l4proto udp") if version in own.addresses() else ():
                yield f"{_IP[version]} daddr {own.addresses()[version]} {new} dnat {_IP[version]} to {target}"


def _rules(relay: Relay, targets: Sequence[Endpoint]) -> str:
    lines = ["table inet relay", "delete table inet relay", "table inet relay {"]
    lines += ["chain prerouting {", "type nat hook prerouting priority -100", *_translations(relay, targets), "}"]
    lines += ["chain postrouting {", "type nat hook postrouting priority 100", "ct status dnat masquerade", "}"]
    lines += ["chain forward {", "type filter hook forward priority 0; policy drop;", "ct status dnat accept", "}"]
    return "\n".join([*lines, "}", ""])


def _prepare_to_forward(relay: Relay) -> None:
    """After the filter, or it would join its networks. Before the translations, or it would drop what they catch."""
    inner_links = ("all", *(each.inner_link for each in relay.endpoints))
    switches = {f"net.ipv4.conf.{link}.send_redirects": "0" for link in inner_links}
    switches |= {"net.ipv6.conf.all.forwarding": "1"} if any(each.ip6 for each in relay.endpoints) else {}
    programs.run("nft", "--file", "-", stdin=_rules(relay, ()))
    namespaces.set_sysctls({**switches, "net.ipv4.ip_forward": "1"})


def point(relay: Relay, targets: Sequence[Endpoint]) -> None:
    if (rules := _rules(relay, targets)) == relay.rules:
        return
    with namespaces.entered(relay.container_id):
        if not relay.rules:
            _prepare_to_forward(relay)
        programs.run("nft", "--file", "-", stdin=rules)
    files.make_folder(paths.RELAYS)
    _write(relay._replace(rules=rules))


def give_up(relay: Relay, lost: Sequence[Endpoint]) -> None:
    """It goes on at its other addresses."""
    if not (left := [each for each in relay.endpoints if each not in lost]):
        remove(relay.container_id)
    elif lost:
        for endpoint in lost:
            links.delete(endpoint.veth)
        _write(relay._replace(endpoints=left))


def remove(container_id: str) -> None:
    links.delete_veths(container_id)
    namespaces.remove(container_id)
    files.remove(_note(container_id))
