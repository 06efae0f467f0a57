"""`update_order: start-first`: whether a container's successor can start beside it."""

from __future__ import annotations

from ...container.model import RUNNING, Container
from ...container.options.request import Request
from ...container.options.spec import START_FIRST, Spec
from ...host.errors import TcrError
from ...network.model import HOST
from .. import surroundings
from ..draft import Draft


def _disks(spec: Spec, writable: bool) -> set[str]:
    return {
        each["source"] for each in spec.mounts if each["type"] == "disk" and not (writable and "ro" in each["flags"])
    }


def _obstacle(draft: Draft, old: Container, spec: Spec) -> str | None:
    if old.spec.network == HOST:
        return "cannot move ports that it has opened with network: host"
    for name in old.spec.network_names():
        before, after = (state.networks.get(name) for state in (draft.old, draft.new))
        if before and after and before.wiring() != after.wiring():
            return f"cannot keep it serving while network {name} changes"
    if joiners := [each.name for each in draft.old.running() if old.name in each.spec.joined().values()]:
        return f"cannot take {', '.join(joiners)} along, which runs in its namespaces"
    held = _disks(old.spec, writable=True) & _disks(spec, writable=False)
    return f"cannot share the disk {min(held)}, which it writes to now" if held else None


def _do_without(draft: Draft, request: Request, obstacle: str) -> None:
    """The way back to a release is never barred."""
    if not request.is_restored:
        raise TcrError(f"update_order: start-first {obstacle}", "Use stop-first for this one update.")
    draft.warnings.append(f"Container {request.name} is stopped first, since start-first {obstacle}.")


def _is_called_for(draft: Draft, request: Request, old: Container, spec: Spec) -> bool:
    """With nothing serving, there is nothing to keep."""
    goes_on = request.state in ("started", "healthy", "present") and request.rollback and request.detach
    is_serving = old.desired == RUNNING and draft.live.container(old.id).pid
    return bool(spec.update_order == START_FIRST and goes_on and is_serving)


def spares_a_restart(draft: Draft, request: Request, old: Container) -> bool:
    """Whether a successor can take up a bound file that has been replaced, with no outage."""
    if request.restart or request.state == "present" or not _is_called_for(draft, request, old, old.spec):
        return False
    return not _obstacle(draft, old, old.spec) and bool(surroundings.changes(old, draft.live).replaced)


def decide(draft: Draft, request: Request, spec: Spec) -> None:
    old = draft.old.containers.get(request.name)
    if not old or not _is_called_for(draft, request, old, spec):
        return
    if obstacle := _obstacle(draft, old, spec):
        _do_without(draft, request, obstacle)
    else:
        draft.beside.add(request.name)


def check(draft: Draft, name: str) -> None:
    """Once all have their addresses: the old one keeps its own until the very end."""
    for held in draft.old.endpoints(draft.old.containers[name]):
        for other, asked in draft.new.endpoints_on(held.network.name):
            if name in draft.beside and (asked.ip == held.ip or asked.mac == held.mac):
                draft.beside.discard(name)
                obstacle = f"cannot keep {name} serving at {held.ip}, whose place {other.name} is to take"
                _do_without(draft, draft.request(name), obstacle)


def warn_of_shared_data(draft: Draft, old: Container | None, new: Container) -> None:
    """Once, when the order is chosen."""
    if new.spec.update_order != START_FIRST or (old and old.spec.update_order == START_FIRST):
        return
    written = [
        each["target"] for each in new.spec.all_mounts() if each["type"] != "tmpfs" and "ro" not in each["flags"]
    ]
    if written:
        draft.warnings.append(
            f"Container {new.name}: during a start-first update, two containers write to {', '.join(written)}. "
            "That would ruin a database."
        )
