"""tcr_stack."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from ..engine.draft import Context
from ..engine.edits import stacks as edit_stacks
from ..engine.transaction import converge
from ..host.explain import explained
from . import results, views
from .results import Params, Result

if TYPE_CHECKING:
    pass
from .tcr_container import await_health


def run(params: Params, context: Context) -> Result:
    request = edit_stacks.read(params)
    with explained(f"Stack {request.name}"):
        outcome = converge(partial(edit_stacks.edit, stack=request), context)
    outcome = await_health(outcome)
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
    shown = (results.container(outcome, each.name, outcome.live) for each in request.containers)
    sides = ({key: view for key, view in side.items() if view} for side in (before, after))
    return results.of(outcome, *sides, containers=list(filter(None, shown)))
