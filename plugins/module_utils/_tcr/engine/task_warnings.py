"""A task's warnings: what it does that its author may not have meant, and what is wrong that it leaves as it is."""

from __future__ import annotations

import os
from collections.abc import Iterator

from ..container.model import RUNNING, Container, lineage_of
from ..container.running import lifecycle
from ..container.storage import layer, volumes
from ..container.storage import mounts as container_mounts
from ..daemon import protocol
from ..host import paths
from ..image import contents
from .draft import Draft
from .observe import Live, Seen
from .state import State


def _mounted(container: Container, state: State) -> dict[str, str]:
    """Each source that outlives it, with its target. Those that its image declares are known only once it is here."""
    image = state.images.get(container.image)
    is_here = image and os.path.ismount(image.mount_point)
    planned = container_mounts.wanted(container, contents.defaults(image.mount_point)) if image and is_here else None
    return {
        mount.get("source") or container.unnamed_volume(mount["target"]) + " (in RAM)" * container.volatile: mount[
            "target"
        ]
        for mount in planned or container.spec.all_mounts()
        if mount["type"] != "tmpfs"
    }


def _dropped(draft: Draft, old: Container, new: Container) -> Iterator[str]:
    kept = {forward.listens_on() for forward, _sources in new.all_forwards()}
    lost = [f"the port {forward}" for forward, _sources in old.all_forwards() if forward.listens_on() not in kept]
    if old.id != new.id:
        staying = {*_mounted(new, draft.new), *draft.remove_volumes}
        if not os.path.ismount(draft.new.images[new.image].mount_point):
            staying.update(name for name in volumes.names() if name.startswith(new.unnamed_volume_prefix))
        lost += [
            f"the volume {source} at {target}, whose data is left where it is"
            for source, target in _mounted(old, draft.old).items()
            if source not in staying
        ]
    if lost:
        yield f"Container {new.name} no longer has {'; '.join(lost)}. With `image`, a task is the whole spec."


def _left_by_namesakes(draft: Draft, new: Container) -> Iterator[str]:
    stored = volumes.names()
    left = [name for name in stored if not any(each.uses_volume(name) for each in draft.new.containers.values())]
    for source, target in _mounted(new, draft.new).items() if left else ():
        is_fresh = source == new.unnamed_volume(target) and source not in stored
        for name in (each for each in left if is_fresh and each not in draft.remove_volumes):
            if lineage_of(name, new.name) and name.endswith(source.rpartition("-")[2]):
                yield (
                    f"Container {new.name} gets a new volume at {target}. An earlier {new.name} left its data in the "
                    f'volume {name}: to use that, add "{name}:{target}" to `volumes`.'
                )


def _left_behind(draft: Draft, old: Container) -> Iterator[str]:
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
            f"Container {old.name} is removed, and {', '.join(dependants)} depends on it. No task can start that "
            f"until {old.name} is back, or out of its depends_on."
        )
    elif dependants and new and old.desired == RUNNING != new.desired and not draft.start.intersection(dependants):
        yield f"Container {old.name} is stopped, and {', '.join(dependants)} depends on it."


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


def of_records(state: State) -> Iterator[str]:
    for key in sorted(state.damaged):
        yield f"The record {paths.RECORDS}/{key}.json is damaged, or from a newer release. Run its task again."
    for key in sorted(state.from_copy):
        yield f"The record {paths.RECORDS}/{key}.json is damaged, and its copy was used. The storage may be failing."


def of_container(container: Container, seen: Seen) -> Iterator[str]:
    if seen.status.get("zombies"):
        yield f"Container {container.name}: {protocol.ZOMBIES}"
    if seen.is_up and layer.is_read_only(container):
        remedy = "Run its task with `recreate: true`" if container.spec.disk_limit else "Free space, and run its task"
        yield f"Container {container.name} cannot write to its root, since its disk was full when it started. {remedy}."


def of_outcome(draft: Draft, live: Live) -> Iterator[str]:
    """Those that the task wants running; and any other that has crashed while it worked."""
    for name, container in sorted(draft.new.containers.items()):
        seen, is_named = live.container(container.id), name in draft.start and name not in draft.starters
        has_crashed = draft.live.container(container.id).pid and seen.settings and seen.status["exit_code"]
        if is_named:
            yield from of_container(container, seen)
        is_down = not seen.pid and seen.status["exit_code"] is not None and name not in draft.failed
        if is_down and (is_named or has_crashed):
            then = "Its restart policy tries again" if seen.is_up else "It stays stopped"
            yield f"Container {name} is not running: it {lifecycle.ending(seen.status)}. {then}; see `tcr logs {name}`."
