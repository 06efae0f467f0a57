"""tcr_container, and what `tcr` shares with it."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from ..container.model import STOPPED, Container
from ..container.options import request as requests
from ..container.running import lifecycle, proof
from ..container.running.proof import Proof
from ..daemon import protocol
from ..engine.draft import Context, Draft
from ..engine.edits import containers as edit_containers
from ..engine.masking import masked, masked_error
from ..engine.observe import Live
from ..engine.transaction import Outcome, converge
from ..host.errors import TcrError
from ..host.explain import explained
from . import results
from .results import Params, Result

if TYPE_CHECKING:
    from ..container.running.foreground import Foreground


def edit_container(draft: Draft, request: requests.Request, foreground: Foreground | None = None) -> None:
    edit_containers.edit(draft, request)
    edit_containers.check(draft)
    if foreground:
        draft.starters[request.name] = foreground.start


def converge_container(request: requests.Request, context: Context, foreground: Foreground | None = None) -> Outcome:
    return converge(partial(edit_container, request=request, foreground=foreground), context)


def await_health(outcome: Outcome) -> Outcome:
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
        raise masked_error(error, draft.new) from None
    return replace(outcome, live=Live())


def record_exit(ended: Container, cleanup: bool = False, keep_volumes: bool = True) -> None:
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
    from ..container.running.foreground import Foreground
    from ..container.running.streams import Capture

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
    record_exit(record, request.cleanup, request.keep_volumes)
    if ending["exit_code"] != 0:
        raise TcrError(f"Container {record.name} {protocol.ending(ending)}", "See stdout and stderr.", **result)
    return result


def run(params: Params, context: Context) -> Result:
    request = requests.read(params)
    if not request.detach and request.state in ("started", "healthy") and not context.check_mode:
        return _run_to_the_end(request, context)
    outcome = await_health(converge_container(request, context))
    view = results.container(outcome, request.name, outcome.live)
    result = results.of(outcome, *results.container_diff(outcome, request.name), container=view)
    if outcome.draft.request(request.name).state == "completed":
        has_run = request.name in outcome.draft.proofs
        output = lifecycle.output(outcome.draft.new.containers[request.name]) if has_run else {}
        result |= {
            "rc": 0,
            **{stream: masked(output.get(stream, ""), outcome.draft.new) for stream in protocol.STREAMS},
        }
    return result
