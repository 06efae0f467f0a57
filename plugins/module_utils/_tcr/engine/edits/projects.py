"""What a Compose project asks of its stack, beyond the specs."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ...container.storage import volumes
from ...host.errors import TcrError
from ..draft import Draft
from ..state import in_waves
from . import files as edit_files

if TYPE_CHECKING:
    from ..messages import Project, Seed


def _seed(draft: Draft, volume: str, seed: Seed) -> None:
    if volume in volumes.names():
        if seed["listing"] and volumes.seed_of(volume) not in (None, seed["listing"]):
            draft.warnings.append(
                f"{seed['folder']} has changed on the controller, and the device keeps its own, in the volume "
                f"{volume}: a writable folder is data. Mount it with `:ro` to have each deploy send it."
            )
    elif seed["listing"] is None:
        remedy = f"Make it smaller, or fill the volume {volume} first, with tcr_volume."
        draft.assume(TcrError(f"{seed['folder']} cannot be copied to the device: {seed['problem']}", remedy))
    else:
        edit_files.ask_for(draft, [seed["listing"]])
        draft.seeds[volume] = seed["listing"]


def _restart_dependants(draft: Draft, restarts: dict[str, list[str]]) -> None:
    def is_updated(name: str) -> bool:
        old, new = draft.old.containers.get(name), draft.new.containers.get(name)
        return name in draft.restart or bool(old and new and old.id != new.id)

    services = (draft.new.containers[name] for name in draft.start - draft.jobs)
    for container in (each for wave in in_waves(services, draft.new) for each in wave):
        is_up = draft.live.container(container.id).is_up
        if is_up and any(map(is_updated, restarts.get(container.name, ()))):
            draft.restart.add(container.name)


def edit(draft: Draft, project: Project) -> None:
    for name in sorted(set(project["external_volumes"]).difference(volumes.names())):
        draft.assume(TcrError(f"the external volume {name} does not exist", "Create it with tcr_volume."))
    for name, seed in project["seeds"].items():
        if draft.new.volume_users(name):
            _seed(draft, name, seed)
    _restart_dependants(draft, project["restarts"])
