"""What a container takes from others: their volumes, their namespaces, and names for them."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ...container.model import RUNNING, Container
from ...container.options.parsers.mounts import Mount
from ...container.options.parsers.sharing import SHAREABLE
from ...container.options.request import Request
from ...container.options.spec import Spec
from ...container.storage import mounts as container_mounts
from ...host.errors import TcrError
from ...image import contents, squashfs, store
from ..draft import Draft


def _lenders(spec: Spec | None) -> dict[str, bool]:
    """Each with whether it is for reading only."""
    return {each.partition(":")[0]: each.endswith(":ro") for each in spec.volumes_from} if spec else {}


def lenders_first(requests: Sequence[Request]) -> Iterator[Request]:
    waiting = {each.name: each for each in requests}
    while waiting:
        ready = next((each for each in waiting.values() if waiting.keys().isdisjoint(_lenders(each.spec))), None)
        if ready is None:
            raise TcrError(f"volumes_from goes in a circle among {', '.join(waiting)}", "Break the circle.")
        yield waiting.pop(ready.name)


def _all_mounts(draft: Draft, lender: Container) -> list[Mount]:
    """With those that its image declares. An image that is not here yet is sent, and the task comes again."""
    image = draft.new.images.get(lender.image)
    if not image or not store.is_intact(image):
        return lender.spec.all_mounts()
    is_mounted = os.path.ismount(image.mount_point)
    defaults = contents.defaults(image.mount_point) if is_mounted else squashfs.defaults(image.path)
    return container_mounts.wanted(lender, defaults)


def _lent(lender: Container, mount: Mount, read_only: bool) -> Mount:
    if mount["type"] == "disk":
        problem = f"volumes_from: {lender.name} has a disk on {mount['target']}, which only one container can mount"
        raise TcrError(problem, "Mount it on the device and bind that, or give this one a mount of its own there.")
    if "source" not in mount and lender.volatile:
        raise TcrError(f"volumes_from: {lender.name} has {mount['target']} in RAM", "Give it a named volume there.")
    added = ["ro"] * read_only + ["nocopy"] * (mount["type"] == "volume")
    flags = sorted({*mount["flags"], *added} - {"suid", "dev"})
    return {"source": lender.unnamed_volume(mount["target"]), **mount, "flags": flags}


def with_borrowed_mounts(draft: Draft, name: str, spec: Spec) -> Spec:
    """They become its own, so that whatever holds for a mount holds for them."""
    for other, read_only in reversed(_lenders(spec).items()):
        lender = draft.new.containers.get(other)
        if lender is None or other == name:
            draft.assume(TcrError(f"volumes_from: there is no other container {other}", "Create that one first."))
            continue
        taken = {*(each["target"] for each in spec.all_mounts()), *spec.supplied_targets()}
        lent = [each for each in _all_mounts(draft, lender) if each["type"] != "tmpfs"]
        lent = [each for each in lent if each["target"] not in taken]
        files = [each for each in lender.spec.files if each["dest"] not in taken]
        spec = replace(
            spec,
            volumes=spec.volumes + [_lent(lender, each, read_only) for each in lent if each not in lender.spec.mounts],
            mounts=spec.mounts + [_lent(lender, each, read_only) for each in lent if each in lender.spec.mounts],
            files=sorted(spec.files + files, key=lambda each: each["dest"]),
        )
    return spec


def _obstacles(draft: Draft, container: Container) -> Iterator[tuple[str, str]]:
    for kind, owner in draft.new.owners(container).items():
        if owner.kit or owner.id_base:
            yield f"{owner.name} keeps its {kind} namespace to itself", "Take away its `isolation` or its profile."
        if kind == "ipc" and owner.spec.ipc_mode not in (SHAREABLE, "host"):
            yield f"{owner.name} does not share its ipc namespace", f"Give it `ipc_mode: {SHAREABLE}`."
        if container.name in draft.start and owner.desired != RUNNING:
            yield f"it joins the {kind} namespace of {owner.name}, which is stopped", "Start that one first."
    for linked in filter(None, map(draft.new.containers.get, container.spec.links.values())):
        if set(linked.spec.network_names()).isdisjoint(container.spec.network_names()):
            yield f"links: {linked.name} is on none of its networks", "Put both on one network."


def check(draft: Draft, container: Container) -> None:
    """Of it, and of those that run in its namespaces or have a link to it."""
    running = draft.new.running()
    users = [each for each in running if container.name in (*each.spec.joined().values(), *each.spec.links.values())]
    for each in (container, *users):
        for problem, remedy in _obstacles(draft, each):
            raise TcrError(f"Container {each.name}: {problem}", remedy)
