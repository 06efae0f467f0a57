"""tcr_volume. An export or an import takes several calls; plugin_utils/_volumes.py is the other end."""

from __future__ import annotations

from functools import partial

from ..container.storage import volumes
from ..engine.draft import Context, Draft, NeedsController
from ..engine.edits import volumes as edit_volumes
from ..engine.transaction import Outcome, converge
from ..host import names
from ..host.errors import TcrError
from ..host.explain import explained
from . import results, views
from .results import Params, Result


def _export(name: str, context: Context) -> Result:
    from ..engine import state, task_warnings, volume_export

    def require_it(draft: Draft) -> None:
        draft.install_runtime = True  # the reading is done by the installed one
        if name not in volumes.names():
            draft.assume(TcrError("it does not exist", "tcr_info and `tcr volume ls` list those that do."))

    export = context.from_controller["export"]
    warnings = [] if "folder" in export else converge(require_it, context).warnings
    if not context.check_mode:
        pieces, warnings = volume_export.advance(name, export)
        if pieces:
            raise NeedsController({"fetching": pieces})
        warnings += task_warnings.of_stacks(state.load())
    return {"changed": False, "actions": [], "warnings": warnings, "volume": views.volume(name, state.load())}


def _import(name: str, force: bool, context: Context) -> Outcome:
    from ..engine.volume_import import VolumeImport
    from .tcr_image import staging_lock

    with staging_lock(context):
        return VolumeImport(name, context.from_controller["archive"], force, context).run()


def run(params: Params, context: Context) -> Result:
    name, force = names.checked("volume", params["name"]), bool(params.get("force"))
    before = {"name": name} if name in volumes.names() else None
    with explained(f"Volume {name}"):
        if params["state"] == "exported":
            return _export(name, context)
        if params["state"] == "absent":
            outcome = converge(partial(edit_volumes.remove, name=name, force=force), context)
            return results.of(outcome, before, None, volume=None)
        if params["state"] == "imported":
            outcome = _import(name, force, context)
        else:
            outcome = converge(partial(edit_volumes.ensure, name=name), context)
    return results.of(outcome, before, {"name": name}, volume=views.volume(name, outcome.draft.new))
