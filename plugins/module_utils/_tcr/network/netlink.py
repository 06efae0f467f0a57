"""pyroute2, imported only when something must change: it costs more than all the rest of a task."""

from __future__ import annotations

import errno
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Callable

from ..host.errors import TcrError


@contextmanager
def _explained(doing: str) -> Iterator[None]:
    from pyroute2.netlink.exceptions import NetlinkError

    try:
        yield
    except NetlinkError as error:
        raise TcrError(
            f"The kernel refused to {doing}: {error.args[-1]}",
            "It needs bridge, veth and conntrack netlink support; `tcr doctor` names what it lacks.",
        ) from error


@contextmanager
def routing(doing: str) -> Iterator[Any]:
    """An IPRoute in the network namespace that this thread is in now."""
    from pyroute2.iproute.linux import IPRoute

    with _explained(doing), IPRoute() as route:
        yield route


def forget_udp_flows(aimed_at: Callable[[str, int], bool]) -> None:
    from pyroute2.conntrack import Conntrack
    from pyroute2.netlink.exceptions import NetlinkError

    for family in (socket.AF_INET, socket.AF_INET6):
        with _explained("clear UDP flows"), Conntrack(nfgen_family=family) as table:
            flows = (entry.tuple_orig for entry in table.dump_entries())
            stale = [flow for flow in flows if flow.proto == socket.IPPROTO_UDP and aimed_at(flow.daddr, flow.dport)]
            for flow in stale:
                try:
                    table.entry("del", tuple_orig=flow)
                except NetlinkError as error:
                    if error.code != errno.ENOENT:
                        raise
