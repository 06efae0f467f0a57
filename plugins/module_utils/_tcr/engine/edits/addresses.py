"""How containers get their addresses."""

from __future__ import annotations

from ...container.model import Container
from ...container.options.spec import Attachment
from ...host.errors import TcrError
from ...network import addresses, relays
from ...network.model import Network
from ..draft import Draft


def _taken(draft: Draft, network: Network) -> set[str | None]:
    # A container whose record is damaged may still be running on its addresses.
    running = (draft.live.container(each).settings for each in draft.live.bundles if draft.new.damaged)
    taken = {part for each in running if each for part in each["wiring"] or () if isinstance(part, str)}
    asked = (each for request in draft.requests.values() if request.spec for each in request.spec.attachments())
    return {
        *taken,
        *(each.ip_on(network.name) for each in draft.new.members(network.name)),
        *(each.ip_on(network.name) for each in draft.old.members(network.name) if each.name in draft.beside),
        *(each.ip for relay in relays.read_all() for each in relay.endpoints),
        *(network.placed(each.ip) for each in asked if each.ip),
    }


def _free(draft: Draft, network: Network, starts_early: bool) -> str:
    """Clients may still aim at a container that this change removes, so its address is the last resort."""
    taken = _taken(draft, network)
    try:
        return addresses.free_address(
            network, taken | {each.ip_on(network.name) for each in draft.old.members(network.name)}
        )
    except TcrError:
        if starts_early:
            raise
        return addresses.free_address(network, taken)


def _address(draft: Draft, asked: Attachment, held: str | None, starts_early: bool) -> str | None:
    network = draft.new.networks.get(asked.network)
    if network is None:
        draft.assume(TcrError(f"network {asked.network} does not exist", "Create it with tcr_network."))
        return asked.ip
    static = asked.ip and network.placed(asked.ip)
    if static and (not addresses.is_host_of(static, network.subnet) or static == network.gateway):
        raise TcrError(
            f"ip {asked.ip} is not a container address in network {network.name}",
            f"Choose one in {network.subnet}, other than the gateway {network.gateway}.",
        )
    return static or held or _free(draft, network, starts_early)


def assigned(draft: Draft, new: Container, old: Container | None) -> Container:
    """On each network: the one that it asks for, else the one that `old` has, else the lowest that is free."""
    is_beside = new.name in draft.beside
    starts_early = is_beside or draft.request(new.name).state == "completed"
    for asked in new.spec.attachments():
        held = old.ip_on(asked.network) if old and not is_beside else None
        new = new.with_ip(asked.network, _address(draft, asked, held, starts_early))
    return new


def require_own(draft: Draft, container: Container) -> None:
    for asked in container.spec.attachments():
        network = draft.new.networks.get(asked.network)
        if asked.ip and (network.placed(asked.ip) if network else asked.ip) != container.ip_on(asked.network):
            raise TcrError(
                f"Container {container.name}: ip {asked.ip} is no longer in network {asked.network}",
                "Change it with the subnet.",
            )
    for asked, ours in zip(container.spec.attachments(), draft.new.endpoints(container)):
        for other, theirs in draft.new.endpoints_on(asked.network) if asked.ip or asked.mac_address else ():
            if other.name != container.name and (theirs.ip == ours.ip or theirs.mac == ours.mac):
                shared = ours.ip if theirs.ip == ours.ip else ours.mac
                raise TcrError(
                    f"Container {container.name}: {shared} belongs to {other.name}",
                    "Choose another address, or remove that container.",
                )
