"""A stack: the networks and containers of one application, changed in one transaction."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from ...container.options import request as containers
from ...host import names
from ...host.errors import TcrError
from ..draft import Draft
from . import containers as edit_containers
from . import networks as edit_networks


@dataclass(frozen=True)
class Request:
    name: str
    networks: list[edit_networks.Request]
    containers: list[containers.Request]


def read(params: dict[str, Any]) -> Request:
    """An absent stack is one that lists nothing."""
    name = names.checked("stack", params["name"])
    if params["state"] == "absent":
        return Request(name, [], [])
    if params.get("containers") is None:
        raise TcrError(f"Stack {name} has no `containers`", "List them, or use state: absent to remove it.")
    request = Request(
        name,
        [edit_networks.read(each) for each in params.get("networks") or []],
        [containers.read(each) for each in params["containers"]],
    )
    for listed in ([each.name for each in request.networks], [each.name for each in request.containers]):
        if repeated := sorted({each for each in listed if listed.count(each) > 1}):
            raise TcrError(f"Stack {name} lists {', '.join(repeated)} twice", "Give each its own name.")
    for container in request.containers:
        if not container.image and container.state != "absent":
            raise TcrError(f"Stack {name}: container {container.name} has no image", "A stack gives each whole spec.")
    if len({each.rollback for each in request.containers}) > 1:
        raise TcrError(
            f"Stack {name} rolls back as a whole", "Set `rollback: false` on all its containers, or on none."
        )
    return request


def _edit_containers(draft: Draft, stack: Request) -> None:
    for request in stack.containers:
        old = draft.old.containers.get(request.name)
        if old and old.stack not in (None, stack.name):
            raise TcrError(
                f"container {old.name} belongs to stack {old.stack}",
                f"Rename it, or first remove it from stack {old.stack}.",
            )
        edit_containers.edit(draft, request)
        if new := draft.new.containers.get(request.name):
            draft.new.containers[new.name] = replace(new, stack=stack.name)
            if request.rollback and new.name in draft.start:
                draft.on_probation.add(new.name)


def edit(draft: Draft, stack: Request) -> None:
    """A network that was there before the stack, or that others have joined since, is never removed with it."""
    draft.requests = {request.name: request for request in stack.containers}
    for container in draft.old.containers.values():
        if container.stack == stack.name and container.name not in draft.requests:
            edit_containers.remove(draft, container.name)
    wanted = {request.name: request for request in stack.networks if request.state == "present"}
    for request in wanted.values():
        edit_networks.ensure(draft, request, frozenset(draft.requests))
        if request.name not in draft.old.networks:
            draft.new.networks[request.name] = replace(draft.new.networks[request.name], stack=stack.name)
    _edit_containers(draft, stack)
    for network in draft.old.networks.values():
        if network.stack == stack.name and network.name not in wanted and not draft.new.members(network.name):
            edit_networks.remove(draft, network.name)
    edit_containers.check(draft)
