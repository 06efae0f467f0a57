"""Bridges and veth pairs: seen through sysfs, which is free, and changed through netlink."""

from __future__ import annotations

import fcntl
import os
import socket
import struct
import sys
from collections.abc import Mapping, Sequence

from ..host import files, paths
from ..host.errors import TcrError
from . import namespaces, netlink
from .model import BRIDGE_PREFIX, TAP, Endpoint, Network, mac_of, veth_of
from .netlink import Routing, nested

_LINKS = "/sys/class/net"
_IFF_UP = 1
_HUB = "hub"
_TUNSETIFF, _TUNSETPERSIST, _TUNSETOWNER, _IFF_TAP_NO_PI = 0x400454CA, 0x400454CB, 0x400454CC, 0x1002
_HOST_PREFIX = {4: 32, 6: 128}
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


def delete(link: str) -> None:
    if os.path.exists(f"{_LINKS}/{link}"):
        with netlink.routing(f"delete {link}") as route:
            route.delete_link(link)


def delete_veths(container_id: str) -> None:
    present = files.list_folder(_LINKS)
    for veth in {veth_of(container_id, index) for index in range(len(present))}.intersection(present):
        delete(veth)


def give_up_bridge(network: Network, endpoints: Sequence[Endpoint]) -> None:
    """A route that the device was given meanwhile, with no link named, has landed on the bridge. It must not go too."""
    containers = {ip for each in endpoints for ip in each.addresses().values()}
    with netlink.routing(f"delete the bridge of network {network.name}") as route:
        through = route.routes_through(network.bridge)
        strays = [each for each in through if each.get_attr("RTA_GATEWAY") not in containers or not each["dst_len"]]
        for link in (*(each.veth for each in endpoints), network.bridge):
            route.delete_link(link)
        for stray in strays:
            route.add_route_anew(stray)


def _tune_ipv6(link: str, enabled: bool) -> None:
    settings = f"/proc/sys/net/ipv6/conf/{link}"
    if os.path.isdir(settings):
        for name, value in (("accept_ra", 0), ("accept_dad", 0), ("disable_ipv6", int(not enabled))):
            files.write_setting(f"{settings}/{name}", value)
    elif enabled:
        raise TcrError("subnet6: this device's kernel has IPv6 turned off", "Turn it on, or leave out `subnet6`.")


def _prefix(subnet: str) -> int:
    return int(subnet.partition("/")[2])


def _face_containers(link: str, network: Network) -> None:
    _tune_ipv6(link, bool(network.subnet6))
    files.write_setting(f"/proc/sys/net/ipv4/conf/{link}/route_localnet", 1)  # for ports on 127.0.0.1


def _add_bridge(route: Routing, name: str, address: str | None = None) -> None:
    route.add_link(name, "bridge", nested("IFLA_BR", mcast_snooping=0), address=address)


def make_bridge(network: Network) -> None:
    """From nothing. The label goes on last, so a bridge that is half made does not pass for sound."""
    with netlink.routing(f"make the bridge of network {network.name}") as route:
        route.delete_link(network.bridge)
        _add_bridge(route, network.bridge, address=mac_of(network.gateway))
        _face_containers(network.bridge, network)
        for _version, subnet, gateway in network.families():
            route.add_address(network.bridge, gateway, _prefix(subnet))
        route.set_link(network.bridge, up=True, mtu=network.mtu, ifalias=_label(network))


def _wire_outside(route: Routing, endpoint: Endpoint) -> None:
    network, link = endpoint.network, endpoint.veth
    if not endpoint.isolated:
        _tune_ipv6(link, enabled=False)
        route.set_link(link, up=True, master=socket.if_nametoindex(network.bridge))
        route.set_bridge_port(link, mode=1)  # hairpin: a container may use its own published port
        return
    _face_containers(link, network)
    route.set_link(link, up=True)
    for version, _subnet, gateway in network.families():
        route.add_address(link, gateway, _HOST_PREFIX[version])
        route.add_route_to_neighbour(link, endpoint.addresses()[version])


def _wire_inside(route: Routing, endpoint: Endpoint) -> None:
    network, link = endpoint.network, endpoint.inner_link
    _tune_ipv6(link, bool(network.subnet6))
    # Announce the address: its last holder may have had another MAC.
    files.write_setting(f"/proc/sys/net/ipv4/conf/{link}/arp_notify", 1)
    for version, subnet, _gateway in network.families():
        prefix = _HOST_PREFIX[version] if endpoint.isolated else _prefix(subnet)
        route.add_address(link, endpoint.addresses()[version], prefix)
    route.set_link(link, up=True)
    for version, _subnet, gateway in network.families():
        if endpoint.isolated:
            route.add_route_to_neighbour(link, gateway)
        if version in endpoint.way_out:
            route.add_default_route(link, gateway)


def _wire_tap(route: Routing, endpoint: Endpoint) -> None:
    """A bridge of two ports that learns nothing: the outer bridge's hairpin would teach it the guest's place wrong."""
    if _HUB not in [name for _number, name in socket.if_nameindex()]:
        _add_bridge(route, _HUB)
        with open("/dev/net/tun", "r+b", buffering=0) as tun:
            fcntl.ioctl(tun, _TUNSETIFF, struct.pack("16sH22x", TAP.encode(), _IFF_TAP_NO_PI))
            fcntl.ioctl(tun, _TUNSETOWNER, endpoint.tap_owner or 0)
            fcntl.ioctl(tun, _TUNSETPERSIST, 1)
    for link in (_HUB, TAP, endpoint.inner_link):
        _tune_ipv6(link, enabled=False)
        route.set_link(link, up=True, mtu=endpoint.network.mtu)
        if link != _HUB:
            route.set_link(link, master=socket.if_nametoindex(_HUB))
            route.set_bridge_port(link, learning=0)


def namespace_sysctls(asked: Mapping[str, str], endpoints: Sequence[Endpoint] = ()) -> dict[str, str]:
    own = {**_DEFAULT_SYSCTLS, **(_BETWEEN_NETWORKS if len(endpoints) > 1 else {})}
    if sum(bool(each.ip6) for each in endpoints) > 1:
        own["net.ipv6.conf.all.forwarding"] = "0"
    return {**own, **{key: value for key, value in asked.items() if key.startswith("net.")}}


def _add_veth(route: Routing, endpoint: Endpoint) -> None:
    route.delete_link(endpoint.veth)
    mtu, mac = endpoint.network.mtu, None if endpoint.tap_owner else endpoint.mac
    with open(paths.netns(endpoint.container_id), "rb") as namespace:
        peer = nested("IFLA", ifname=endpoint.inner_link, net_ns_fd=namespace.fileno(), mtu=mtu, address=mac)
        own = "fe" + mac_of(endpoint.ip)[2:]  # udev would change a random one a moment later
        route.add_link(endpoint.veth, "veth", nested("VETH_INFO", peer=peer), mtu=mtu, address=own)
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
            inside.set_link("lo", up=True)
            for endpoint in endpoints:
                (_wire_tap if endpoint.tap_owner else _wire_inside)(inside, endpoint)
            namespaces.set_sysctls(sysctls)
        for endpoint in endpoints:
            outside.set_link(endpoint.veth, ifalias=container_id)  # last, as for a bridge
