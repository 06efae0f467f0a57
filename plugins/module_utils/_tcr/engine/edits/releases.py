"""What a stack's change does to its history."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ...container.model import RUNNING, Container
from ...daemon import health
from ...host.errors import TcrError
from .. import observe, releases
from ..draft import Draft
from ..releases import Member, Release, Stack, Watch, has_run, is_alike


def _is_unhealthy(draft: Draft, name: str) -> bool:
    old = draft.old.containers.get(name)
    return old is not None and draft.live.container(old.id).status["health"] == health.UNHEALTHY


def _is_untried(draft: Draft, stack: Stack, coming: Release) -> bool:
    """Its current release has changed a container that ran before it and is to run after it, and never started that."""
    before, after = (
        {each["name"]: each for each in one["members"] if has_run(each)} for one in (stack.releases[1], coming)
    )
    found = ((each, draft.old.containers.get(each["name"])) for each in stack.current["members"])
    return any(
        releases.content([member]) != releases.content([before[container.name]])
        for member, container in found
        if container and container.name in before.keys() & after.keys() and not has_run(member)
        if container.desired != RUNNING and not observe.last_exit(container)
    )


def _is_failing(draft: Draft, member: Member, container: Container) -> bool:
    """What ails a container that stays is no better in the next release."""
    seen, ending = draft.live.container(container.id), observe.last_exit(container)
    if seen.is_crashing:
        return not (seen.status["exit_code"] == 0 and releases.may_exit(member, container))
    if getattr(draft.new.containers.get(container.name), "id", None) == container.id:
        return False
    is_a_service = member["state"] in ("started", "stopped") and has_run(member)
    has_ended_badly = ending.get("was_unwell") or (ending.get("finished") and ending.get("exit_code"))
    return bool(is_a_service and has_ended_badly) or _is_unhealthy(draft, container.name)


def _is_good(draft: Draft, stack: Stack) -> bool:
    """Of its current release, which is about to go."""
    found = ((each, draft.old.containers.get(each["name"])) for each in stack.current["members"])
    if stack.watch and (stack.watch["suspects"] or stack.watch.get("reason")):
        return False
    return not any(container and _is_failing(draft, member, container) for member, container in found)


def _label(release: Release) -> str:
    """As it was given."""
    return release["version"].removesuffix(f"~{release['number']}")


def _told_apart(release: Release, current: Release) -> Release:
    is_namesake = release["version"] == current["version"]
    return {**release, "version": f"{release['version']}~{release['number']}"} if is_namesake else release


def _within_history(current: Release, others: list[Release], history: int) -> list[Release]:
    """A change under the same label, as of a secret, or of the label alone, must not push the version before out."""
    twins = [
        each
        for place, each in enumerate(others)
        if any(_label(each) == _label(newer) or is_alike(each, newer) for newer in (current, *others[:place]))
    ]
    beside = [each for each in twins if _label(each) == _label(current) or each is others[0]][: min(history, 1)]
    by_rank = sorted((each for each in others if each not in beside), key=twins.__contains__)
    return [each for each in others if each in beside or each in by_rank[:history]]


def _kept(draft: Draft, old: Stack | None, current: Release, history: int) -> list[Release]:
    earlier = [old.current, *draft.old.earlier_releases(old)] if old else []
    # A doubtful way back is better than none, or than one that the owner has turned back from.
    has_another = len(earlier) > 1 and earlier[1]["number"] < earlier[0]["number"]
    is_replaced = old and not is_alike(old.current, current) and old.current["number"] != current["number"]
    better = ways_back(old, earlier) if old and has_another and is_replaced else []
    if old and better and (_is_untried(draft, old, current) or not _is_good(draft, old)):
        draft.warnings.append(f"Stack {old.name} does not keep version {old.current['version']}: it did not work.")
        earlier = better
    others = _within_history(current, [each for each in earlier if not _is_same(each, current)], history)
    return [current, *(_told_apart(each, current) for each in others)]


def _is_same(one: Release, other: Release) -> bool:
    return one["number"] == other["number"] or (is_alike(one, other) and _label(one) == _label(other))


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
    alike = (each for each in namesakes if _is_same(each, {**release, "version": each["version"]}))
    return next((each["version"] for each in alike), f"{digest}-{release['number']}" if namesakes else digest)


def _in_its_new_state(member: Member, fresh: Member) -> Member:
    if member["state"] == fresh["state"]:
        return member
    return {**member, "state": fresh["state"], "was_started": has_run(member) or has_run(fresh)}


def _deployed(draft: Draft, old: Stack | None, fresh: Release) -> Release:
    if old and _goes_on(draft, old.current, fresh["members"], fresh["networks"]):
        if not fresh["is_labelled"] and draft.context.from_controller.get("project", {}).get("is_partial"):
            fresh = {**fresh, "version": old.current["version"], "is_labelled": old.current["is_labelled"]}
        both_named = old.current["is_labelled"] and fresh["is_labelled"]
        if not both_named or fresh["version"] in (old.current["version"], _label(old.current)):
            members = list(map(_in_its_new_state, old.current["members"], fresh["members"]))
            fresh = {**fresh, "number": old.current["number"], "members": members, "networks": old.current["networks"]}
    elif old and _label(old.current) == fresh["version"]:
        draft.warnings.append(f"Stack {old.name} changes, and its version stays {fresh['version']}.")
    elif old and any(_label(each) == fresh["version"] and not _is_same(each, fresh) for each in old.releases):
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
    stack = Stack(name, _kept(draft, old, current, history), history, window, stopped=stopped)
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
    ignored = [each.name for each in running_on if _is_unhealthy(draft, each.name)]
    unproved = [each["number"] for each in stack.releases if each["number"] in unproved]
    watch = Watch(left=stack.rollback_window, suspects={}, ignored=ignored, reason=None, unproved=unproved)
    return replace(stack, watch=watch)


def ways_back(stack: Stack, earlier: list[Release]) -> list[Release]:
    return [each for each in earlier if not is_alike(each, stack.current)]


def _put(draft: Draft, stack: Stack) -> None:
    if not stack.rollback_window or not ways_back(stack, stack.releases[1:]):
        stack = replace(stack, watch=None)
    key = f"stacks/{stack.name}"
    if stack.name in draft.old.stacks or stack != draft.old.stack(stack.name) or key in draft.new.damaged:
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
    kept = _kept(draft, old, {**release, "members": members}, history)
    stack = replace(old, releases=kept, history=history, late_rollback=None, stopped=[])
    is_earlier = release["number"] < old.current["number"]
    _put(draft, stack if release is old.current else replace(stack, has_gone_back=is_earlier, watch=None))
