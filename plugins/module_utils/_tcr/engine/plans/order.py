"""From a draft and the live device to the steps between them. No steps, no change.

The kernel is changed first and the records last. Until that commit, the old records are the truth, and planning
from them is the way back: that one rule gives rollback, recovery after a crash, and boot.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial

from ...host import entry
from .. import pending, state
from ..draft import Draft, Step, described_only
from . import images as plan_images
from . import leftovers as plan_leftovers
from . import records as plan_records
from . import runtime as plan_runtime
from .containers import ContainerPlan
from .networks import NetworkPlan


def _if_possible(steps: Iterable[Step]) -> list[Step]:
    return [step._replace(is_optional=True) for step in steps]


def _wiring(draft: Draft, network: NetworkPlan, containers: ContainerPlan) -> tuple[list[Step], list[Step]]:
    """For before the starts, and for the very end."""
    steps, routing = list(network.steps()), containers.routing
    if not containers.is_staged:
        return _if_possible(steps) if draft.only_takes_away and not draft.unattended else steps, []
    if draft.unattended:
        return [Step("", routing.as_recorded)], []
    described = [step._replace(run=described_only) for step in steps]
    return [*described, Step("", routing.after_stopping)], [Step("", routing.as_recorded, is_optional=True)]


def _work(draft: Draft, network: NetworkPlan, containers: ContainerPlan) -> list[Step]:
    prepare = [*plan_images.store_and_mount(draft, containers.to_prepare), *containers.prepare_new()]
    stop, retire, sweep = list(containers.stop()), list(containers.retire()), list(plan_leftovers.steps(draft))
    commit = list(plan_records.steps(draft, containers))
    wire, rewire = _wiring(draft, network, containers)
    start = [*containers.start(), *draft.once_started]
    switch = [*draft.while_stopped, *wire, *(commit + start if draft.commit_first else start + commit)]
    if draft.unattended:  # what a failed version has left goes first: it may be what fills the disk
        return [*retire, *stop, *sweep, *prepare, *switch, *plan_images.unmount(draft)]
    end = [*_if_possible(retire), *rewire, *plan_images.unmount(draft), *sweep]
    return [*prepare, *containers.start_early(), *stop, *switch, *end]


def steps(draft: Draft) -> list[Step]:
    network = NetworkPlan(draft)
    containers = ContainerPlan(draft, network.rebuilt)
    takes = state.changes(draft.old, draft.new) or draft.remove_paths or draft.remove_volumes
    draft.only_takes_away = bool(takes) and not containers.to_prepare and state.only_takes_away(draft.old, draft.new)
    work = _work(draft, network, containers)
    needs_daemon = bool(draft.new.containers or draft.new.live_networks() or draft.live.bundles)
    runtime = list(plan_runtime.steps(draft, any(step.text for step in work), needs_daemon))
    owed = [each.name for each in containers.interrupted + (containers.to_start if draft.unattended else [])]
    note = Step("", partial(pending.begin, owed, required=not (draft.only_takes_away or draft.unattended)))
    if draft.only_takes_away and entry.installed():
        return [note, *work, *_if_possible(runtime)]
    return [*runtime, note, *work]


def teardown(draft: Draft) -> list[Step]:
    """Take everything out of the kernel, and leave the disk as it is."""
    draft.new = state.State()
    return [*ContainerPlan(draft, set()).stop(), *NetworkPlan(draft).steps(), *plan_images.unmount(draft)]
