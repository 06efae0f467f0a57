"""Bridges and veth pairs: seen through sysfs, which is free, and changed through netlink."""

from __future__ import annotations

import errno
import fcntl
import os
import socket
import struct
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from ..host import files, paths
from ..host.errors import TcrError
from . import namespaces, netlink
from .model import BRIDGE_PREFIX, TAP, Endpoint, Network, mac_of, veth_of

_LINKS = "/sys/class/net"
_IFF_UP = 1
_IFA_F_NODAD = 2
_RT_SCOPE_LINK = 253
_HUB = "hub"
_TUNSETIFF, _TUNSETPERSIST, _TUNSETOWNER, _IFF_TAP_NO_PI = 0x400454CA, 0x400454CB, 0x400454CC, 0x1002
_HOST_PREFIX = {4: 32, 6: 128}
_FAMILY = {4: socket.AF_INET, 6: socket.AF_INET6}
# As in Docker: any user may ping and listen on any port, since the namespace is the container's own.
_DEFAULT_SYSCTLS = {"net.ipv4.ip_unprivileged_port_start": "0", "net.ipv4.ping_group_range": "0 2147483647"}
# A new namespace takes the device's forwarding switches, which are on.
_BETWEEN_NETWORKS = {"net.ipv4.ip_forward": "0", "net.ipv4.conf.all.arp_ignore": "1"}


def _is_up(link: str) -> bool:
    return bool(int(files.read_text(f"{_LINKS}/{link}/flags") or "0", 16) & _IFF_UP)


def bridges() -> list[str]:
    return [link for link in files.list_folder(_LINKS) if link.startswith(BRIDGE_PREFIX)]


def _label(network: Network) -> str:
    return " ".join([network.name, *(f"{subnet} {gateway}" for _version, subnet, gateway in network.families())])


def bridge_is_sound(network: Network) -> bool:
    bridge = network.bridge
    if not _is_up(bridge):
        return False
    routed = {tuple(line.split()[:2]) for line in files.read_text("/proc/net/route").splitlines()}
    subnet = int.from_bytes(socket.inet_aton(network.subnet.partition("/")[0]), sys.byteorder)
    addressed6 = not network.gateway6 or any(
        line.endswith(bridge) and line.startswith(socket.inet_pton(socket.AF_INET6, network.gateway6).hex())
        for line in files.read_text("/proc/net/if_inet6").splitlines()
    )
    return (
        files.read_text(f"{_LINKS}/{bridge}/ifalias") == _label(network)
        and files.read_text(f"{_LINKS}/{bridge}/mtu") == str(network.mtu)
        and files.read_text(f"/proc/sys/net/ipv4/conf/{bridge}/route_localnet") == "1"
        and (bridge, f"{subnet:08X}") in routed
        and addressed6
    )


def is_attached(endpoint: Endpoint) -> bool:
    master = os.path.basename(os.path.realpath(f"{_LINKS}/{endpoint.veth}/master"))
    labelled = files.read_text(f"{_LINKS}/{endpoint.veth}/ifalias") == endpoint.container_id
    return _is_up(endpoint.veth) and labelled and (endpoint.isolated or master == endpoint.network.bridge)


def _index(link: str) -> int:
    return socket.if_nametoindex(link)


def _delete(route: Any, link: str) -> None:
    from pyroute2.netlink.exceptions import NetlinkError

    try:
        with suppress(OSError):  # no such link
            route.link("del", index=_index(link))
    except NetlinkError as error:
        if error.code != errno.ENODEV:  # it went with its namespace
            raise


def delete(link: str) -> None:
    if os.path.exists(f"{_LINKS}/{link}"):
        with netlink.routing(f"delete {link}") as route:
            _delete(route, link)


def delete_veths(container_id: str) -> None:
    present = files.list_folder(_LINKS)
    for veth in {veth_of(container_id, index) for index in range(len(present))}.intersection(present):
        delete(veth)


def give_up_bridge(network: Network, endpoints: Sequence[Endpoint]) -> None:
    """A route that the device was given meanwhile, with no link named, has landed on the bridge. It must not go too."""
    containers = {ip for each in endpoints for ip in each.addresses().values()}
    with netlink.routing(f"delete the bridge of network {network.name}") as route:
        strays = [
            {
                "family": each["family"],
                "dst": f"{each.get_attr('RTA_DST')}/{each['dst_len']}" if each["dst_len"] else "default",
                "gateway": hop,
                "table": each.get_attr("RTA_TABLE"),
                "priority": each.get_attr("RTA_PRIORITY") or 0,
                "proto": each["proto"],
            }
            for each in route.get_routes(oif=_index(network.bridge))
            if (hop := each.get_attr("RTA_GATEWAY")) and (hop not in containers or not each["dst_len"])
        ]
        for link in (*(each.veth for each in endpoints), network.bridge):
            _delete(route, link)
        for stray in strays:
            route.route("append", **stray)


def _tune_ipv6(link: str, enabled: bool) -> None:
    settings = f"/proc/sys/net/ipv6/conf/{link}"
    if os.path.isdir(settings):
        for name, value in (("accept_ra", 0), ("accept_dad", 0), ("disable_ipv6", int(not enabled))):
            files.write_setting(f"{settings}/{name}", value)
    elif enabled:
        raise TcrError("subnet6: this device's kernel has IPv6 turned off", "Turn it on, or leave out `subnet6`.")


def _add_address(route: Any, index: int, version: int, ip: str, prefix: int) -> None:
    flags = {"flags": _IFA_F_NODAD} if version == 6 else {}
    route.addr("add", index=index, address=ip, prefixlen=prefix, family=_FAMILY[version], **flags)


def _prefix(subnet: str) -> int:
    return int(subnet.partition("/")[2])


def _face_containers(link: str, network: Network) -> None:
    _tune_ipv6(link, bool(network.subnet6))
    files.write_setting(f"/proc/sys/net/ipv4/conf/{link}/route_localnet", 1)  # for ports on 127.0.0.1


def make_bridge(network: Network) -> None:
    """From nothing. The label goes on last, so a bridge that is half made does not pass for sound."""
    with netlink.routing(f"make the bridge of network {network.name}") as route:
        _delete(route, network.bridge)
        route.link("add", ifname=network.bridge, kind="bridge", address=mac_of(network.gateway), br_mcast_snooping=0)
        index = _index(network.bridge)
        _face_containers(network.bridge, network)
        for version, subnet, gateway in network.families():
            _add_address(route, index, version, gateway, _prefix(subnet))
        route.link("set", index=index, state="up", mtu=network.mtu, ifalias=_label(network))


def _add_link_route(route: Any, index: int, version: int, ip: str) -> None:
    scope = {"scope": _RT_SCOPE_LINK} if version == 4 else {}
    route.route("replace", dst=f"{ip}/{_HOST_PREFIX[version]}", oif=index, family=_FAMILY[version], **scope)


def _wire_outside(route: Any, endpoint: Endpoint) -> None:
    network, index = endpoint.network, _index(endpoint.veth)
    if not endpoint.isolated:
        _tune_ipv6(endpoint.veth, enabled=False)
        route.link("set", index=index, master=_index(network.bridge), state="up")
        route.brport("set", index=index, mode=1)  # hairpin: a container may use its own published port
        return
    _face_containers(endpoint.veth, network)
    route.link("set", index=index, state="up")
    for version, _subnet, gateway in network.families():
        _add_address(route, index, version, gateway, _HOST_PREFIX[version])
        _add_link_route(route, index, version, endpoint.addresses()[version])


def _wire_inside(route: Any, endpoint: Endpoint) -> None:
    network, index = endpoint.network, _index(endpoint.inner_link)
    _tune_ipv6(endpoint.inner_link, bool(network.subnet6))
    # Announce the address: its last holder may have had another MAC.
    files.write_setting(f"/proc/sys/net/ipv4/conf/{endpoint.inner_link}/arp_notify", 1)
    for version, subnet, _gateway in network.families():
        prefix = _HOST_PREFIX[version] if endpoint.isolated else _prefix(subnet)
        _add_address(route, index, version, endpoint.addresses()[version], prefix)
    route.link("set", index=index, state="up")
    for version, _subnet, gateway in network.families():
        if endpoint.isolated:
            _add_link_route(route, index, version, gateway)
        if version in endpoint.way_out:
            route.route("add", dst_len=0, gateway=gateway, oif=index, family=_FAMILY[version])


def _wire_tap(route: Any, endpoint: Endpoint) -> None:
    """A bridge of two ports that learns nothing: the outer bridge's hairpin would teach it the guest's place wrong."""
    if _HUB not in [name for _number, name in socket.if_nameindex()]:
        route.link("add", ifname=_HUB, kind="bridge", br_mcast_snooping=0)
        with open("/dev/net/tun", "r+b", buffering=0) as tun:
            fcntl.ioctl(tun, _TUNSETIFF, struct.pack("16sH22x", TAP.encode(), _IFF_TAP_NO_PI))
            fcntl.ioctl(tun, _TUNSETOWNER, endpoint.tap_owner or 0)
            fcntl.ioctl(tun, _TUNSETPERSIST, 1)
    for link in (_HUB, TAP, endpoint.inner_link):
        _tune_ipv6(link, enabled=False)
        route.link("set", index=_index(link), mtu=endpoint.network.mtu, state="up")
        if link != _HUB:
            route.link("set", index=_index(link), master=_index(_HUB))
            route.brport("set", index=_index(link), learning=0)


def namespace_sysctls(asked: Mapping[str, str], endpoints: Sequence[Endpoint] = ()) -> dict[str, str]:
    own = {**_DEFAULT_SYSCTLS, **(_BETWEEN_NETWORKS if len(endpoints) > 1 else {})}
    if sum(bool(each.ip6) for each in endpoints) > 1:
        own["net.ipv6.conf.all.forwarding"] = "0"
    return {**own, **{key: value for key, value in asked.items() if key.startswith("net.")}}


def _add_veth(route: Any, endpoint: Endpoint) -> None:
    _delete(route, endpoint.veth)
    mtu = endpoint.network.mtu
    with open(paths.netns(endpoint.container_id), "rb") as namespace:
        peer = {"ifname": endpoint.inner_link, "net_ns_fd": namespace.fileno(), "mtu": mtu}
        peer |= {} if endpoint.tap_owner else {"address": endpoint.mac}
        own = "fe" + mac_of(endpoint.ip)[2:]  # udev would change a random one a moment later
        route.link("add", ifname=endpoint.veth, kind="veth", mtu=mtu, address=own, peer=peer)
    _wire_outside(route, endpoint)


def attach(
    container_id: str, endpoints: Sequence[Endpoint], sysctls: Mapping[str, str], running_pid: int | None
) -> None:
    """Give the container its namespace, and a new veth pair for each endpoint. It may be running."""
    if not namespaces.exists(container_id):
        namespaces.create(container_id, running_pid)
    with netlink.routing("connect the container") as outside:
        for endpoint in endpoints:
            _add_veth(outside, endpoint)
        with namespaces.entered(container_id), netlink.routing("set up the container's network") as inside:
            inside.link("set", index=1, state="up")
            for endpoint in endpoints:
                (_wire_tap if endpoint.tap_owner else _wire_inside)(inside, endpoint)
            namespaces.set_sysctls(sysctls)
        for endpoint in endpoints:
            outside.link("set", index=_index(endpoint.veth), ifalias=container_id)  # last, as for a bridge
