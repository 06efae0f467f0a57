"""The steps that commit the records."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from ...container.model import Container
from ...daemon import health
from ...host import records
from ...image import track_record
from ...image.model import Image
from .. import events, state, watch_list
from ..draft import Draft, Step, described_only
from ..releases import Stack
from .containers import ContainerPlan


def steps(draft: Draft, containers: ContainerPlan) -> Iterator[Step]:
    before = draft.old.objects()
    for key, thing in state.changes(draft.old, draft.new).items():
        kind, _slash, name = key.partition("/")
        subject = thing or before.get(key)
        label = subject.label if isinstance(subject, Image) else name
        if isinstance(thing, Stack) and name in draft.old.stacks and _is_only_news(draft.old.stacks[name], thing):
            continue
        yield Step(f"{'record' if thing else 'remove'} {kind[:-1]} {label}", described_only)
    yield Step("", partial(state.save, draft.new))
    yield Step("", partial(events.committed, draft))
    yield Step("", partial(watch_list.follow, draft), is_optional=True)
    yield Step("", partial(_note_what_worked, draft, containers.interrupted), is_optional=True)
    for key in sorted(draft.new.from_copy) if draft.context.from_ansible else ():  # so that its owner hears of it
        yield Step(f"mend the record {key}", partial(records.mend, key), is_optional=True)


def _is_only_news(old: Stack, new: Stack) -> bool:
    """Forgetting what a task has reported is no change."""
    return replace(old, late_rollback=None) == new


def _note_what_worked(draft: Draft, interrupted: list[Container]) -> None:
    """Those that ran until now, and then those that have just proved themselves."""
    before = [(each.image, draft.live.container(each.id)) for each in interrupted]
    ran = [image for image, seen in before if seen.is_steady and seen.status["health"] != health.UNHEALTHY]
    proved = [each.container.image for name, each in draft.proofs.items() if name in draft.on_probation]
    track_record.note(
        {*draft.new.images, *draft.new.damaged_names("images")},
        worked=[*ran, *proved],
        crashing=[image for image, seen in before if seen.is_crashing],
    )
