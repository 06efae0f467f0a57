"""Which of a stack's releases are worth keeping."""

from __future__ import annotations

from ...container.model import RUNNING, Container
from ...daemon import health
from .. import observe, releases
from ..draft import Draft
from ..releases import Member, Release, Stack, has_run, is_alike


def is_unhealthy(draft: Draft, name: str) -> bool:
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
    return bool(is_a_service and has_ended_badly) or is_unhealthy(draft, container.name)


def _is_good(draft: Draft, stack: Stack) -> bool:
    """Of its current release, which is about to go."""
    found = ((each, draft.old.containers.get(each["name"])) for each in stack.current["members"])
    if stack.watch and (stack.watch["suspects"] or stack.watch.get("reason")):
        return False
    return not any(container and _is_failing(draft, member, container) for member, container in found)


def label_of(release: Release) -> str:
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
        if any(label_of(each) == label_of(newer) or is_alike(each, newer) for newer in (current, *others[:place]))
    ]
    beside = [each for each in twins if label_of(each) == label_of(current) or each is others[0]][: min(history, 1)]
    by_rank = sorted((each for each in others if each not in beside), key=twins.__contains__)
    return [each for each in others if each in beside or each in by_rank[:history]]


def to_keep(draft: Draft, old: Stack | None, current: Release, history: int) -> list[Release]:
    earlier = [old.current, *draft.old.earlier_releases(old)] if old else []
    # A doubtful way back is better than none, or than one that the owner has turned back from.
    has_another = len(earlier) > 1 and earlier[1]["number"] < earlier[0]["number"]
    is_replaced = old and not is_alike(old.current, current) and old.current["number"] != current["number"]
    better = ways_back(old, earlier) if old and has_another and is_replaced else []
    if old and better and (_is_untried(draft, old, current) or not _is_good(draft, old)):
        draft.warnings.append(f"Stack {old.name} does not keep version {old.current['version']}: it did not work.")
        earlier = better
    others = _within_history(current, [each for each in earlier if not is_same(each, current)], history)
    return [current, *(_told_apart(each, current) for each in others)]


def is_same(one: Release, other: Release) -> bool:
    return one["number"] == other["number"] or (is_alike(one, other) and label_of(one) == label_of(other))


def ways_back(stack: Stack, earlier: list[Release]) -> list[Release]:
    return [each for each in earlier if not is_alike(each, stack.current)]
