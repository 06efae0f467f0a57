"""The filters of the collection's own playbooks. They are private, as their names say."""

from __future__ import annotations

from typing import Any, Callable

from ansible_collections.tcr.fleet.plugins.plugin_utils._fleet import batches, progress, report, restoring, status


class FilterModule:
    def filters(self) -> dict[str, Callable[..., Any]]:
        return {
            "_mistake": batches.mistake,
            "_next_batch": batches.next_batch,
            "_met": progress.met,
            "_previewed": progress.previewed,
            "_updated": progress.updated,
            "_failed": progress.failed,
            "_seen": progress.seen,
            "_concluded": progress.concluded,
            "_rollout_table": progress.table,
            "_disagreement": restoring.disagreement,
            "_to_restore": restoring.to_restore,
            "_to_take_back": restoring.to_take_back,
            "_taken_back": restoring.taken_back,
            "_summary": status.summary,
            "_status_table": status.table,
            "_report": report.text,
        }
