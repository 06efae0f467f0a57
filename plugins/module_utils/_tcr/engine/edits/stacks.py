"""A stack: the networks and containers of one application, changed in one transaction."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

from ...container.options import request as containers
from ...container.options.parsers import values
from ...container.storage import volumes
from ...host import names
from ...host.errors import TcrError
from ...host.explain import explained
from .. import state
from ..draft import Draft
from ..releases import DEFAULT_HISTORY, Member, Release, Stack, has_run, volumes_of
from . import containers as edit_containers
from . import networks as edit_networks
from . import projects as edit_projects
from . import releases as edit_releases
from . import sharing as edit_sharing


@dataclass(frozen=True)
class Request:
    name: str
    state: str
    networks: list[edit_networks.Request] = field(default_factory=list)
    containers: list[containers.Request] = field(default_factory=list)
    version: str | None = None
    history: int | None = None
    rollback_window: float | None = None


def _version(value: object) -> str | None:
    version = None if value in (None, "") else values.text(value, "version")
    if version and not (version.isprintable() and len(version) <= 128):
        raise TcrError("version is not one short line", "Use up to 128 characters.")
    return version


def _settings(name: str, params: dict[str, Any]) -> Request:
    request = Request(name, params["state"], version=_version(params.get("version")), history=params.get("history"))
    with explained("history"):
        values.count(request.history or 0)
    with explained("rollback_window"):
        window = values.duration(params.get("rollback_window") or 0)
    if request.history == 0 and window:
        raise TcrError("rollback_window has nothing to go back to with history: 0", "Raise `history`.")
    return request if params.get("rollback_window") is None else replace(request, rollback_window=window)


def read(params: dict[str, Any]) -> Request:
    """An absent stack is one that lists nothing."""
    name = names.checked("stack", params["name"])
    with explained(f"Stack {name}"):
        request = _settings(name, params)
    if request.state != "present":
        return request
    if params.get("containers") is None:
        raise TcrError(f"Stack {name} has no `containers`", "List them, or use state: absent to remove it.")
    request = replace(
        request,
        networks=[edit_networks.read(each) for each in params.get("networks") or []],
        containers=[containers.read(each) for each in params["containers"]],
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
    for request in edit_sharing.lenders_first(stack.containers):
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


def _converge(draft: Draft, stack: Request) -> None:
    """A network that was there before the stack, or that others have joined since, is never removed with it."""
    draft.requests = {request.name: request for request in stack.containers}
    project = draft.context.from_controller.get("project", {})
    for container in draft.old.stack_members(stack.name):
        if container.name not in draft.requests and not edit_projects.stays(project, container.name):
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
    if project:
        edit_projects.edit(draft, project)


def _asked_again(stack: Stack, member: Member) -> containers.Request:
    """A stop that a later release has ended was only a pause."""
    is_wanted = any((each["name"], each["state"]) == (member["name"], "started") for each in stack.current["members"])
    return containers.Request(
        member["name"],
        "started" if is_wanted and member["state"] == "stopped" and has_run(member) else member["state"],
        image=member["image_name"],
        spec=state.spec_from(f"stacks/{stack.name}", member["spec"]),
        kit=member["kit"],
        pull="never",
        min_uptime=member["min_uptime"],
        may_exit=member["may_exit"],
        healthy_wait=member["healthy_wait"],
        image_file=member["image"],
        lineage=member["lineage"],
        chosen_ports=member.get("chosen_ports"),
    )


def restore(draft: Draft, stack: Stack, release: Release, history: int | None = None) -> None:
    networks = [edit_networks.Request(**{**each, "force": True}) for each in release["networks"]]
    members = [_asked_again(stack, each) for each in release["members"]]
    for found in filter(None, (draft.old.containers.get(each.name) for each in members)):
        if found.stack is None:
            raise TcrError(
                f"version {release['version']} has a container {found.name}, and the device has another of that name",
                "Remove that one first.",
            )
    _converge(draft, Request(stack.name, "present", networks, members))
    edit_releases.record_return(draft, stack, release, history)
    for member in members:
        old = draft.old.containers.get(member.name)
        if old and member.spec and old.spec.secrets and old.spec.secrets != member.spec.secrets:
            draft.warnings.append(f"Container {member.name} gets the secrets of version {release['version']} back.")
        if old and member.state == "stopped" and draft.live.container(old.id).is_up:
            draft.warnings.append(f"Container {member.name} is stopped, as it was in version {release['version']}.")
    for volume in sorted(volumes_of(release["members"]).difference(volumes.names())):
        draft.warnings.append(f"Stack {stack.name}: the volume {volume} has been removed, and is made anew.")


def go_back(draft: Draft, request: Request, may_repeat: bool = False) -> None:
    """With no version, a task that is run again must not go further back."""
    stack = draft.old.stack(request.name)
    if stack is None:
        draft.assume(TcrError("it does not exist", "tcr_info and `tcr stack ls` list those that do."))
        return
    stays = stack.has_gone_back and not request.version and not may_repeat
    restore(
        draft, stack, stack.current if stays else edit_releases.find(draft, stack, request.version), request.history
    )


def _stop(draft: Draft, old: Stack, request: Request, is_partial: bool) -> None:
    """Its release stays as it is, so that going back to that later starts them."""
    listed = {each.name for each in request.containers}
    chosen = [each.name for each in draft.old.stack_members(old.name) if each.name in listed or not is_partial]
    for name in chosen:
        edit_containers.edit(draft, containers.Request(name, "stopped"))
    if old.name in draft.old.stacks:
        draft.new.stacks[old.name] = replace(old, stopped=sorted({*old.stopped, *chosen}))


def edit(draft: Draft, request: Request) -> None:
    if request.state == "restored":
        go_back(draft, request)
        return
    project, old = draft.context.from_controller.get("project", {}), draft.old.stack(request.name)
    if project.get("only_stops") and old and draft.old.stack_members(old.name):
        _stop(draft, old, request, project["is_partial"])
        return
    _converge(draft, request)
    if request.state == "absent":
        draft.new.stacks.pop(request.name, None)
        draft.new.damaged.discard(f"stacks/{request.name}")
        return
    present = sorted((each for each in request.networks if each.state == "present"), key=lambda each: each.name)
    history, window = (old.history, old.rollback_window) if old and project.get("is_partial") else (DEFAULT_HISTORY, 0)
    edit_releases.record(
        draft,
        request.name,
        version=request.version,
        networks=[{**vars(each), "dns_servers": list(each.dns_servers), "force": False} for each in present],
        history=history if request.history is None else request.history,
        window=window if request.rollback_window is None else request.rollback_window,
    )
