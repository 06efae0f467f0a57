"""What a stack's change does to its record: its current release, and the watch on that."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ...container.model import Container
from ...host.errors import TcrError
from .. import releases
from ..draft import Draft
from ..releases import Member, Release, Stack, Watch, has_run, is_alike
from .history import is_same, is_unhealthy, label_of, to_keep, ways_back


def _goes_on(draft: Draft, release: Release, members: list[Member], networks: list[dict[str, Any]]) -> bool:
    """A network may be spelt in another way, and come to the same."""
    names = {each["name"] for each in (*networks, *release["networks"])}
    return releases.content(release["members"]) == releases.content(members) and (
        networks == release["networks"]
        or all(draft.old.networks.get(each) == draft.new.networks.get(each) for each in names)
    )


def _default_label(draft: Draft, old: Stack | None, release: Release) -> str:
    """Releases that differ only in their secrets or networks are told apart by a number."""
    digest = releases.digest(release["members"], draft.new.images)
    namesakes = [each for each in old.releases if each["version"].partition("-")[0] == digest] if old else []
    alike = (each for each in namesakes if is_same(each, {**release, "version": each["version"]}))
    return next((each["version"] for each in alike), f"{digest}-{release['number']}" if namesakes else digest)


def _in_its_new_state(member: Member, fresh: Member) -> Member:
    if member["state"] == fresh["state"]:
        return member
    return {**member, "state": fresh["state"], "was_started": has_run(member) or has_run(fresh)}


def _asked_anew(member: Member, fresh: Member) -> Member:
    """Whether it may exit is up to the latest task that runs it."""
    may_exit = (member if fresh["state"] == "stopped" else fresh)["may_exit"]
    return {**_in_its_new_state(member, fresh), "may_exit": may_exit}


def _deployed(draft: Draft, old: Stack | None, fresh: Release) -> Release:
    if old and _goes_on(draft, old.current, fresh["members"], fresh["networks"]):
        if not fresh["is_labelled"] and draft.context.from_controller.get("project", {}).get("is_partial"):
            fresh = {**fresh, "version": old.current["version"], "is_labelled": old.current["is_labelled"]}
        both_named = old.current["is_labelled"] and fresh["is_labelled"]
        if not both_named or fresh["version"] in (old.current["version"], label_of(old.current)):
            members = list(map(_asked_anew, old.current["members"], fresh["members"]))
            fresh = {**fresh, "number": old.current["number"], "members": members, "networks": old.current["networks"]}
    elif old and label_of(old.current) == fresh["version"]:
        draft.warnings.append(f"Stack {old.name} changes, and its version stays {fresh['version']}.")
    elif old and any(label_of(each) == fresh["version"] and not is_same(each, fresh) for each in old.releases):
        draft.warnings.append(f"Stack {old.name} has had another release with the version {fresh['version']}.")
    return fresh if fresh["is_labelled"] else {**fresh, "version": _default_label(draft, old, fresh)}


def _member(draft: Draft, old: Stack | None, container: Container) -> Member:
    """One that the task does not list stays as it was asked for."""
    fresh = releases.member(container, draft.requests.get(container.name))
    earlier = old.current["members"] if old and container.name not in draft.requests else []
    return next((each for each in earlier if releases.content([each]) == releases.content([fresh])), fresh)


def record(
    draft: Draft, name: str, *, version: str | None, networks: list[dict[str, Any]], history: int, window: float
) -> None:
    """Of a stack whose containers are in the draft."""
    old = draft.old.stack(name)
    fresh: Release = {
        "version": version or "",
        "is_labelled": bool(version),
        "number": 1 + max(each["number"] for each in old.releases) if old else 1,
        "members": [_member(draft, old, each) for each in draft.new.stack_members(name)],
        "networks": networks,
    }
    current = _deployed(draft, old, fresh)
    stopped = [each for each in (old.stopped if old else ()) if each not in draft.requests]
    stopped = [each for each in stopped if each in draft.new.containers]
    stack = Stack(name, to_keep(draft, old, current, history), history, window, stopped=stopped)
    if old and old.current["number"] == current["number"]:
        stack = replace(stack, has_gone_back=old.has_gone_back, watch=old.watch)
    elif old and is_alike(old.current, current):  # a new label is no update
        stack = replace(stack, watch=old.watch)
    elif window:
        unproved = [old.current["number"], *old.watch.get("unproved", ())] if old and old.watch else []
        stack = watched(draft, stack, unproved)
    _put(draft, stack)


def watched(draft: Draft, stack: Stack, unproved: list[int]) -> Stack:
    """With a whole window before it."""
    staying = {each.id for each in draft.new.stack_members(stack.name)}
    running_on = (each for each in draft.old.stack_members(stack.name) if each.id in staying)
    ignored = [each.name for each in running_on if is_unhealthy(draft, each.name)]
    unproved = [each["number"] for each in stack.releases if each["number"] in unproved]
    watch = Watch(left=stack.rollback_window, suspects={}, ignored=ignored, reason=None, unproved=unproved)
    return replace(stack, watch=watch)


def _is_worth_a_record(draft: Draft, stack: Stack) -> bool:
    """An unchanged task on a stack of release 0.1.0 stays unchanged, though that has not kept who may exit."""
    members: list[Member] = [{**each, "may_exit": False} for each in stack.current["members"]]
    as_kept = replace(stack, releases=[{**stack.current, "members": members}, *stack.releases[1:]])
    return as_kept != draft.old.stack(stack.name)


def _put(draft: Draft, stack: Stack) -> None:
    if not stack.rollback_window or not ways_back(stack, stack.releases[1:]):
        stack = replace(stack, watch=None)
    key = f"stacks/{stack.name}"
    if stack.name in draft.old.stacks or key in draft.new.damaged or _is_worth_a_record(draft, stack):
        draft.new.damaged.discard(key)
        draft.new.stacks[stack.name] = stack


def find(draft: Draft, stack: Stack, version: str | None) -> Release:
    """With no `version`, the one that was deployed before the current one."""
    kept = [stack.current, *draft.old.earlier_releases(stack)]
    for release in kept:
        if release["version"] == version or (not version and release["number"] < stack.current["number"]):
            return release
    labels = ", ".join(each["version"] for each in kept)
    if version or len(kept) == 1:
        problem = f"it has no version {version}" if version else "it has no earlier version"
        raise TcrError(problem, f"The device keeps {labels}. `history` says how many it keeps.")
    raise TcrError(f"it has no earlier version than the first of {labels}", "Name a newer one to bring that back.")


def record_return(draft: Draft, old: Stack, release: Release, history: int | None) -> None:
    history = old.history if history is None else history
    if release is not old.current and is_alike(release, old.current):
        draft.warnings.append(
            f"Stack {old.name}: version {release['version']} differs from {old.current['version']} only in its label, "
            "so the same containers run on. To change them, name another version."
        )
    states = (draft.request(each["name"]).state for each in release["members"])
    members = [_in_its_new_state(each, {**each, "state": state}) for each, state in zip(release["members"], states)]
    kept = to_keep(draft, old, {**release, "members": members}, history)
    stack = replace(old, releases=kept, history=history, late_rollback=None, stopped=[])
    is_earlier = release["number"] < old.current["number"]
    _put(draft, stack if release is old.current else replace(stack, has_gone_back=is_earlier, watch=None))
