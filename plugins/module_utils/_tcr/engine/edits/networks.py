"""What a network request does to the records."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Callable

from ...container.options.spec import Spec
from ...host import names, programs, routes
from ...host.errors import TcrError
from ...network import addresses, sockets
from ...network.model import DEFAULT, DEFAULT_MTU, HOST, NONE, Network
from .. import state
from ..draft import Draft

_SMALLEST_MTU = {4: 576, 6: 1280}


@dataclass(frozen=True)
class Request:
    name: str
    state: str = "present"
    subnet: str | None = None
    gateway: str | None = None
    subnet6: str | None = None
    mtu: int = DEFAULT_MTU
    internal: bool = False
    dns_servers: tuple[str, ...] = ()
    force: bool = False


def read(params: dict[str, Any]) -> Request:
    name = names.checked("network", params["name"])
    if name in (HOST, NONE, "bridge", "default"):
        raise TcrError(f"Network {name}: that name is a network mode", "Choose another name.")
    given = {key: value for key, value in params.items() if value not in (None, "")}
    parsers = {
        "subnet": lambda value: addresses.container_subnet(value, 4),
        "subnet6": lambda value: addresses.container_subnet(value, 6),
        "gateway": lambda value: addresses.address(value, 4),
        "dns_servers": lambda items: tuple(dict.fromkeys(map(addresses.address, items))),
    }
    for key in set(parsers) & set(given):
        try:
            given[key] = parsers[key](given[key])
        except TcrError as error:
            raise error.about(f"Network {name}: {key}") from None
    request = Request(**given)
    smallest = _SMALLEST_MTU[6 if request.subnet6 else 4]
    if not smallest <= request.mtu <= 65535:
        raise TcrError(f"Network {name}: mtu is out of range", f"Give {smallest} to 65535.")
    if request.gateway and not request.subnet:
        raise TcrError(f"Network {name}: gateway needs a subnet", "Give `subnet` too.")
    if request.internal and request.dns_servers:
        raise TcrError(f"Network {name}: an internal network asks no dns_servers", "Remove one of the two.")
    return request


def holders(draft: Draft, name: str | None = None, only_clashes: bool = False) -> Callable[[str], object]:
    """A function that says what a subnet would cut the device off from, if anything."""
    taken = {
        subnet: f"network {other.name} ({subnet})"
        for other in draft.new.networks.values()
        if other.name != name
        for _version, subnet, _gateway in other.families()
    }
    inside = {subnet: "ours" for each in draft.old.networks.values() for _version, subnet, _gateway in each.families()}
    hosts = {
        **{server: f"the name server {server}" for server in draft.live.name_servers},
        **{peer: f"{peer}, which is connected to the device" for peer in sorted(sockets.peers())},
    }
    taken |= {host: holder for host, holder in hosts.items() if not addresses.overlap(host, inside)}
    find_route = routes.clash if only_clashes else routes.overlap
    return lambda subnet: find_route(subnet, draft.live.routes) or addresses.overlap(subnet, taken)


def _as_moved(draft: Draft, request: Request, old: Network) -> Request:
    """A network stays away from the subnet that it is given for as long as the device has that itself."""
    away = {given: now for given, now in old.moved.items() if routes.clash(given, draft.live.routes)}
    if request.subnet in away:
        request = replace(request, subnet=away[request.subnet], gateway=request.gateway and old.placed(request.gateway))
    return replace(request, subnet6=away[request.subnet6]) if request.subnet6 in away else request


def _build(draft: Draft, request: Request, old: Network | None) -> Network:
    """With no subnet given, a network keeps the one that it has."""
    named = request.subnet, request.subnet6
    request = _as_moved(draft, request, old) if old else request
    held = {subnet for _version, subnet, _gateway in old.families()} if old else set()
    subnet = request.subnet or (old.subnet if old else None)
    fresh = [each for each in (subnet, request.subnet6) if each and each not in held]
    for each in fresh:
        if holder := holders(draft, request.name)(each):
            raise TcrError(
                f"{each} overlaps {holder}", "Choose another subnet, or leave `subnet` out to get a free one."
            )
    subnet = subnet or addresses.free_subnet(holders(draft, request.name))
    if not subnet:
        raise TcrError("the device's routes leave no private subnet free", "Give `subnet` in a tcr_network task.")
    gateway = request.gateway or addresses.first_host(subnet)
    if not addresses.is_host_of(gateway, subnet):
        raise TcrError(f"gateway {gateway} is not a host address in {subnet}", "Correct it, or leave it out.")
    if request.subnet6 and addresses.size(request.subnet6) < addresses.size(subnet):
        raise TcrError(f"subnet6 {request.subnet6} is smaller than {subnet}", "Use a /64.")
    settings = request.subnet6, request.mtu, request.internal, list(request.dns_servers)
    unnamed = {subnet, request.subnet6}.difference(named)
    moved = {given: now for given, now in old.moved.items() if now in unnamed} if old else {}
    return Network(request.name, subnet, gateway, *settings, stack=old.stack if old else None, moved=moved)


def renumber(draft: Draft, old: Network, new: Network) -> None:
    """Into a subnet of the same size."""
    move = replace(new, moved={old.subnet: new.subnet})
    for container in draft.new.members(new.name):
        ip = container.ip_on(new.name)
        draft.new.containers[container.name] = container.with_ip(new.name, ip and move.placed(ip))


def _readdress(draft: Draft, network: Network) -> None:
    for container in draft.new.members(network.name):
        ip = container.ip_on(network.name)
        if ip and addresses.is_host_of(ip, network.subnet) and ip != network.gateway:
            continue
        static = next(each.ip for each in container.spec.attachments() if each.network == network.name)
        if static and container.name not in draft.requests:
            raise TcrError(
                f"container {container.name} has the static ip {static}, which no longer fits",
                "Change or remove that container first.",
            )
        ip = addresses.free_address(network, [each.ip_on(network.name) for each in draft.new.members(network.name)])
        draft.new.containers[container.name] = container.with_ip(network.name, ip)


def ensure(draft: Draft, request: Request, own: frozenset[str] = frozenset()) -> None:
    """The containers in `own` belong to the same task, which may restart them without `force`."""
    old = draft.new.networks.get(request.name)
    try:
        new = _build(draft, request, old)
        if old and replace(new, implicit=old.implicit) == old:
            return
        users = [each.name for each in draft.new.members(new.name) if each.name not in own]
        returns = old is not None and bool({new.subnet, new.subnet6}.intersection(old.moved))
        if old and old.wiring() != new.wiring() and users and not (request.force or returns):
            raise TcrError(
                f"it cannot change while in use by {', '.join(users)}",
                "Run the task for the whole project, and first remove any that are not its own."
                if "project" in draft.context.from_controller
                else "Remove those containers first, or set `force: true` to restart them on the changed network.",
            )
        if not draft.context.check_mode:
            programs.require("nft")
        draft.new.damaged.discard(f"networks/{new.name}")
        draft.new.networks[new.name] = new
        if old and new.subnet in old.moved:
            renumber(draft, old, new)
        _readdress(draft, new)
    except TcrError as error:
        raise error.about(f"Network {request.name}") from None


def _warn_of_lost_releases(draft: Draft, name: str) -> None:
    for stack in draft.new.stacks.values():
        for release in draft.new.earlier_releases(stack):
            specs = (state.spec_from(f"stacks/{stack.name}", each["spec"]) for each in release["members"])
            is_made_again = name in (DEFAULT, *(each["name"] for each in release["networks"]))
            if not is_made_again and any(name in each.network_names() for each in specs):
                draft.warnings.append(
                    f"Without network {name}, stack {stack.name} cannot go back to {release['version']}."
                )


def remove(draft: Draft, name: str) -> None:
    if name in draft.new.networks:
        _warn_of_lost_releases(draft, name)
    draft.new.damaged.discard(f"networks/{name}")
    draft.new.networks.pop(name, None)


def provide_default(draft: Draft, spec: Spec) -> None:
    if DEFAULT in spec.network_names() and DEFAULT not in draft.new.networks:
        ensure(draft, Request(DEFAULT))
        draft.new.networks[DEFAULT] = replace(draft.new.networks[DEFAULT], implicit=True)
