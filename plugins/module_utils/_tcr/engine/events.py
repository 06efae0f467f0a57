"""What the engine adds to the journal: updates, rollbacks, boots and shutdowns."""

from __future__ import annotations

import os
from collections.abc import Iterator
from typing import TYPE_CHECKING

from ..container.model import Container
from ..daemon import journal
from ..host import paths
from ..host.errors import TcrError
from .draft import Draft

if TYPE_CHECKING:
    from ..daemon.messages import Event

_LONGEST_MESSAGE = 400


def _of_container(old: Container | None, new: Container | None) -> Iterator[Event]:
    if not (subject := new or old) or subject.one_off or (old and new and (old.id, old.spec) == (new.id, new.spec)):
        return
    if old and new and old.id != new.id:
        message = "was replaced" + (f": {old.image_name} to {new.image_name}" if old.image != new.image else "")
    else:
        message = "was changed in place" if old and new else "was created" if new else "was removed"
    yield {
        "type": "update",
        "message": message,
        "container": subject.name,
        "stack": subject.stack,
        "image": subject.image_name,
    }


def _of_stack(draft: Draft, name: str) -> Iterator[Event]:
    old, new = draft.old.stack(name), draft.new.stacks[name]
    version = new.current["version"]
    if (late := new.late_rollback) and late != getattr(old, "late_rollback", None):
        did = "could not go back" if late["error"] else "went back by itself"
        message = f"{did} from version {late['version']} to {late['restored']}, since {late['reason']}"
        yield {"type": "rollback", "message": message[:_LONGEST_MESSAGE], "stack": name}
    elif old and old.current["number"] != new.current["number"] and new.has_gone_back:
        yield {
            "type": "rollback",
            "message": f"was taken from version {old.current['version']} to {version}",
            "stack": name,
        }
    elif not old or old.current["number"] != new.current["number"]:
        yield {"type": "update", "message": f"went to version {version}", "stack": name}


def committed(draft: Draft) -> None:
    old, new = draft.old.containers, draft.new.containers
    journal.append(
        *(event for name in sorted({*old, *new}) for event in _of_container(old.get(name), new.get(name))),
        *(event for name in sorted(draft.new.stacks) for event in _of_stack(draft, name)),
    )


def failed(draft: Draft, error: TcrError) -> None:
    """Of a change that has started something."""
    for name in [name for name, proof in draft.proofs.items() if proof.has_failed][:1] or list(draft.proofs)[-1:]:
        tried = draft.proofs[name].container
        message = f"failed its update: {error.problem.removeprefix(f'Container {name}: ')}"[:_LONGEST_MESSAGE]
        journal.append(
            {"type": "rollback", "message": message, "container": name, "stack": tried.stack, "image": tried.image_name}
        )


def interrupted() -> None:
    journal.append({"type": "rollback", "message": "a change was cut short, and what it had not recorded was undone"})


def booted() -> None:
    """`tcr boot` may also be run on a device that is up."""
    earlier = journal.read()[-1:]
    if earlier and earlier[0]["type"] == "shutdown":
        journal.append({"type": "boot", "message": "the device booted"})
    elif os.path.isdir(paths.STATE) and not os.path.exists(paths.BOOT):
        journal.append({"type": "boot", "message": "the device booted after a power cut or a crash"})


def shut_down() -> None:
    journal.append({"type": "shutdown", "message": "the device shut down"})
