"""tcr_stack."""

from __future__ import annotations

from typing import cast

from ..engine import task_warnings
from ..engine.draft import Context, Draft
from ..engine.edits import stacks as edit_stacks
from ..engine.transaction import Outcome, converge
from ..host.errors import TcrError
from ..host.explain import explained
from . import results, views
from .results import Params, Result
from .tcr_container import await_health


def _sides(outcome: Outcome, request: edit_stacks.Request) -> list[views.View]:
    draft = outcome.draft
    before: views.View = {}
    after: views.View = {}
    for name, record in {**draft.old.containers, **draft.new.containers}.items():
        if record.stack == request.name:
            before[f"container {name}"], after[f"container {name}"] = results.container_diff(outcome, name)
    listed = {each.name for each in request.networks}
    for side, state in ((before, draft.old), (after, draft.new)):
        own = (each for each in state.networks.values() if each.stack == request.name or each.name in listed)
        side |= {f"network {each.name}": views.network(each) for each in own}
        if stack := state.stack(request.name):
            side |= {key: views.stack(stack, state)[key] for key in ("version", "history", "rollback_window")}
    return [{key: view for key, view in side.items() if view} for side in (before, after)]


def run(params: Params, context: Context) -> Result:
    request = edit_stacks.read(params)
    news: Result = {"late_rollback": None}

    def edit(draft: Draft) -> None:
        if (old := draft.old.stacks.get(request.name)) and old.late_rollback:
            news.update(late_rollback=old.late_rollback, warnings=list(task_warnings.of_stacks(draft.old)))
        edit_stacks.edit(draft, request)

    try:
        with explained(f"Stack {request.name}"):
            outcome = converge(edit, context)
        outcome = await_health(outcome)
    except TcrError as error:
        warnings = [*news.get("warnings", ()), *cast("list[str]", error.details.get("warnings", ()))]
        error.details = {**news, **error.details, **({"warnings": warnings} if warnings else {})}
        raise
    state = outcome.draft.new
    view = views.stack(stack, state) if (stack := state.stack(request.name)) else {"version": None, "versions": []}
    shown = (results.container(outcome, name, outcome.live) for name in outcome.draft.requests)
    return results.of(
        outcome,
        *_sides(outcome, request),
        containers=list(filter(None, shown)),
        version=view["version"],
        versions=view["versions"],
        digest=view.get("digest"),
        late_rollback=news["late_rollback"],
    )
