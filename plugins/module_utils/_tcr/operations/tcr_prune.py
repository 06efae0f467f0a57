"""tcr_prune."""

from __future__ import annotations

import os

from ..container.storage import volumes
from ..engine.draft import Context, Draft
from ..engine.edits import images as edit_images
from ..engine.plans import leftovers as plan_leftovers
from ..engine.transaction import Outcome, converge
from ..host import trees
from ..host.errors import TcrError
from ..image import staging
from . import results
from .results import Params, Result
from .tcr_image import staging_lock


def _freed(outcome: Outcome, sizes: dict[str, int]) -> Result:
    draft = outcome.draft
    images = [each.view() for key, each in draft.old.images.items() if key not in draft.new.images]
    transfers = [os.path.basename(folder)[:64] for folder in draft.remove_paths]
    removed = {"images": images, "volumes": draft.remove_volumes, "transfers": transfers}
    before = {**removed, "images": [f"{each['name']} {each['id']}" for each in images]}
    return results.of(
        outcome, {key: names for key, names in before.items() if names}, {}, **removed, freed_bytes=sum(sizes.values())
    )


def run(params: Params, context: Context) -> Result:
    if params["keep"] < 0:
        raise TcrError("keep is negative", "Give 0 to keep only what is in use, or more.")
    sizes: dict[str, int] = {}

    def edit(draft: Draft) -> None:
        edit_images.prune(draft, params["keep"], params["volumes"], params.get("spare") or [])
        sizes.update(
            {
                path: trees.size(path)
                for path in (*plan_leftovers.found(draft.new), *map(volumes.path, draft.remove_volumes))
            }
        )
        sizes.update({folder: staging.used_bytes(folder) for folder in draft.remove_paths})

    with staging_lock(context):
        return _freed(converge(edit, context), sizes)
