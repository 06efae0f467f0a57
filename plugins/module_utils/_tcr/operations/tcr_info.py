"""tcr_info."""

from __future__ import annotations

from ..container.options.parsers import values
from ..container.running import run_settings, streams, usage
from ..container.storage import volumes
from ..daemon import journal, log_reader
from ..engine import pending, state, task_warnings
from ..engine.draft import Context
from ..engine.masking import masked
from ..engine.observe import Live
from ..host import lock
from . import views
from .results import Params, Result


def events(count: int, wanted: list[str] | None) -> list[views.View]:
    """The last ones. Those of the device as a whole concern every container, and those of a stack its own."""
    noted = journal.read() if count else []
    names = set(wanted or ())
    stacks = {each.get("stack") for each in noted if names & {each.get("container"), each.get("id")}}
    own = [
        each
        for each in noted
        if not names
        or names & {each.get("container"), each.get("id"), each.get("stack")}
        or ("container" not in each and each.get("stack") in {None, *stacks})
    ]
    return list(map(views.event, own[-count:]))


def run(params: Params, _context: Context) -> Result:
    """It takes no lock, so it answers during an update too, with what is committed."""
    records, live = state.load(), Live()
    wanted = params.get("name")
    chosen = [each for name, each in sorted(records.containers.items()) if not wanted or {name, each.id} & set(wanted)]
    containers = [{**views.container(each, records, live), "spec": views.spec(each)} for each in chosen]
    if lines := values.count(params.get("log_lines") or 0):
        for view, record in zip(containers, chosen):
            log = log_reader.last_lines(run_settings.log(record), lines, streams.MOST_CAPTURED)
            view["logs"] = masked(log, records)
    if params.get("stats"):
        for view, record in zip(containers, chosen):
            view["stats"] = usage.of(record, bool(view["pid"]))
    return {
        "changed": False,
        "warnings": [
            *([f"This does not show a change that is under way, by {lock.holder()}."] if pending.exists() else []),
            *task_warnings.of_records(records),
            *task_warnings.of_stacks(records),
            *task_warnings.of_networks(records, live),
            *(text for each in chosen for text in task_warnings.of_container(each, live.container(each.id))),
        ],
        "containers": containers,
        "images": [each.view() for each in sorted(records.images.values(), key=lambda each: -each.sequence)],
        "networks": [views.network(each) for _name, each in sorted(records.networks.items())],
        "ports": [views.port(each.name, *forward) for each in chosen for forward in each.all_forwards()],
        "stacks": [
            {
                **views.stack(each, records),
                "down": views.down(each, records, live),
                "may_exit": views.may_exit(each, records),
            }
            for each in records.all_stacks()
        ],
        "events": events(values.count(params.get("events") or 0), wanted),
        "volumes": [views.volume(name, records) for name in volumes.names()],
        "device": views.device(records),
    }
