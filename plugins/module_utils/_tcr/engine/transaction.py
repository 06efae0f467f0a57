"""Observe, plan, apply; and go back to the records if applying fails. Modules, `tcr` and boot all come through here."""

from __future__ import annotations

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Callable

from ..container.model import RUNNING
from ..container.storage import sources, volumes
from ..host import lock, processes
from ..host.errors import ShuttingDown, TcrError
from ..host.explain import explained, require_root
from ..image import store
from . import events, pending, state, task_warnings, waiting_list
from .draft import Context, Draft, NeedsController, Step
from .edits import overlaps
from .edits import volumes as edit_volumes
from .masking import masked_error
from .observe import Live
from .plans import networks as plan_networks
from .plans import order as plan
from .rollback import Rollback

Edit = Callable[[Draft], object]


@dataclass(frozen=True)
class Outcome:
    draft: Draft
    actions: list[str]
    warnings: list[str]
    live: Live  # as the device was at the end

    @property
    def changed(self) -> bool:
        return bool(self.actions or self.draft.assumptions)


def _run(step: Step) -> None:
    if step.text:
        lock.note(step.text)
    with explained(step.container and f"Container {step.container}"):
        step.run()


def _try(draft: Draft, step: Step) -> None:
    try:
        _run(step)
    except TcrError as error:
        draft.warnings.append(f"Could not {step.text or 'tidy up'}: {error}")
        draft.undone.add(step.text)


def run_past_failures(draft: Draft, steps: list[Step]) -> None:
    """A container's first failure ends its own steps, and nobody else's."""
    for step in steps:
        if step.container in draft.failed:
            continue
        try:
            _try(draft, step) if step.is_optional else _run(step)
        except ShuttingDown:
            raise
        except Exception as error:  # whatever a container has written, and whatever that does to us
            known = error if isinstance(error, TcrError) else TcrError(f"{step.container or step.text}: {error!r}")
            if step.container:
                draft.failed[step.container] = known
            else:
                draft.other_failures.append(str(known))


def _leave_the_rest_to_tcrd(draft: Draft) -> None:
    """All but one whose image only the controller can bring back. Until that is noted, the change is pending."""
    containers, images = draft.new.containers, draft.new.images
    untried = [each for name, each in containers.items() if name not in draft.start]
    reasons = {each.id: reason for each in untried if (reason := draft.live.why_waiting(each))}
    awaited = draft.awaited.union(waiting_list.awaited() if reasons else ())
    for name in draft.failed.keys() & containers.keys():
        if all(each in images and store.is_intact(images[each]) for each in containers[name].images):
            reasons[containers[name].id] = draft.failed[name].problem.removeprefix(f"Container {name}: ")
    if reasons or draft.other_failures or draft.failed.keys() - containers.keys():
        waiting_list.write({"reasons": reasons, "awaited": sorted(awaited)})
    else:
        waiting_list.end()
    pending.end()


def restore(edit: Edit, going_back: bool = False) -> Draft:
    """Bring the kernel in line with the records, as far as can be done now, and undo any change that was under way.

    `edit` names more containers to start. The caller holds the lock.
    """
    draft = Draft(state.load(past_newer=True), Live(), Context(unattended=True, going_back=going_back))
    containers, note = draft.new.containers.values(), pending.read()
    draft.start = {each.name for each in containers if each.name in note["interrupted"] and each.desired == RUNNING}
    draft.remove_volumes = note["unused_volumes"]
    edit(draft)
    edit_volumes.undo_imports(draft)
    overlaps.give_way(draft)
    score = processes.set_oom_score(processes.KILLED_LAST)
    try:
        run_past_failures(draft, list(plan_networks.out_of_the_way(draft)))
        run_past_failures(draft, plan.steps(draft))
        pending.remove_empty_folders(note, {path for each in containers for path in sources.device_paths(each.spec)})
        run_past_failures(draft, [Step("", partial(_leave_the_rest_to_tcrd, draft))])
    finally:
        processes.set_oom_score(score)
    return draft


def _go_back(draft: Draft, rollback: Rollback, error: TcrError) -> TcrError:
    def restore_with(names: list[str]) -> Draft:
        return restore(lambda undoing: undoing.start.update(names), going_back=True)

    is_committed = not state.changes(state.load(past_newer=True), draft.new)
    if draft.only_takes_away and not is_committed:
        pending.end()  # what was to be stopped is not started again
        return TcrError(f"{error.problem}. What has been stopped stays stopped until the next boot", error.remedy)
    if not pending.exists():  # it had not begun
        return error
    if draft.commit_first and is_committed:
        restore(lambda undoing: undoing.start.clear())
        return error
    try:
        with explained():
            rollback.carry_out(pending.read()["interrupted"], restore_with)
    except TcrError as further:
        problem = f"{error.problem}. Going back was cut short, so the service may be DOWN: {further.problem}"
        return TcrError(problem, f"The device keeps trying. {error.remedy}", **error.details, rolled_back=False)
    return rollback.verdict(error)


def _apply(draft: Draft, steps: list[Step]) -> None:
    """Whatever else ends the process leaves the note in place, and tcrd goes back."""
    rollback, is_still_undoing = Rollback(draft), pending.exists()
    try:
        for step in steps:
            _try(draft, step) if step.is_optional else _run(step)
    except ShuttingDown:
        raise
    except TcrError as error:
        verdict = masked_error(_go_back(draft, rollback, error), draft.old, draft.new)
        events.failed(draft, verdict)
        verdict.details |= {"warnings": list(draft.warnings)} if draft.warnings else {}  # one may be the cause
        raise verdict from error
    if not is_still_undoing:
        pending.end()


@contextmanager
def _surviving_hangup() -> Iterator[None]:
    previous = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGHUP, previous)


@contextmanager
def locked(to_look: bool = False) -> Iterator[None]:
    require_root()
    with explained(), _surviving_hangup(), lock.shared() if to_look else lock.exclusive():
        yield


def _put_in_order(context: Context) -> tuple[list[str], list[str], Draft]:
    """What tcrd would do if it had not yet; the actions, their failures, and a draft to go on with."""
    actions = ["undo an interrupted change"] if pending.exists() or volumes.unconfirmed() else []
    draft = Draft(state.load(past_newer=bool(actions)), Live(), context)
    actions += [f"move network {name} off the device's own addresses" for name in overlaps.give_way(draft)]
    if not actions:
        return [], [], draft
    failures = [] if context.check_mode else restore(lambda _draft: None).failures
    draft = Draft(state.load(), Live(), context)
    overlaps.give_way(draft)  # in check mode, or if it could not be recorded
    return actions, failures, draft


def converge(edit: Edit, context: Context) -> Outcome:
    """`edit` turns a copy of the records into what is wanted. Check mode stops after the plan."""
    with locked(to_look=context.check_mode):
        actions, warnings, draft = _put_in_order(context)
        edit(draft)
        if draft.start:
            lock.refuse_after_shutdown()
        steps = plan.steps(draft)
        if draft.missing_images:
            raise NeedsController({"images": draft.missing_images})
        if draft.missing_contents:
            if not context.check_mode:
                draft.file_store.keep_what_was_sent()
            raise NeedsController({"contents": list(dict.fromkeys(draft.missing_contents))})
        planned = [step.text for step in steps if step.text]
        warnings += [*draft.assumptions, *task_warnings.of_change(draft), *task_warnings.of_records(draft.new)]
        warnings += task_warnings.of_stacks(draft.old)
        warnings += task_warnings.of_networks(draft.new, draft.live)
        warnings += task_warnings.of_firewall(draft.new, draft.live)
        live = draft.live
        if (planned or draft.old.stacks != draft.new.stacks) and not context.check_mode:
            _apply(draft, steps)
            live = Live()
        warnings += [] if planned and context.check_mode else task_warnings.of_outcome(draft, live)
        actions += [text for text in planned if text not in draft.undone]
        return Outcome(draft, actions, list(dict.fromkeys([*draft.warnings, *warnings])), live)
