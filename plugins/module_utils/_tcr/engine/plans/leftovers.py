"""The steps that delete what no record accounts for."""

from __future__ import annotations

import os
from collections.abc import Iterator
from functools import partial

from ...container.model import RUNNING
from ...container.storage import mount_points, previous_logs, volumes
from ...container.storage.file_store import FileStore
from ...host import files, paths, reserve, scratch, systemd, trees
from ...image import staging, store
from .. import state
from ..draft import Draft, Step


def found(wanted: state.State) -> list[str]:
    """Files and folders that no record accounts for. A damaged record may still be mended, so its data stays."""
    owned = {*staging.folders(), *(image.path for image in wanted.images.values())}
    owned |= {
        path for each in wanted.containers.values() for path in (each.folder, each.layer_home, each.volatile_volumes)
    }
    owned |= {f"{paths.MEMORY_LOGS}/{each.id}" for each in wanted.containers.values()}
    homes = (paths.IMAGES, paths.CONTAINERS, paths.VOLATILE, paths.MEMORY_LOGS)
    entries = [(home, name) for home in homes for name in files.list_folder(home)]
    abandoned = [folder for home in (paths.VOLUMES, paths.INCOMING, paths.RUN) for folder in scratch.abandoned(home)]
    return [folder for folder in abandoned if folder not in volumes.unconfirmed()] + [
        f"{home}/{name}"
        for home, name in entries
        if f"{home}/{name}" not in owned
        and not {f"images/{name.removesuffix('.sqfs')}", f"containers/{name.partition('-')[2]}"} & wanted.damaged
    ]


def _has_no_successor(draft: Draft, name: str) -> bool:
    """What an update has dropped from a stack may be what went wrong in it."""
    old = draft.old.containers.get(name)
    return (
        old is not None and name not in draft.new.containers and not (old.stack and draft.new.stack_members(old.stack))
    )


def _put_away(folder: str) -> None:
    mount_points.give_up(folder)
    previous_logs.put_away(folder)


def steps(draft: Draft) -> Iterator[Step]:
    for path in [*found(draft.new), *draft.remove_paths, *map(os.path.dirname, draft.incoming.values())]:
        is_a_container_s = os.path.dirname(path) == paths.CONTAINERS and "-" in os.path.basename(path)
        yield Step(
            f"delete {path}",
            partial(_put_away if is_a_container_s else trees.remove, path),
            is_optional=True,
        )
    for name in filter(partial(_has_no_successor, draft), draft.old.containers):
        yield Step("", partial(previous_logs.remove, name), is_optional=True)
    for name in draft.remove_logs:
        yield Step(f"delete the previous log of {name}", partial(previous_logs.remove, name), is_optional=True)
    for name in draft.remove_volumes:
        if not any(each.uses_volume(name) for each in draft.new.containers.values()):
            yield Step(f"remove volume {name}", partial(volumes.remove, name))
    for tidy in (volumes.sweep, store.close_volatile_area_if_empty, partial(reserve.keep, paths.STATE)):
        yield Step("", tidy, is_optional=True)
    if not draft.new.damaged_names("containers") and not draft.new.damaged_names("stacks"):
        yield Step("", partial(FileStore().keep_only, draft.new.file_listings()), is_optional=True)
    if not any(each.desired == RUNNING for each in draft.new.containers.values()):
        yield Step("", systemd.close_scope, is_optional=True)
