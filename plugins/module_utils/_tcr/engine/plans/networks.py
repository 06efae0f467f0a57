"""The steps that bring bridges, firewall, forwarding and DNS in line. Any task repairs all of them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

from ...daemon import client
from ...host import files, paths
from ...host.errors import TcrError
from ...network import ip_forwarding, links, rules
from ...network.firewall import require_loaded
from ...network.model import Endpoint, bridge_of
from .. import zones
from ..draft import Draft, Step

if TYPE_CHECKING:
    from ...daemon.messages import Zone


def _publish_names(names: list[Zone]) -> None:
    files.write_json(paths.DNS_ZONES, names)
    if names or client.running_version():
        client.ask({"do": "load-zones"})


def _turn_forwarding_on(switches: ip_forwarding.Switches) -> None:
    with suppress(TcrError):  # only boot gets here without the rules, and it has reported that
        require_loaded()
        ip_forwarding.turn_on(switches)


def out_of_the_way(draft: Draft) -> Iterator[Step]:
    """For before anything is planned or waited for: these bridges are what cuts the device off."""
    for name, old in draft.old.networks.items():
        has_moved = not draft.live.clash(draft.new.networks[name]) and links.bridge_is_sound(draft.new.networks[name])
        if draft.live.clash(old) and old.bridge in links.bridges() and not has_moved:
            endpoints = [endpoint for _member, endpoint in draft.old.endpoints_on(name)]
            yield Step("", partial(links.give_up_bridge, old, endpoints))


class NetworkPlan:
    def __init__(self, draft: Draft, strays: Sequence[Endpoint] = ()) -> None:
        """`strays` have no record, and stay confined until they are stopped."""
        self._draft, self._strays = draft, strays
        self._networks = [each for each in draft.new.live_networks() if not draft.live.clash(each)]
        self.rebuilt = {network.name for network in self._networks if not links.bridge_is_sound(network)}

    def steps(self) -> Iterator[Step]:
        wanted, firewall = self._draft.new, self._draft.live.firewall
        switches = ip_forwarding.wanted(wanted.ip_versions())
        endpoints, published = [endpoint for _container, endpoint in wanted.connected()], wanted.published()
        script = rules.render(self._networks, [*endpoints, *self._strays], published, switches)
        # The rules are in place before anything that they guard, and until it is gone.
        kept = [network.name for network in self._networks] + wanted.damaged_names("networks")
        for bridge in sorted(set(links.bridges()) - set(map(bridge_of, kept))):
            yield Step(f"delete bridge {bridge}", partial(links.delete, bridge))
        if ip_forwarding.needs_turning_off(switches):
            yield Step("turn forwarding off again", partial(ip_forwarding.turn_off_unused, switches))
        if not firewall.holds(script):
            yield Step("update the firewall", partial(firewall.swap, script, published))
        if ip_forwarding.needs_turning_on(switches):
            yield Step("turn forwarding on", partial(_turn_forwarding_on, switches))
        for network in self._networks:
            if network.name in self.rebuilt:
                yield Step(f"make the bridge of network {network.name}", partial(links.make_bridge, network))
        names = zones.of(wanted)
        if names != (files.read_json(paths.DNS_ZONES) or []):
            yield Step("update DNS", partial(_publish_names, names))
