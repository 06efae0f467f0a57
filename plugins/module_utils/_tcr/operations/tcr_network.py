"""tcr_network."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..engine.draft import Context, Draft
from ..engine.edits import containers as edit_containers
from ..engine.edits import networks as edit_networks
from ..engine.transaction import converge
from . import results, views
from .results import Params, Result

if TYPE_CHECKING:
    pass


def run(params: Params, context: Context) -> Result:
    request = edit_networks.read(params)

    def edit(draft: Draft) -> None:
        if request.state == "present":
            edit_networks.ensure(draft, request)
            return
        members = draft.new.members(request.name)
        edit_containers.remove_users(draft, members, f"Network {request.name} cannot be removed", request.force)
        edit_networks.remove(draft, request.name)

    outcome = converge(edit, context)
    records = (state.networks.get(request.name) for state in (outcome.draft.old, outcome.draft.new))
    before, after = (record and views.network(record) for record in records)
    return results.of(outcome, before, after, network=after)
