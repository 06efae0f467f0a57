"""tcr_port."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..engine.draft import Context, Draft
from ..engine.edits import containers as edit_containers
from ..engine.edits import ports as edit_ports
from ..engine.transaction import converge
from . import results, views
from .results import Params, Result

if TYPE_CHECKING:
    pass


def run(params: Params, context: Context) -> Result:
    request = edit_ports.read(params)

    def edit(draft: Draft) -> None:
        if record := draft.new.containers.get(request.container):
            edit_ports.edit(draft, request, record)
        elif request.state == "present":
            draft.assume(edit_containers.missing(request.container, draft))

    outcome = converge(edit, context)
    records = (state.containers.get(request.container) for state in (outcome.draft.old, outcome.draft.new))
    before, after = (
        {text: sources or "anywhere" for text, sources in each.forwards.items()} if each else {} for each in records
    )
    view = {**views.port(request.container, request.forwards[0], request.sources), "protocol": params["protocol"]}
    return results.of(outcome, before, after, port=view if request.state == "present" else None)
