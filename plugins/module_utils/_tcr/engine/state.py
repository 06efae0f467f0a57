"""What the device is meant to have: its records, and what follows from them."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from typing import Any

from ..container.model import RUNNING, Container
from ..container.options import spec
from ..host import records
from ..host.errors import TcrError
from ..image.model import Image
from ..network.model import Endpoint, Network, mac_of
from ..network.rules import Published
from . import releases
from .releases import Release, Stack

# Release 0.1.0 refuses a record with a key that it does not know, so these are stored only when they are set.
_LATER_FIELDS = ("moved", "more_ips", "completed", "chosen_ports")


@dataclass(frozen=True)
class State:
    images: dict[str, Image] = field(default_factory=dict)  # by SHA-256
    networks: dict[str, Network] = field(default_factory=dict)
    containers: dict[str, Container] = field(default_factory=dict)
    stacks: dict[str, Stack] = field(default_factory=dict)
    damaged: set[str] = field(default_factory=set)  # "kind/name" of records that cannot be read; their data is kept
    from_copy: set[str] = field(default_factory=set)  # of those that were damaged, and were read from their copies

    def copy(self) -> State:
        return State(**{name: each.copy() for name, each in vars(self).items()})

    def objects(self) -> dict[str, Any]:
        return {f"{kind}/{name}": each for kind in records.KINDS for name, each in getattr(self, kind).items()}

    def damaged_names(self, kind: str) -> list[str]:
        return sorted(key.partition("/")[2] for key in self.damaged if key.startswith(f"{kind}/"))

    def members(self, network: str) -> list[Container]:
        return [each for _name, each in sorted(self.containers.items()) if network in each.spec.network_names()]

    def container(self, name: str) -> Container:
        """By name or id."""
        found = self.containers.get(name) or next((each for each in self.containers.values() if each.id == name), None)
        if found is None:
            raise TcrError(f"Container {name} does not exist", "tcr_info and `tcr ps` list those that do.")
        return found

    def dependants(self, name: str) -> list[Container]:
        return [each for _name, each in sorted(self.containers.items()) if name in each.spec.depends_on]

    def dependencies(self, container: Container) -> list[str]:
        """With those of the jobs among them: a job that has run stands between it and them no longer."""
        names = list(container.spec.depends_on)
        for name in names:
            if name in self.containers and self.containers[name].completed:
                names += [each for each in self.containers[name].spec.depends_on if each not in names]
        return names

    def owners(self, container: Container) -> dict[str, Container]:
        """By kind, those whose namespaces it joins, if need be through others. One that is gone is left out."""
        found = {}
        for kind in container.spec.joined():
            chain = [container]
            while (owner := self.containers.get(chain[-1].spec.joined().get(kind, ""))) and owner not in chain:
                chain.append(owner)
            if kind not in chain[-1].spec.joined():
                found[kind] = chain[-1]
        return found

    def users(self, image: Image) -> list[Container]:
        return [each for _name, each in sorted(self.containers.items()) if image.sha256 in each.images]

    def volume_users(self, volume: str) -> list[Container]:
        return [each for _name, each in sorted(self.containers.items()) if each.uses_volume(volume)]

    def images_to_keep_mounted(self) -> set[str]:
        tagged = {sha256 for sha256, image in self.images.items() if image.tags}
        return tagged.union(*(container.images for container in self.containers.values()))

    def stack_members(self, name: str) -> list[Container]:
        return [each for _name, each in sorted(self.containers.items()) if each.stack == name]

    def stack(self, name: str) -> Stack | None:
        if name in self.stacks or not (members := self.stack_members(name)):
            return self.stacks.get(name)
        networks = [each for _name, each in sorted(self.networks.items()) if each.stack == name]
        return releases.unrecorded(name, members, networks, self.images)

    def all_stacks(self) -> list[Stack]:
        names = {*self.stacks, *(each.stack for each in self.containers.values() if each.stack)}
        return list(filter(None, map(self.stack, sorted(names))))

    def earlier_releases(self, stack: Stack) -> list[Release]:
        """Less those whose images have been removed."""
        return [each for each in stack.releases[1:] if releases.images_of(each["members"]) <= self.images.keys()]

    def file_listings(self) -> set[str]:
        given = [each.spec.files for each in self.containers.values()]
        given += [member["spec"].get("files", []) for stack in self.stacks.values() for member in stack.members()]
        return {entry["sha256"] for entries in given for entry in entries}

    def live_networks(self) -> list[Network]:
        may_have_members = self.damaged_names("containers")
        networks = sorted(self.networks.items())
        return [each for name, each in networks if not each.implicit or self.members(name) or may_have_members]

    def ip_versions(self) -> set[int]:
        return {version for network in self.live_networks() for version, *_addresses in network.families()}

    def endpoints(self, container: Container) -> list[Endpoint]:
        """None at all while the record of one of its networks is missing."""
        asked = container.spec.attachments()
        networks = [self.networks[each.network] for each in asked if each.network in self.networks]
        ips = [ip for each in asked if (ip := container.ip_on(each.network))]
        if not len(asked) == len(networks) == len(ips):
            return []
        open_first = sorted(networks, key=lambda each: each.internal)
        ways_out = {4: open_first[:1], 6: [each for each in open_first if each.subnet6][:1]}
        return [
            Endpoint(
                container.id,
                network,
                ip,
                attachment.mac_address or mac_of(ip),
                container.spec.security_profile == "maximum",
                container.vmm_user,
                index,
                [version for version, chosen in ways_out.items() if network in chosen],
            )
            for index, (attachment, network, ip) in enumerate(zip(asked, networks, ips))
        ]

    def endpoints_on(self, network: str) -> list[tuple[Container, Endpoint]]:
        pairs = ((member, each) for member in self.members(network) for each in self.endpoints(member))
        return [(member, endpoint) for member, endpoint in pairs if endpoint.network.name == network]

    def running(self) -> list[Container]:
        return [each for _name, each in sorted(self.containers.items()) if each.desired == RUNNING]

    def connected(self) -> list[tuple[Container, Endpoint]]:
        return [(container, endpoint) for container in self.running() for endpoint in self.endpoints(container)]

    def published(self) -> list[Published]:
        return [
            Published(forward, sources, endpoint)
            for container, endpoint in self.connected()
            for forward, sources in container.all_forwards()
        ]


def in_waves(containers: Iterable[Container], state: State) -> Iterator[list[Container]]:
    """Each wave depends only on those before it. Any that go in a circle are the last wave."""
    waiting = {container.name: container for container in sorted(containers, key=lambda each: each.name)}
    while waiting:
        wave = [each for each in waiting.values() if waiting.keys().isdisjoint(state.dependencies(each))]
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


def spec_from(key: str, stored: dict[str, Any]) -> spec.Spec:
    return _build(spec.Spec, key, stored)


def _decode(key: str, record: dict[str, Any]) -> Any:
    kind = key.partition("/")[0]
    if kind == "containers":
        return _build(Container, key, {**record, "spec": spec_from(key, record["spec"])})
    return _build({"images": Image, "networks": Network, "stacks": Stack}[kind], key, record)


def _encode(thing: Any) -> dict[str, Any]:
    record = {key: value for key, value in vars(thing).items() if value or key not in _LATER_FIELDS}
    return {**record, "spec": spec.stored(thing.spec)} if isinstance(thing, Container) else record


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
    if isinstance(thing, Stack):
        return bool(state.stack_members(thing.name))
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
    for key in sorted(records.lone_copies()):  # containers first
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
        if isinstance(before, Stack):
            return before.without_states() == after.without_states()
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
