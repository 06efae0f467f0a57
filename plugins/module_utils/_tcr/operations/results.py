"""A module's result, made from the outcome of a plan, so that `changed` and the diff cannot disagree with it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ..container.model import Container
from ..engine.observe import Live
from ..engine.transaction import Outcome
from . import views

if TYPE_CHECKING:
    from ..container.running.streams import Capture

Params = dict[str, Any]  # a module's, after Ansible has validated them
Result = dict[str, Any]


def of(outcome: Outcome, before: object, after: object, **values: object) -> Result:
    if outcome.changed and before == after:  # a repair, or a restart
        after = {**(after if isinstance(after, dict) else {}), "actions": outcome.actions or outcome.draft.assumptions}
    diff = {"before": before or {}, "after": after or {}}
    diff |= {"prepared": outcome.draft.file_changes} if outcome.draft.file_changes else {}
    return {
        "changed": outcome.changed,
        "actions": outcome.actions,
        "warnings": outcome.warnings,
        "diff": diff,
        **values,
    }


def of_output(captures: dict[str, Capture], remedy: str) -> Result:
    flaws = {stream: capture.flaw() for stream, capture in captures.items()}
    return {
        **{stream: capture.text() for stream, capture in captures.items()},
        "truncated": any(capture.truncated for capture in captures.values()),
        "warnings": [f"`{stream}` {flaw}. {remedy}" for stream, flaw in flaws.items() if flaw],
    }


def container(outcome: Outcome, name: str, live: Live) -> views.View | None:
    draft = outcome.draft
    record = draft.new.containers.get(name)
    if record is None:
        return None
    view = views.container(record, draft.new, live)
    if draft.context.check_mode:
        view["status"] = views.predicted_status(record, live, name in draft.start)
    return view


def container_diff(outcome: Outcome, name: str) -> tuple[views.View | None, views.View | None]:
    draft = outcome.draft
    old, new = draft.old.containers.get(name), draft.new.containers.get(name)

    def side(record: Container, images: dict[str, Any], status: str, before: Container | None) -> views.View:
        image = {"image": record.image_name, "image_id": getattr(images.get(record.image), "id", None)}
        image |= {"kit": record.kit[:12]} if record.kit else {}
        return {**image, "state": status, **views.spec(record, before)}

    before = side(old, draft.old.images, views.status(old, draft.live.container(old.id)), None) if old else None
    if new is None:
        return before, None
    return before, side(new, draft.new.images, views.predicted_status(new, draft.live, name in draft.start), old)
