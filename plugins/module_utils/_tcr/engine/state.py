"""What the device is meant to have: its records, and what follows from them."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any

from ..container.model import RUNNING, Container
from ..container.oci.generated_files import DEVICE_NAME
from ..container.options import spec
from ..daemon.protocol import DNS_PORT
from ..host import records
from ..host.errors import TcrError
from ..image.model import Image
from ..network.model import Endpoint, Network, mac_of
from ..network.rules import Published

if TYPE_CHECKING:
    from ..daemon.messages import Zone


@dataclass(frozen=True)
class State:
    images: dict[str, Image] = field(default_factory=dict)  # by SHA-256
    networks: dict[str, Network] = field(default_factory=dict)
    containers: dict[str, Container] = field(default_factory=dict)
    damaged: set[str] = field(default_factory=set)  # "kind/name" of records that cannot be read; their data is kept
    from_copy: set[str] = field(default_factory=set)  # of those that were damaged, and were read from their copies

    def copy(self) -> State:
        return State(
            dict(self.images), dict(self.networks), dict(self.containers), set(self.damaged), set(self.from_copy)
        )

    def objects(self) -> dict[str, Any]:
        return {f"{kind}/{name}": each for kind in records.KINDS for name, each in getattr(self, kind).items()}

    def damaged_names(self, kind: str) -> list[str]:
        return sorted(key.partition("/")[2] for key in self.damaged if key.startswith(f"{kind}/"))

    def members(self, network: str) -> list[Container]:
        return [each for _name, each in sorted(self.containers.items()) if each.spec.network == network]

    def container(self, name: str) -> Container:
        """By name or id."""
        found = self.containers.get(name) or next((each for each in self.containers.values() if each.id == name), None)
        if found is None:
            raise TcrError(f"Container {name} does not exist", "tcr_info and `tcr ps` list those that do.")
        return found

    def dependants(self, name: str) -> list[Container]:
        return [each for _name, each in sorted(self.containers.items()) if name in each.spec.depends_on]

    def users(self, image: Image) -> list[Container]:
        return [each for _name, each in sorted(self.containers.items()) if image.sha256 in each.images]

    def images_to_keep_mounted(self) -> set[str]:
        tagged = {sha256 for sha256, image in self.images.items() if image.tags}
        return tagged.union(*(container.images for container in self.containers.values()))

    def live_networks(self) -> list[Network]:
        may_have_members = self.damaged_names("containers")
        networks = sorted(self.networks.items())
        return [each for name, each in networks if not each.implicit or self.members(name) or may_have_members]

    def ip_versions(self) -> set[int]:
        return {version for network in self.live_networks() for version, *_addresses in network.families()}

    def endpoint(self, container: Container) -> Endpoint | None:
        network = self.networks.get(container.spec.network)
        if not network or not container.ip:
            return None
        mac = container.spec.mac_address or mac_of(container.ip)
        return Endpoint(
            container.id, network, container.ip, mac, container.spec.security_profile == "maximum", container.vmm_user
        )

    def connected(self) -> list[tuple[Container, Endpoint]]:
        running = (each for _name, each in sorted(self.containers.items()) if each.desired == RUNNING)
        return [(container, endpoint) for container in running if (endpoint := self.endpoint(container))]

    def published(self) -> list[Published]:
        return [
            Published(forward, sources, endpoint)
            for container, endpoint in self.connected()
            for forward, sources in container.all_forwards()
        ]

    def dns_zones(self) -> list[Zone]:
        zones = {network.name: _empty_zone(network) for network in self.live_networks()}
        for container, endpoint in self.connected():
            zone, addresses = zones[endpoint.network.name], list(endpoint.addresses().values())
            known_as = [container.name, f"tcr-{container.name}", f"tcr-{container.id}", container.id]
            known_as += [*container.spec.aliases, *filter(None, [container.spec.hostname])]
            for name in dict.fromkeys(map(str.lower, known_as)):
                if name != DEVICE_NAME:
                    zone["names"].setdefault(name, []).extend(addresses)
            if container.spec.dns_servers:
                zone["client_upstreams"] |= dict.fromkeys(addresses, container.spec.dns_servers)
        return list(zones.values())


def _empty_zone(network: Network) -> Zone:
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


def in_waves(containers: Iterable[Container]) -> Iterator[list[Container]]:
    """Each wave depends only on those before it. Any that go in a circle are the last wave."""
    waiting = {container.name: container for container in sorted(containers, key=lambda each: each.name)}
    while waiting:
        wave = [each for each in waiting.values() if waiting.keys().isdisjoint(each.spec.depends_on)]
        yield (wave := wave or list(waiting.values()))
        for container in wave:
            del waiting[container.name]


def _build(kind: type, key: str, values: dict[str, Any]) -> Any:
    if unknown := set(values) - {each.name for each in fields(kind)}:
        raise TcrError(
            f"The record {key} was written by a newer tcr.fleet: it has {', '.join(sorted(unknown))}",
            "Upgrade the collection on the controller.",
        )
    return kind(**values)


def _decode(key: str, record: dict[str, Any]) -> Any:
    kind = key.partition("/")[0]
    if kind == "containers":
        return _build(Container, key, {**record, "spec": _build(spec.Spec, key, record["spec"])})
    return _build(Image if kind == "images" else Network, key, record)


def _encode(thing: Any) -> dict[str, Any]:
    if isinstance(thing, Container):
        return {**vars(thing), "spec": spec.stored(thing.spec)}
    return {
        key: value for key, value in vars(thing).items() if value or key != "moved"
    }  # release 0.1.0 would refuse it


def _opened(key: str, stored: Any) -> Any:
    """None if it is damaged. With no checksum, a key that we do not know is damage too."""
    record = records.opened(key, stored)
    try:
        return _decode(key, record)
    except (KeyError, TypeError):
        return None
    except TcrError:
        if "crc32" in stored:
            raise
        return None


def _has_its_data(thing: Any, state: State) -> bool:
    """Release 0.1.0 knows of no copies, and leaves one behind when it removes something."""
    if isinstance(thing, Network):
        return bool(state.members(thing.name))
    return bool(thing) and os.path.exists(thing.folder if isinstance(thing, Container) else thing.path)


def load(past_newer: bool = False) -> State:
    """A record from a newer release is an error; with `past_newer`, it is passed over like a damaged one."""
    state, found = State(), records.read_all()
    for key, stored in found.items():
        kind, _slash, name = key.partition("/")
        try:
            thing = _opened(key, stored)
            if not thing and (thing := _opened(key, records.read_copy(key))):
                state.from_copy.add(key)
        except TcrError:
            if not past_newer:
                raise
            thing = None
        if thing:
            getattr(state, kind)[name] = thing
        else:
            state.damaged.add(key)
    for key in records.lone_copies():
        with suppress(TcrError):
            if key not in found and _has_its_data(thing := _opened(key, records.read_copy(key)), state):
                getattr(state, key.partition("/")[0])[key.partition("/")[2]] = thing
                state.from_copy.add(key)
    return state


def changes(old: State, new: State) -> dict[str, Any]:
    """By "kind/name": the new object, or None for one that goes."""
    before, after = old.objects(), new.objects()
    gone = (set(before) | old.damaged) - set(after) - new.damaged
    return {**dict.fromkeys(sorted(gone)), **{key: each for key, each in after.items() if before.get(key) != each}}


def only_takes_away(old: State, new: State) -> bool:
    """Whether all that changes is stopped or removed. That has to work with no free space."""

    def is_stopped(before: Any, after: Any) -> bool:
        is_container = isinstance(before, Container) and after.desired != RUNNING
        return is_container and replace(before, desired=after.desired, one_off=after.one_off) == after

    before = old.objects()
    return all(each is None or is_stopped(before.get(key), each) for key, each in changes(old, new).items())


def save(state: State) -> None:
    stored = load(past_newer=True)
    changed = changes(stored, state)
    records.commit({key: each and _encode(each) for key, each in changed.items()}, not only_takes_away(stored, state))
    with suppress(OSError):
        records.refresh_copies(state.objects().keys() - (stored.from_copy - changed.keys()))
