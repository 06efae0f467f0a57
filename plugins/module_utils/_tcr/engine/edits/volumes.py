"""Making and removing a volume, and giving it other data under its users."""

from __future__ import annotations

import os
from dataclasses import replace
from functools import partial

from ...container.options.request import Request
from ...container.storage import volumes
from ...host.errors import TcrError
from ..draft import Draft, Step
from . import containers as edit_containers


def ensure(draft: Draft, name: str) -> None:
    if name not in volumes.names():
        draft.while_stopped.append(Step(f"make volume {name}", partial(volumes.fill, volumes.path(name), "/", None)))


def _require_known_users(draft: Draft) -> None:
    if unknown := draft.new.damaged_names("containers"):
        raise TcrError(
            f"it may be in use by {', '.join(unknown)}, whose record is damaged", "Run that container's task again."
        )


def remove(draft: Draft, name: str, force: bool) -> None:
    if name in volumes.names():
        _require_known_users(draft)
        edit_containers.remove_users(draft, draft.new.volume_users(name), "it cannot be removed", force)
        draft.remove_volumes = list(dict.fromkeys([*draft.remove_volumes, name]))


def require_importable(draft: Draft, name: str, force: bool) -> list[str]:
    """Returns the users that must be restarted, since they have the old folder mounted."""
    _require_known_users(draft)
    if os.path.islink(volumes.path(name)) or os.path.ismount(volumes.path(name)):
        raise TcrError("it is a link or a mount point, which cannot be replaced in one step", "Unpack it with tar.")
    if volumes.has_data(name) and not force:
        raise TcrError("it holds data, which an import would replace", "Set `force: true` if that is meant.")
    users = [each for each in draft.new.volume_users(name) if draft.live.container(each.id).is_up]
    if passing := [each.name for each in users if each.one_off or each.spec.auto_remove]:
        raise TcrError(f"it is in use by {', '.join(passing)}, which cannot be restarted", "Wait for that to end.")
    return [each.name for each in users]


def _restart(draft: Draft, name: str) -> Request:
    """A stack has kept what its task asked of each container."""
    stack = draft.old.stacks.get(draft.old.containers[name].stack or "")
    request = Request(name, "started", restart=True)
    for member in (each for each in (stack.current["members"] if stack else ()) if each["name"] == name):
        return replace(request, min_uptime=member["min_uptime"] or None, healthy_wait=member["healthy_wait"])
    return request


def exchange(draft: Draft, name: str, users: list[str], work: str, archive: str) -> None:
    for user in users:
        edit_containers.edit(draft, _restart(draft, user))
    draft.while_stopped.append(Step(f"import volume {name}", partial(volumes.exchange, name, work, archive)))
    draft.once_started.append(Step("", partial(volumes.confirm, work)))


def undo_imports(draft: Draft) -> None:
    """Those whose users have not proved themselves on the new data."""
    for work, name in volumes.unconfirmed().items():
        users = (each for each in draft.new.volume_users(name) if draft.live.container(each.id).is_up)
        draft.restart.update(each.name for each in users)
        draft.while_stopped.append(Step(f"give volume {name} its old data back", partial(volumes.undo, work)))
