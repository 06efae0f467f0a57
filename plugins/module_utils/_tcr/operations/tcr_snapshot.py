"""tcr_snapshot."""

from __future__ import annotations

from ..engine.draft import Context
from ..engine.edits.snapshots import Snapshot
from ..engine.transaction import converge
from . import results


def run(params: results.Params, context: Context) -> results.Result:
    task = Snapshot(params)
    outcome = converge(task.edit, context)
    return results.of(outcome, task.before, task.after, snapshot=task.after, verification=task.verification)
