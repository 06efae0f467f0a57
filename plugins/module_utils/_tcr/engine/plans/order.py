"""From a draft and the live device to the steps between them. No steps, no change.

The kernel is changed first and the records last. Until that commit, the old records are the truth, and planning
from them is the way back: that one rule gives rollback, recovery after a crash, and boot.
"""

from __future__ import annotations

from functools import partial

from ...host import entry
from .. import pending, state
from ..draft import Draft, Step
from . import images as plan_images
from . import leftovers as plan_leftovers
from . import records as plan_records
from . import runtime as plan_runtime
from .containers import ContainerPlan
from .networks import NetworkPlan


def steps(draft: Draft) -> list[Step]:
    network = NetworkPlan(draft)
    containers = ContainerPlan(draft, network.rebuilt)
    preparing = [*plan_images.store_and_mount(draft, containers.to_prepare), *containers.prepare_new()]
    stopping, committing, sweeping = (
        list(containers.stop()),
        list(plan_records.steps(draft, containers)),
        list(plan_leftovers.steps(draft)),
    )
    starting = [*draft.while_stopped, *network.steps(), *(committing if draft.commit_first else ())]
    starting += [
        *containers.start(),
        *draft.once_started,
        *(() if draft.commit_first else committing),
        *plan_images.unmount(draft),
    ]
    # With nothing to fall back on, what a failed version has left goes first: it may be what fills the disk.
    work = (
        [*stopping, *sweeping, *preparing, *starting]
        if draft.unattended
        else [*preparing, *stopping, *starting, *sweeping]
    )
    needs_daemon = bool(draft.new.containers or draft.new.live_networks() or draft.live.bundles)
    runtime = list(plan_runtime.steps(draft, any(step.text for step in work), needs_daemon))
    to_start_again = [
        each.name for each in (*containers.interrupted, *(containers.to_start if draft.unattended else ()))
    ]
    needs_no_space = not containers.to_prepare and only_takes_away(draft)
    note = Step("", partial(pending.begin, to_start_again, required=not needs_no_space))
    if needs_no_space and entry.installed():  # nor must a newer runtime that does not fit stand in its way
        return [note, *work, *(step._replace(is_tidying=True) for step in runtime)]
    return [*runtime, note, *work]


def teardown(draft: Draft) -> list[Step]:
    """Take everything out of the kernel, and leave the disk as it is."""
    draft.new = state.State()
    return [*ContainerPlan(draft, set()).stop(), *NetworkPlan(draft).steps(), *plan_images.unmount(draft)]


def only_takes_away(draft: Draft) -> bool:
    takes = state.changes(draft.old, draft.new) or draft.remove_paths or draft.remove_volumes
    return bool(takes) and state.only_takes_away(draft.old, draft.new)
