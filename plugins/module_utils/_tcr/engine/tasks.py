"""The runtime's one door for modules. Each operation is imported only when it is asked for."""

from __future__ import annotations

import importlib
from typing import Any, Callable

from ..host import lock
from ..host.errors import ASSUMED, MissingFile, TcrError
from .draft import Context, Needs, Runtime
from .transaction import explained, require_root

_OPERATIONS = {
    "tcr_container": ("operations", "container"),
    "tcr_network": ("operations", "network"),
    "tcr_port": ("operations", "port"),
    "tcr_stack": ("operations", "stack"),
    "tcr_image": ("images", "image"),
    "tcr_prune": ("images", "prune"),
    "tcr_info": ("inside", "info"),
    "tcr_exec": ("inside", "run"),
    "tcr_snapshot": ("snapshots", "snapshot"),
    "tcr_runtime": ("doctor", "runtime"),
}


def perform(
    module: str,
    params: dict[str, Any],
    check_mode: bool,
    from_controller: dict[str, Any],
    runtime: tuple[str, bytes] | None,
) -> dict[str, Any]:
    file, function = _OPERATIONS[module]
    operation = getattr(importlib.import_module(f".{file}", __package__), function)
    context = Context(check_mode, Runtime(*runtime) if runtime else None, from_controller, from_ansible=True)
    waited_for: list[str] = []

    def tell(holder: str) -> None:
        """A module cannot speak until it ends. So it ends, and the controller speaks and calls again."""
        if from_controller.get("reports_waits") and not lock.has_been_held():
            raise Needs(turn_after=holder)
        waited_for.append(holder)

    lock.introduce(" ".join(filter(None, ["the task", module, _subject(params)])), tell)
    result = _result(lambda: operation(params, context), check_mode)
    if waited_for:
        result["warnings"] = [*result.get("warnings", ()), f"This task had to wait for {waited_for[0]}."]
    return result


def _subject(params: dict[str, Any]) -> str | None:
    name = params.get("container") or params.get("name")
    return name if isinstance(name, str) else None


def _result(operation: Callable[[], dict[str, Any]], check_mode: bool) -> dict[str, Any]:
    try:
        with explained():
            require_root()
            return operation()
    except Needs as needs:
        return {"changed": False, "needs": needs.what}
    except TcrError as error:
        if check_mode and isinstance(error, MissingFile):
            return {"changed": True, "warnings": [f"{error.problem}. {ASSUMED}"]}
        return {**error.details, "failed": True, "msg": str(error)}
