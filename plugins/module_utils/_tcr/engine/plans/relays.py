"""The steps that keep a replaced container's address working for its dependants, for as long as they run."""

from __future__ import annotations

from collections.abc import Collection

from ...container.running import connection
from ...daemon import protocol
from ...host import processes
from ...network import relays
from ...network.relays import Relay
from ..draft import Draft


def _is_wanted(draft: Draft, relay: Relay, rebuilt: Collection[str]) -> bool:
    state = draft.new
    return (
        relay.name in state.containers
        and any(map(processes.is_alive, relay.holders))
        and all(each.network.name in state.networks.keys() - set(rebuilt) for each in relay.endpoints)
        and not any(
            member.ip_on(each.network.name) == each.ip
            for each in relay.endpoints
            for member in state.members(each.network.name)
        )
    )


def remove_unwanted(draft: Draft, rebuilt: Collection[str]) -> None:
    for relay in relays.read_all():
        if not _is_wanted(draft, relay, rebuilt):
            relays.remove(relay.container_id)


def follow(draft: Draft) -> None:
    for relay in relays.read_all():
        if container := draft.new.containers.get(relay.name):
            relays.point(relay, draft.new.endpoints(container))


def leave_behind(draft: Draft, old_id: str, name: str, started: Collection[str]) -> None:
    """Those `started` by this change know the new address. One that holds a relay already never knew this one."""
    endpoints, process = connection.endpoints_of(old_id), protocol.read_status(old_id)["process"]
    if not process or not endpoints or endpoints[0].isolated or endpoints[0].tap_owner or relays.exists(old_id):
        return
    held = [each for relay in relays.read_all() if relay.name == name for each in relay.holders]
    dependants = (each for each in draft.new.running() if name in draft.new.dependencies(each))
    running = (protocol.read_status(each.id)["process"] for each in dependants if each.name not in started)
    if holders := [each for each in running if each and (each not in held or each[1] >= process[1])]:
        relays.point(Relay(old_id, name, endpoints, [*holders]), draft.new.endpoints(draft.new.containers[name]))
