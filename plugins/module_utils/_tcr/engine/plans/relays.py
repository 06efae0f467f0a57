"""The steps that keep a replaced container's address working for its dependants, for as long as they run."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING

from ...container.running import connection
from ...daemon import protocol
from ...host import processes
from ...network import relays
from ...network.model import Endpoint
from ...network.relays import Relay
from .. import pending
from ..draft import Draft

if TYPE_CHECKING:
    from ...host.processes import Identity

_MOST_RECENT = 7


def _lost(draft: Draft, relay: Relay, rebuilt: Collection[str]) -> list[Endpoint]:
    """Its addresses whose network is made anew, or that a container takes."""
    return [
        each
        for each in relay.endpoints
        if (network := each.network.name) in rebuilt
        or any(member.ip_on(network) == each.ip for member in draft.new.members(network))
    ]


def _can_be_relayed(container_id: str) -> bool:
    endpoints = connection.endpoints_of(container_id)
    return bool(endpoints) and not (endpoints[0].isolated or endpoints[0].tap_owner)


def undone(draft: Draft) -> dict[str, str]:
    """When going back: by id, the names of the successors that the names had moved to. They may have died since."""
    outgoing = pending.read()["outgoing"] if draft.unattended else {}
    names = {each.name for each in draft.new.running() if each.id in outgoing}
    strays = draft.live.bundles - {each.id for each in draft.new.containers.values()} if names else ()
    found = ((each, draft.live.container(each).settings) for each in strays)
    return {each: settings["name"] for each, settings in found if settings and settings["name"] in names}


def _misled(draft: Draft) -> set[str]:
    """When going back: those that were started after the names had moved to one that leaves no relay."""
    outgoing = pending.read()["outgoing"]
    relayed = {name for each, name in undone(draft).items() if _can_be_relayed(each)}
    return {
        dependant.name
        for container in draft.new.running()
        if container.id in outgoing and container.name not in relayed
        for dependant in draft.new.dependants(container.name)
        if draft.live.container(dependant.id).status["process"] not in outgoing[container.id]
    }


def stranded(draft: Draft, rebuilt: Collection[str]) -> set[str]:
    """The names of dependants that may know only an address which this change ends."""
    return (_misled(draft) if draft.unattended else set()) | {
        member.name
        for relay in relays.read_all()
        for endpoint in _lost(draft, relay, rebuilt)
        for member in draft.new.members(endpoint.network.name)
        if relay.name in draft.new.containers and draft.live.container(member.id).status["process"] in relay.holders
    }


def remove_unwanted(draft: Draft, rebuilt: Collection[str], is_committed: bool = False) -> None:
    """Until the commit, what the change removes may still serve, or come back."""
    states = [draft.new] if is_committed else [draft.old, draft.new]
    for relay in relays.read_all():
        is_wanted = any(relay.name in each.containers for each in states) and any(
            map(processes.is_alive, relay.holders)
        )
        gone = [each for each in relay.endpoints if not any(each.network.name in state.networks for state in states)]
        relays.give_up(relay, gone + _lost(draft, relay, rebuilt) if is_wanted else relay.endpoints)


def follow(draft: Draft) -> None:
    for relay in relays.read_all():
        if container := draft.new.containers.get(relay.name):
            relays.point(relay, draft.new.endpoints(container))


def holders(draft: Draft, name: str) -> list[Identity]:
    """The dependants that run now, old or new, and so may have looked up its old address."""
    ids = {each.id for state in (draft.old, draft.new) for each in state.running() if name in state.dependencies(each)}
    return list(filter(processes.is_alive, (protocol.read_status(each)["process"] for each in sorted(ids))))


def _drop_the_least_likely(draft: Draft, name: str) -> None:
    """A dependant has the address from its start, or from when it last reloaded its settings."""
    own = sorted((each for each in relays.read_all() if each.name == name), key=lambda each: each.number)
    for position, relay in enumerate(own[:-_MOST_RECENT]):
        earlier = [holder for each in own[:position] for holder in each.holders]
        if all(holder in earlier for holder in filter(processes.is_alive, relay.holders)):
            relays.remove(relay.container_id)
            draft.warnings.append(
                f"Container {name} no longer answers at its former address {relay.endpoints[0].ip}. Restart any "
                f"dependant that last reloaded its settings more than {_MOST_RECENT} updates ago."
            )


def leave_behind(draft: Draft, old_id: str, name: str) -> None:
    outgoing = pending.read()["outgoing"]
    is_undone = draft.new.containers[name].id in outgoing  # the names had moved to the one that now goes
    living = holders(draft, name) if is_undone else list(filter(processes.is_alive, outgoing.get(old_id, ())))
    if living and _can_be_relayed(old_id) and not relays.exists(old_id):
        number = 1 + max((each.number for each in relays.read_all()), default=0)
        relay = Relay(old_id, name, connection.endpoints_of(old_id), living, number)
        connection.turn_into(relay, draft.new.endpoints(draft.new.containers[name]))
        _drop_the_least_likely(draft, name)
