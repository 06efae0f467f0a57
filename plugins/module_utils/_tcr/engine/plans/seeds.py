"""The steps that make a project's data folders."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from ...container.model import Container
from .. import pending
from ..draft import Draft, Step


def _plant(draft: Draft, volume: str) -> None:
    from ...container.oci import seeds

    def writes_all_of_it(container: Container) -> bool:
        own = (each for each in container.spec.mounts if each.get("source") == volume)
        return any("ro" not in each["flags"] and "subpath" not in each for each in own)

    writer = max(draft.new.volume_users(volume), key=writes_all_of_it)
    pending.made(volumes=[volume])
    seeds.plant(volume, draft.seeds[volume], writer, draft.new.images[writer.image])


def steps(draft: Draft) -> Iterator[Step]:
    for volume in sorted(draft.seeds):
        yield Step(f"seed volume {volume}", partial(_plant, draft, volume))
