"""A task's warnings: what it does that its author may not have meant, and what is wrong that it leaves as it is."""

from __future__ import annotations

import os
from collections.abc import Iterator

from ..container.model import RUNNING, Container, lineage_of
from ..container.storage import layer, volumes
from ..container.storage import mounts as container_mounts
from ..daemon import health, protocol
from ..host import paths, routes
from ..image import contents
from ..network import addresses, ip_forwarding
from ..setup import network_managers
from . import surroundings
from .draft import Draft
from .masking import masked_unasked
from .observe import Live, Seen
from .state import State


def _mounted(container: Container, state: State) -> set[tuple[str, str]]:
    """Each source that outlives it, with its target. Those that its image declares are known only once it is here."""
    image = state.images.get(container.image)
    is_here = image and os.path.ismount(image.mount_point)
    planned = container_mounts.wanted(container, contents.defaults(image.mount_point)) if image and is_here else None
    where = " (in RAM)" if container.volatile else ""
    return {
        (mount.get("source") or container.unnamed_volume(mount["target"]) + where, mount["target"])
        for mount in planned or container.spec.all_mounts()
        if mount["type"] != "tmpfs"
    }


def _dropped(draft: Draft, old: Container, new: Container) -> Iterator[str]:
    kept = {forward.listens_on() for forward, _sources in new.all_forwards()}
    lost = [f"the port {forward}" for forward, _sources in old.all_forwards() if forward.listens_on() not in kept]
    if old.id != new.id:
        staying, is_known = _mounted(new, draft.new), os.path.ismount(draft.new.images[new.image].mount_point)
        lost += [
            f"the volume '{source}' at {target} (its data is not deleted)"
            for source, target in sorted(_mounted(old, draft.old) - staying)
            if source not in draft.remove_volumes and (is_known or not source.startswith(new.unnamed_volume_prefix))
        ]
    if lost:
        is_a_project = "project" in draft.context.from_controller
        why = "" if is_a_project else " With `image`, a task is the container's whole spec."
        yield f"Container {new.name} loses {'; '.join(lost)}.{why}"
    if draft.request(new.name).keeps_spec and old.image_name != new.image_name:
        yield f"Container {new.name} keeps its options, but its image goes from {old.image_name} to {new.image_name}."


def _left_by_namesakes(draft: Draft, new: Container) -> Iterator[str]:
    stored = volumes.names()
    left = [name for name in stored if not any(each.uses_volume(name) for each in draft.new.containers.values())]
    for source, target in sorted(_mounted(new, draft.new)) if left else ():
        is_fresh = source == new.unnamed_volume(target) and source not in stored
        for name in (each for each in left if is_fresh and each not in draft.remove_volumes):
            if lineage_of(name, new.name) and name.endswith(source.rpartition("-")[2]):
                yield (
                    f"Container {new.name} gets a new volume at {target}. An earlier {new.name} left its data in the "
                    f'volume {name}: to use that, add "{name}:{target}" to `volumes`.'
                )


def _left_behind(draft: Draft, old: Container) -> Iterator[str]:
    if old.forwards and old.stack in draft.new.stacks and old.name not in draft.requests:
        yield f"Container {old.name} leaves its stack, and only tcr_port brings {', '.join(old.forwards)} back."
    for name in volumes.names():
        if name.startswith(old.unnamed_volume_prefix) and name not in draft.remove_volumes:
            yield (
                f"Container {old.name} leaves its unnamed volume {name}. A new container gets that data only if "
                "its `volumes` names it."
            )


def _abandoned_dependants(draft: Draft, old: Container, new: Container | None) -> Iterator[str]:
    dependants = [each.name for each in draft.new.dependants(old.name) if not new or each.desired == RUNNING]
    if dependants and not new:
        yield (
            f"Container {old.name} is removed, and {', '.join(dependants)} depends on it. Before a task "
            f"starts {', '.join(dependants)} again, bring {old.name} back or take it out of depends_on."
        )
    elif not new or new.completed or draft.start.intersection(dependants):
        return
    elif dependants and old.desired == RUNNING != new.desired:
        yield f"Container {old.name} is stopped, and {', '.join(dependants)} depends on it."


def _pinned_dependants(draft: Draft, old: Container | None, new: Container) -> Iterator[str]:
    """Start-first leaves a relay for them."""
    if new.name not in draft.start - draft.beside - draft.jobs or not new.ip or (old and old.ip == new.ip):
        return
    unaware = [each.name for each in draft.new.dependants(new.name) if draft.live.container(each.id).pid]
    if unaware := [name for name in unaware if name not in draft.restart]:
        yield (
            f"Container {new.name} is now at {new.ip}. If {', '.join(unaware)} looks its name up only once, as nginx "
            "does, restart that."
        )


def _outdated_jobs(draft: Draft) -> Iterator[str]:
    stored = volumes.names() if draft.start else []
    for job in (each for each in draft.new.containers.values() if each.completed and each.name not in draft.jobs):
        needed = (draft.new.containers[name] for name in draft.start.intersection(draft.new.dependencies(job)))
        mounted = (mount for each in needed for mount in each.spec.all_mounts() if mount["type"] == "volume")
        for name in sorted({mount["source"] for mount in mounted if "source" in mount}.difference(stored)):
            yield f"The volume {name} is new, and the job {job.name} ran before that. Run it with `restart: true`."


def of_change(draft: Draft) -> Iterator[str]:
    """Before it is applied."""
    for name, old in draft.old.containers.items():
        new = draft.new.containers.get(name)
        if new != old:
            yield from _dropped(draft, old, new) if new else _left_behind(draft, old)
            yield from _abandoned_dependants(draft, old, new)
    for name, new in draft.new.containers.items():
        if new.id != getattr(draft.old.containers.get(name), "id", None):
            yield from _left_by_namesakes(draft, new)
            yield from _pinned_dependants(draft, draft.old.containers.get(name), new)
    yield from _outdated_jobs(draft)


def of_records(state: State) -> Iterator[str]:
    for key in sorted(state.damaged):
        yield f"The record {paths.RECORDS}/{key}.json is damaged, or from a newer release. Run its task again."
    for key in sorted(state.from_copy):
        yield f"The record {paths.RECORDS}/{key}.json is damaged, and its copy was used. The storage may be failing."


def of_stacks(state: State) -> Iterator[str]:
    for name, stack in sorted(state.stacks.items()):
        if late := stack.late_rollback:
            cause = f"from version {late['version']} to {late['restored']}, since {late['reason']}."
            if late["error"]:
                yield f"Stack {name}: the device tried to go back by itself {cause} That failed: {late['error']}"
            else:
                yield f"Stack {name}: the device rolled back by itself {cause}"


def of_networks(state: State, live: Live) -> Iterator[str]:
    for network in state.live_networks():
        for given, now in network.moved.items():
            if (route := routes.clash(given, live.routes)) and not live.clash(network):
                yield (
                    f"Network {network.name} has been moved to {now}, since {given} overlaps {route}. To keep it "
                    "there, name that subnet in tcr_network or its stack, with any `gateway` and `ip` to match."
                )
        endpoints = (endpoint for _member, endpoint in state.endpoints_on(network.name))
        own = {network.gateway, network.gateway6}.union(*(each.addresses().values() for each in endpoints))
        servers = {each: f"the name server {each}" for each in live.name_servers if each not in own}
        for _version, subnet, _gateway in network.families():
            remedy = "Give it another subnet with tcr_network and `force: true`."
            if route := routes.clash(subnet, live.routes):
                yield f"Network {network.name} is down: it overlaps {route}, and no such subnet is free. {remedy}"
            elif holder := routes.overlap(subnet, live.routes) or addresses.overlap(subnet, servers):
                yield f"Network {network.name} overlaps {holder}, and hides its hosts in {subnet}. {remedy}"


def of_firewall(state: State, live: Live) -> Iterator[str]:
    if versions := state.ip_versions():
        yield from live.firewall.obstacles()
        yield from live.firewall.blocked_routing(ip_forwarding.wanted(versions))


def of_container(container: Container, seen: Seen) -> Iterator[str]:
    if seen.status.get("zombies"):
        yield f"Container {container.name}: {protocol.ZOMBIES}"
    if seen.is_up and layer.is_read_only(container):
        remedy = "Run its task with `recreate: true`" if container.spec.disk_limit else "Free space, and run its task"
        yield f"Container {container.name} cannot write to its root, since its disk was full when it started. {remedy}."


def _moved_addresses(container: Container) -> Iterator[str]:
    for asked in container.spec.attachments():
        if asked.ip not in (None, ip := container.ip_on(asked.network)):
            yield (
                f"Container {container.name} has {ip} and not {asked.ip}, since its network has been moved. "
                f"Change `ip`, or give {asked.network} its old subnet with tcr_network once that is free."
            )


def of_outcome(draft: Draft, live: Live) -> Iterator[str]:
    """Those that the task wants running; and any other that has crashed while it worked."""
    if draft.install_runtime or draft.new.live_networks():
        yield from network_managers.problems()
    for name, container in sorted(draft.new.containers.items()):
        seen, is_named = live.container(container.id), name in draft.start - draft.jobs - draft.starters.keys()
        has_crashed = draft.live.container(container.id).pid and seen.settings and seen.status["exit_code"]
        if is_named:
            yield from of_container(container, seen)
        yield from _moved_addresses(container) if is_named else ()
        if is_named or (name in draft.forwarded and container.desired == RUNNING):
            yield from surroundings.lost_addresses(container)
        if is_named and seen.pid and seen.status["health"] == health.UNHEALTHY:
            said = masked_unasked(seen.status["health_output"], draft.new) or "nothing"
            yield f"Container {name} is unhealthy; its check said: {said}"
        if is_named and seen.pid and seen.is_crashing and name not in draft.proofs:
            yield f"Container {name} has just been restarted, since it {protocol.ending(seen.status)}."
        if not seen.pid and name not in draft.failed and (is_named or has_crashed):
            # tcrd may not have noted yet how it ended.
            how = "has just ended" if seen.status["exit_code"] is None else protocol.ending(seen.status)
            then = "The device tries again" if seen.is_up else "It stays stopped"
            yield f"Container {name} is not running: it {how}. {then}; see `tcr logs {name}`."
