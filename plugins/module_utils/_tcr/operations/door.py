"""The runtime's one door for modules. Each operation is imported only when it is asked for."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any, Callable

from ..engine.draft import Context, NeedsController
from ..host import lock
from ..host.errors import ASSUMED, MissingFile, TcrError
from ..host.explain import explained, require_root
from ..host.terminal import inert
from ..setup.install import Runtime

if TYPE_CHECKING:
    from ..engine.messages import FromController


def perform(
    module: str,
    params: dict[str, Any],
    check_mode: bool,
    from_controller: FromController,
    runtime: tuple[str, bytes] | None,
) -> dict[str, Any]:
    is_only_contents = from_controller.get("more_contents")
    operation = _store_contents if is_only_contents else importlib.import_module(f".{module}", __package__).run
    context = Context(check_mode, Runtime(*runtime) if runtime else None, from_controller, from_ansible=True)
    waited_for: list[str] = []

    def tell(holder: str) -> None:
        """A module cannot speak until it ends. So it ends, and the controller speaks and calls again."""
        if from_controller.get("reports_waits") and not lock.has_been_held():
            raise NeedsController({"turn_after": holder})
        waited_for.append(holder)

    lock.introduce(" ".join(filter(None, ["the task", module, _subject(params)])), tell)
    result = _result(lambda: operation(params, context), check_mode)
    waits = [f"This task had to wait for {holder.partition(',')[0]}." for holder in waited_for[:1]]
    if warnings := [*result.get("warnings", ()), *waits]:
        result["warnings"] = list(map(inert, warnings))
    if not from_controller.get("wants_diff"):
        result.pop("diff", None)
    if "msg" in result:
        result["msg"] = inert(result["msg"].replace("\r\n", "\n"))
    return result


def _store_contents(_params: dict[str, Any], context: Context) -> dict[str, Any]:
    from ..container.storage.file_store import FileStore

    FileStore(context.from_controller["contents"]).keep_what_was_sent()
    return {"changed": False}


def _subject(params: dict[str, Any]) -> str | None:
    name = params.get("container") or params.get("name")
    return name if isinstance(name, str) else None


def _result(operation: Callable[[], dict[str, Any]], check_mode: bool) -> dict[str, Any]:
    try:
        with explained():
            require_root()
            return operation()
    except NeedsController as needs:
        return {"changed": False, "needs": needs.what}
    except TcrError as error:
        if check_mode and isinstance(error, MissingFile):
            return {"changed": True, "warnings": [f"{error.problem}. {ASSUMED}"]}
        return {**error.details, "failed": True, "msg": str(error)}
