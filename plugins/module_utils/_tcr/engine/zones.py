"""The names that tcrd answers, as the records have them."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..container.model import RUNNING, Container
from ..container.oci.generated_files import DEVICE_NAME
from ..container.options.spec import START_FIRST
from ..daemon.protocol import DNS_PORT
from ..network.model import Network
from .state import State

if TYPE_CHECKING:
    from ..daemon.messages import Zone


def _empty(network: Network) -> Zone:
    _versions, subnets, gateways = map(list, zip(*network.families()))
    return {
        "listen": gateways,
        "port": DNS_PORT,
        "subnets": subnets,
        "internal": network.internal,
        "upstreams": network.dns_servers,
        "client_upstreams": {},
        "names": {DEVICE_NAME: gateways},
    }


def _names(container: Container, aliases: list[str]) -> list[str]:
    known_as = [container.name, f"tcr-{container.name}", f"tcr-{container.id}", container.id]
    known_as += [*aliases, *filter(None, [container.spec.hostname])]
    return [name for name in dict.fromkeys(map(str.lower, known_as)) if name != DEVICE_NAME]


def _links(container: Container, state: State) -> Zone:
    links: Zone = {"listen": [], "port": DNS_PORT, "subnets": [], "names": {}, "moving": []}
    for alias, name in container.spec.links.items():
        on_its_networks = (pair for network in container.spec.network_names() for pair in state.endpoints_on(network))
        for other, endpoint in on_its_networks:
            if other.name == name and other.desired == RUNNING and alias not in links["names"]:
                links["names"][alias] = list(endpoint.addresses().values())
                links["moving"] += links["names"][alias] if other.spec.update_order == START_FIRST else []
    return links


def of(state: State) -> list[Zone]:
    zones = {network.name: _empty(network) for network in state.live_networks()}
    for container in state.running():
        endpoints = state.endpoints(container)
        for attachment, endpoint in zip(container.spec.attachments(), endpoints):
            zone, addresses = zones[endpoint.network.name], list(endpoint.addresses().values())
            for name in _names(container, attachment.aliases):
                zone["names"].setdefault(name, []).extend(addresses)
            if container.spec.dns_servers:
                zone["client_upstreams"] |= dict.fromkeys(addresses, container.spec.dns_servers)
            if container.spec.update_order == START_FIRST:
                zone.setdefault("moving", []).extend(addresses)
            if container.spec.links:
                zone.setdefault("client_links", {}).update(dict.fromkeys(addresses, _links(container, state)))
            if len(endpoints) > 1:
                gateways = [each.network.gateway for each in endpoints]
                zone.setdefault("client_zones", {}).update(dict.fromkeys(addresses, gateways))
    return list(zones.values())
