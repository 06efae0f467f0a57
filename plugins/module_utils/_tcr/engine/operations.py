"""The modules' operations on containers, networks, ports and stacks: parameters in, a result out."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from ..container import lifecycle, proof
from ..container import request as requests
from ..container.model import STOPPED, Container
from ..container.proof import Proof
from ..daemon import protocol
from ..host.errors import TcrError
from . import edit_containers, edit_networks, edit_ports, edit_stacks, results, views
from .draft import Context, Draft
from .observe import Live
from .results import Result
from .transaction import Outcome, converge, explained

if TYPE_CHECKING:
    from ..container.foreground import Foreground

Params = dict[str, Any]


def edit_container(draft: Draft, request: requests.Request, foreground: Foreground | None = None) -> None:
    edit_containers.edit(draft, request)
    edit_containers.check(draft)
    if foreground:
        draft.starters[request.name] = foreground.start


def converge_container(request: requests.Request, context: Context, foreground: Foreground | None = None) -> Outcome:
    return converge(partial(edit_container, request=request, foreground=foreground), context)


def _await_health(outcome: Outcome) -> Outcome:
    """Outside the lock: a slow starter must not hold up the device's other tasks."""
    draft = outcome.draft
    awaited = [each for name, each in draft.new.containers.items() if draft.request(name).state == "healthy"]
    if not awaited or draft.context.check_mode:
        return outcome
    proofs = {
        each.name: Proof(each, healthy_wait=draft.request(each.name).healthy_wait, min_uptime=0) for each in awaited
    }
    try:
        proof.await_complete([draft.proofs.get(name, running) for name, running in proofs.items()])
    except TcrError as error:
        error.details |= {"changed": outcome.changed, "warnings": outcome.warnings}
        error.details |= {"container": results.container(outcome, awaited[0].name, Live())} if len(awaited) == 1 else {}
        raise
    return replace(outcome, live=Live())


def settle(ended: Container, cleanup: bool = False, keep_volumes: bool = True) -> None:
    """Put away a container that has run to its end, unless someone has replaced or restarted it since."""

    def edit(draft: Draft) -> None:
        current = draft.new.containers.get(ended.name)
        if not current or current.id != ended.id or draft.live.container(ended.id).is_up:
            return
        if cleanup or current.spec.auto_remove:
            edit_containers.remove(draft, ended.name, keep_volumes)
        else:
            draft.new.containers[ended.name] = replace(current, desired=STOPPED, one_off=False)

    converge(edit, Context())


def _run_to_the_end(request: requests.Request, context: Context) -> Result:
    from ..container.foreground import Foreground
    from ..container.streams import Capture

    captures = {stream: Capture() for stream in protocol.STREAMS}
    with Foreground() as foreground:
        outcome = converge_container(request, context, foreground)
        record = outcome.draft.new.containers[request.name]
        with explained(f"Container {record.name}"):
            ending = foreground.follow(record, dict(captures))
    result = results.of(
        outcome,
        *results.container_diff(outcome, record.name),
        container=results.container(outcome, record.name, Live()),
        rc=ending["exit_code"],
    )
    output = results.of_output(captures, "For all of it as it is, have the command write to a volume.")
    result |= {**output, "warnings": outcome.warnings + output["warnings"]}
    settle(record, request.cleanup, request.keep_volumes)
    if ending["exit_code"] != 0:
        raise TcrError(f"Container {record.name} {lifecycle.ending(ending)}", "See stdout and stderr.", **result)
    return result


def container(params: Params, context: Context) -> Result:
    request = requests.read(params)
    if not request.detach and request.state in ("started", "healthy") and not context.check_mode:
        return _run_to_the_end(request, context)
    outcome = _await_health(converge_container(request, context))
    view = results.container(outcome, request.name, outcome.live)
    return results.of(outcome, *results.container_diff(outcome, request.name), container=view)


def network(params: Params, context: Context) -> Result:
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


def port(params: Params, context: Context) -> Result:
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


def stack(params: Params, context: Context) -> Result:
    request = edit_stacks.read(params)
    with explained(f"Stack {request.name}"):
        outcome = converge(partial(edit_stacks.edit, stack=request), context)
    outcome = _await_health(outcome)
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
