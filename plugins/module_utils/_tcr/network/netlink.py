"""Changing links, addresses, routes and flows with pyroute2, which is imported only when something must change."""

from __future__ import annotations

import errno
import os
import socket
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Callable

from ..host.errors import TcrError

_MAIN_TABLE = 254
_HEADER = struct.Struct("=IH10xi")  # length and type; then the error, of an answer that ends a request
_IFF_UP = 1


def _refusal(doing: str, reason: str) -> TcrError:
    return TcrError(
        f"The kernel refused to {doing}: {reason}",
        "It needs bridge, veth and conntrack netlink support; `tcr doctor` names what it lacks.",
    )


def nested(prefix: str, **values: object) -> dict[str, Any]:
    """Attributes, by the kernel's names less their prefix. Those that are None are left out."""
    return {"attrs": [(f"{prefix}_{name.upper()}", value) for name, value in values.items() if value is not None]}


def _family(ip: str) -> int:
    return socket.AF_INET6 if ":" in ip else socket.AF_INET


class Routing:
    """pyroute2's messages on a plain socket. Its IPRoute brings asyncio, and takes three times as long."""

    def __init__(self, kernel: socket.socket, doing: str) -> None:
        from pyroute2 import netlink
        from pyroute2.netlink import rtnl
        from pyroute2.netlink.rtnl.ifinfmsg import ifinfmsg

        self._kernel, self._doing = kernel, doing
        self._netlink, self._rtnl, self._link = netlink, rtnl, ifinfmsg
        self._anew = netlink.NLM_F_CREATE | netlink.NLM_F_EXCL

    def _ask(self, kind: int, flags: int, message: Any, fields: dict[str, Any], harmless: int = 0) -> list[bytes]:
        message.update(fields)
        message["header"].update(type=kind, flags=flags | self._netlink.NLM_F_REQUEST | self._netlink.NLM_F_ACK)
        message.encode()
        self._kernel.send(message.data)
        answers: list[bytes] = []
        received = b""
        while True:
            received = received or self._kernel.recv(1 << 15)
            size, answer, error = _HEADER.unpack_from(received)
            if answer in (self._netlink.NLMSG_ERROR, self._netlink.NLMSG_DONE):
                if error not in (0, -harmless):
                    raise _refusal(self._doing, os.strerror(-error))
                return answers
            answers.append(received[:size])
            received = received[(size + 3) & ~3 :]

    def add_link(self, name: str, kind: str, data: dict[str, Any] | None = None, **settings: object) -> None:
        kind_and_data = nested("IFLA_INFO", kind=kind, data=data)
        attributes = nested("IFLA", ifname=name, **settings, linkinfo=kind_and_data)
        self._ask(self._rtnl.RTM_NEWLINK, self._anew, self._link(), attributes)

    def set_link(self, name: str, up: bool = False, **settings: object) -> None:
        flags = {"flags": _IFF_UP, "change": _IFF_UP} if up else {}
        fields = {"index": socket.if_nametoindex(name), **flags, **nested("IFLA", **settings)}
        self._ask(self._rtnl.RTM_NEWLINK, 0, self._link(), fields)

    def set_bridge_port(self, name: str, **settings: object) -> None:
        self.set_link(
            name, linkinfo=nested("IFLA_INFO", slave_kind="bridge", slave_data=nested("IFLA_BRPORT", **settings))
        )

    def delete_link(self, name: str) -> None:
        """If it is there. A veth may go with its namespace at any moment."""
        self._ask(self._rtnl.RTM_DELLINK, 0, self._link(), nested("IFLA", ifname=name), harmless=errno.ENODEV)

    def add_address(self, link: str, ip: str, prefix: int) -> None:
        from pyroute2.netlink.rtnl.ifaddrmsg import IFA_F_NODAD, ifaddrmsg

        flags = IFA_F_NODAD if ":" in ip else 0
        fields = {"family": _family(ip), "prefixlen": prefix, "flags": flags, "index": socket.if_nametoindex(link)}
        self._ask(self._rtnl.RTM_NEWADDR, self._anew, ifaddrmsg(), fields | nested("IFA", local=ip, address=ip))

    def _add_route(self, flags: int, ip: str, fields: dict[str, Any]) -> None:
        from pyroute2.netlink.rtnl.rtmsg import rtmsg

        usual = {"table": _MAIN_TABLE, "proto": self._rtnl.rt_proto["static"], "type": self._rtnl.rt_type["unicast"]}
        self._ask(self._rtnl.RTM_NEWROUTE, flags, rtmsg(), {"family": _family(ip), **usual, **fields})

    def add_route_to_neighbour(self, link: str, ip: str) -> None:
        fields = {"dst_len": 128 if ":" in ip else 32, "scope": self._rtnl.rt_scope["link"]}
        attributes = nested("RTA", dst=ip, oif=socket.if_nametoindex(link))
        self._add_route(self._netlink.NLM_F_CREATE | self._netlink.NLM_F_REPLACE, ip, fields | attributes)

    def add_default_route(self, link: str, gateway: str) -> None:
        self._add_route(self._anew, gateway, nested("RTA", gateway=gateway, oif=socket.if_nametoindex(link)))

    def routes_through(self, link: str) -> list[Any]:
        """Those of all tables that have a next hop on it."""
        from pyroute2.netlink.rtnl.rtmsg import rtmsg

        dump = self._ask(self._rtnl.RTM_GETROUTE, self._netlink.NLM_F_DUMP, rtmsg(), {"family": socket.AF_UNSPEC})
        found = list(map(rtmsg, dump))
        for route in found:
            route.decode()
        index = socket.if_nametoindex(link)
        return [each for each in found if each.get_attr("RTA_OIF") == index and each.get_attr("RTA_GATEWAY")]

    def add_route_anew(self, route: Any) -> None:
        """The kernel finds the link by the next hop."""
        kept = {name: route.get_attr(f"RTA_{name.upper()}") for name in ("dst", "gateway", "table", "priority")}
        fields = {"dst_len": route["dst_len"], "proto": route["proto"], **nested("RTA", **kept)}
        self._add_route(self._netlink.NLM_F_CREATE | self._netlink.NLM_F_APPEND, kept["gateway"], fields)


@contextmanager
def routing(doing: str) -> Iterator[Routing]:
    """In the network namespace that this thread is in now."""
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as kernel:
        yield Routing(kernel, doing)


@contextmanager
def _explained(harmless: int = 0) -> Iterator[None]:
    from pyroute2.netlink.exceptions import NetlinkError

    try:
        yield
    except NetlinkError as error:
        if error.code != harmless:
            raise _refusal("clear UDP flows", error.args[-1]) from error


def forget_udp_flows(aimed_at: Callable[[str, int], bool]) -> None:
    from pyroute2.conntrack import Conntrack

    for family in (socket.AF_INET, socket.AF_INET6):
        with _explained(), Conntrack(nfgen_family=family) as table:
            flows = (entry.tuple_orig for entry in table.dump_entries())
            stale = [flow for flow in flows if flow.proto == socket.IPPROTO_UDP and aimed_at(flow.daddr, flow.dport)]
            for flow in stale:
                with _explained(harmless=errno.ENOENT):
                    table.entry("del", tuple_orig=flow)
