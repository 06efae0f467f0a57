"""What a Compose project asks of its stack, beyond the specs."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

from ...container.model import Container
from ...container.storage import volumes
from ...host.errors import TcrError
from ...host.mount_table import is_within
from ..draft import Draft
from ..state import in_waves
from . import files as edit_files

if TYPE_CHECKING:
    from ..messages import Project, Seed


def _require_no_move(volume: str, folder: str) -> None:
    """A folder's volume is that of the outermost one that is mounted, so another mount can change which it is."""
    for other in (each for each in volumes.names() if each.startswith(volume.partition(".")[0] + ".")):
        theirs = volumes.seed_of(other).get("folder", "")
        inner, outer = (os.path.normpath(f"/project/{each}") for each in (folder, theirs))
        if theirs and (is_within(inner, outer) or is_within(outer, inner)):
            raise TcrError(
                f"{folder} would start afresh in the volume {volume}, while the data of {theirs} is in {other}",
                f"Mount the folders as before. Or have tcr_volume fill or make {volume}, or remove {other}.",
            )


def _seed(draft: Draft, volume: str, seed: Seed) -> None:
    if volume in volumes.names():
        if seed["listing"] and volumes.seed_of(volume).get("listing") not in (None, seed["listing"]):
            draft.warnings.append(
                f"{seed['folder']} has changed on the controller, and the device keeps its own, in the volume "
                f"{volume}: a folder that any service can write to is data. To deploy it, give every mount of it `:ro`."
            )
        return
    _require_no_move(volume, seed["folder"])
    if seed["listing"] is None:
        remedy = f"Make it smaller, or fill the volume {volume} first, with tcr_volume."
        draft.assume(TcrError(f"{seed['folder']} cannot be copied to the device: {seed['problem']}", remedy))
    else:
        edit_files.ask_for(draft, [seed["listing"]])
        draft.seeds[volume] = seed


def _restart_dependants(draft: Draft, restarts: dict[str, list[str]]) -> None:
    def is_updated(name: str) -> bool:
        old, new = draft.old.containers.get(name), draft.new.containers.get(name)
        return name in draft.restart or bool(old and new and old.id != new.id)

    services = (draft.new.containers[name] for name in draft.start - draft.jobs)
    for container in (each for wave in in_waves(services, draft.new) for each in wave):
        is_up = draft.live.container(container.id).is_up
        if is_up and any(map(is_updated, restarts.get(container.name, ()))):
            draft.restart.add(container.name)


def _require_the_same_data(draft: Draft, old: Container, new: Container) -> None:
    """Which folders are data depends on the services whose profiles are on, and those that are not listed stay."""
    copied = {each["dest"] for each in new.spec.files}
    staying = [each for each in draft.new.stack_members(new.stack or "") if each.name not in draft.requests]
    for mount in (each for each in old.spec.all_mounts() if each["type"] == "volume" and each["target"] in copied):
        if users := ", ".join(each.name for each in staying if each.uses_volume(mount.get("source", ""))):
            raise TcrError(
                f"{new.name} would get the controller's folder at {mount['target']}, while {users} has it as data",
                "Give the `profiles` that the project was deployed with.",
            )


def _require_dependencies_of_the_rest(draft: Draft) -> None:
    """Or the release could not be restored. A dependant names each container of a service."""
    for gone in (each for name, each in draft.old.containers.items() if name not in draft.new.containers):
        if left := ", ".join(each.name for each in draft.new.dependants(gone.name) if each.stack == gone.stack):
            raise TcrError(
                f"{left} depends on {gone.name}, which this task would remove", "Add its service to `services`."
            )


def stays(project: Project, name: str) -> bool:
    """Of a container that is not listed. A replica of a service that is listed is one too many."""
    service, _dash, number = name.rpartition("-")
    return project.get("is_partial", False) and not (number.isdigit() and service in project["services"])


def edit(draft: Draft, project: Project) -> None:
    for name in sorted(set(project["external_volumes"]).difference(volumes.names())):
        draft.assume(TcrError(f"the external volume {name} does not exist", "Create it with tcr_volume."))
    for name, seed in project["seeds"].items():
        if draft.new.volume_users(name):
            _seed(draft, name, seed)
    _require_dependencies_of_the_rest(draft)
    for name in sorted(draft.requests.keys() & draft.old.containers.keys() & draft.new.containers.keys()):
        _require_the_same_data(draft, draft.old.containers[name], draft.new.containers[name])
    _restart_dependants(draft, project["restarts"])
