"""tcr_runtime: install the runtime on a device that can run it, or remove it."""

from __future__ import annotations

from ..engine import diagnosis
from ..engine.draft import Context, Draft
from ..engine.transaction import converge
from ..engine.uninstall import uninstall
from ..host.errors import TcrError
from ..setup import doctor, init_files
from . import results


def run(params: results.Params, context: Context) -> results.Result:
    if params.get("state") == "absent":
        actions = uninstall(bool(params.get("force")), context.check_mode)
        diff = {"before": {"actions": []}, "after": {"actions": actions}}
        return {"changed": bool(actions), "actions": actions, "checks": [], "diff": diff}
    found = doctor.essentials()

    def edit(draft: Draft) -> None:
        draft.install_runtime = True
        draft.warnings += init_files.why_no_boot()
        if lacking := [check for check in found if not check.ok]:
            problem = f"This device lacks {', '.join(check.name for check in lacking)}"
            draft.assume(TcrError(problem, " ".join(check.remedy for check in lacking)))

    outcome = converge(edit, context)
    return results.of(outcome, {}, {}, checks=[check._asdict() for check in diagnosis.checks(found)])
