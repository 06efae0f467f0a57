"""Which containers can start before any other is stopped, so that their failure costs nothing; and which stop late."""

from __future__ import annotations

from ...container.model import Container
from ...container.options.spec import START_FIRST
from ...network.model import HOST
from ..draft import Draft
from ..state import in_waves


def _data(container: Container) -> set[str]:
    return {each["source"] for each in container.spec.all_mounts() if "source" in each and "ro" not in each["flags"]}


def _aliases(container: Container) -> set[tuple[str, str]]:
    return {(each.network, alias) for each in container.spec.attachments() for alias in each.aliases}


def _could_look_up_one_that_goes(draft: Draft, container: Container, outgoing: list[Container]) -> bool:
    """Such as a replica too many of its dependency. A proxy would keep that address."""
    needed = filter(None, map(draft.new.containers.get, draft.new.dependencies(container)))
    names = {name for each in needed for name in _aliases(each)} if container.name not in draft.jobs else set()
    return any(names & _aliases(each) for each in outgoing if each.name not in draft.new.containers)


def _needs_nothing_freed(draft: Draft, container: Container, outgoing: list[Container]) -> bool:
    spec, old = container.spec, draft.old.containers.get(container.name)
    held = {part for other in outgoing for each in draft.old.endpoints(other) for part in (each.ip, each.mac)}
    is_meant_to_overlap = container.name in draft.jobs | draft.beside
    return not (
        (old and old.id in draft.live.bundles and container.name not in draft.beside)
        or (not is_meant_to_overlap and any(_data(container) & _data(other) for other in outgoing))
        or _could_look_up_one_that_goes(draft, container, outgoing)
        or spec.devices
        or any(each["type"] == "disk" for each in spec.mounts)
        or (spec.network == HOST and container.name not in draft.jobs)
        or any(held & {each.ip, each.mac} for each in draft.new.endpoints(container))
    )


def among(draft: Draft, to_start: list[Container], outgoing: list[Container], rebuilt: set[str]) -> list[Container]:
    """Jobs and start-first successors, with the first starts that they depend on."""
    if not (draft.jobs or draft.beside) or rebuilt & draft.old.networks.keys() or draft.incoming:
        return []
    names = {each.name for each in to_start}
    possible: set[str] = set()
    for container in (each for wave in in_waves(to_start, draft.new) for each in wave):
        waits = (names - possible).intersection(draft.new.dependencies(container))
        if not waits and _needs_nothing_freed(draft, container, outgoing):
            possible.add(container.name)
    chosen = list(possible & (draft.jobs | draft.beside))
    for name in chosen:
        chosen += possible.intersection(draft.new.dependencies(draft.new.containers[name])).difference(chosen)
    return [each for each in to_start if each.name in chosen]


def lingering(draft: Draft, outgoing: list[Container], rebuilt: set[str]) -> list[Container]:
    """Those that leave for good, and serve on until the start-first dependants that use them have retired."""
    needed = {name for each in draft.beside for name in draft.old.dependencies(draft.old.containers[each])}
    taken = {each.ip for container in draft.new.containers.values() for each in draft.new.endpoints(container)}
    return [
        old
        for old in outgoing
        if old.name in needed - draft.new.containers.keys() and old.spec.update_order == START_FIRST
        if not any(each.ip in taken or each.network.name in rebuilt for each in draft.old.endpoints(old))
    ]
