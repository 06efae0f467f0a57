"""tcr_runtime: install the runtime on a device that can run it."""

from __future__ import annotations

from ..engine.draft import Context, Draft
from ..engine.transaction import converge
from ..host.errors import TcrError
from ..setup import init_files
from ..setup.doctor import checks
from . import results


def run(_params: results.Params, context: Context) -> results.Result:
    found = checks()

    def edit(draft: Draft) -> None:
        draft.install_runtime = True
        draft.warnings += init_files.why_no_boot()
        if lacking := [check for check in found if check.required and not check.ok]:
            problem = f"This device lacks {', '.join(check.name for check in lacking)}"
            draft.assume(TcrError(problem, " ".join(check.remedy for check in lacking)))

    return results.of(converge(edit, context), {}, {}, checks=[check._asdict() for check in found])
