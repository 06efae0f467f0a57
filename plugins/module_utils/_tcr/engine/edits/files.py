"""What a change to a container's `files` needs from the controller, and how a diff shows it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress

from ...container.model import Container
from ...container.oci import supplied_files
from ...container.storage.file_store import FOLDER, FileStore
from ...host.errors import TcrError
from ..draft import Draft
from ..masking import masked_unasked

_LARGEST_SHOWN = 100_000  # as in Ansible
_LONGEST_DIFF = 200_000


def _by_path(store: FileStore, container: Container | None) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for entry in container.spec.files if container else ():
        with suppress(TcrError):
            listed = store.listing(entry["sha256"])
            found |= {entry["dest"] + each.path: each.chunks for each in listed if each.kind != FOLDER}
    return found


def _lines(store: FileStore, chunks: list[str]) -> list[str] | None:
    """None unless it is a small text that is at hand."""
    content = store.find(chunks[0]) if len(chunks) == 1 else None if chunks else b""
    if content is None or len(content) > _LARGEST_SHOWN or b"\0" in content:
        return None
    return [f"{line}\n" for line in content.decode(errors="replace").removesuffix("\n").split("\n")] if content else []


def _differences(store: FileStore, old: Container | None, new: Container) -> Iterator[str]:
    import difflib

    before, after = _by_path(store, old), _by_path(store, new)
    for path in sorted({*before, *after}):
        if before.get(path) != after.get(path):
            label = f"{new.name}:{path}"
            one, other = (_lines(store, side.get(path, [])) for side in (before, after))
            shown = () if one is None or other is None else difflib.unified_diff(one, other, label, label)
            yield "".join(shown) or f"{label} {'differs' if path in after else 'goes'}\n"


def _diff(store: FileStore, old: Container | None, new: Container) -> str:
    text = ""
    for difference in _differences(store, old, new):
        if len(text) > _LONGEST_DIFF:
            return f"{text}More files of {new.name} differ.\n"
        text += difference
    return text


def ask_for(draft: Draft, listings: Iterable[str]) -> bool:
    """Whether the controller must send more."""
    missing = draft.file_store.missing(listings)
    can_ask = draft.context.from_ansible and not draft.context.from_controller.get("no_more_contents")
    draft.missing_contents += missing if can_ask else []
    return bool(missing) and can_ask


def check(draft: Draft, container: Container) -> None:
    if not container.spec.files or supplied_files.is_in_place(container):
        return
    is_incomplete = ask_for(draft, (entry["sha256"] for entry in container.spec.files))
    if not is_incomplete and draft.context.from_controller.get("wants_diff"):
        old = draft.old.containers.get(container.name)
        draft.file_changes += masked_unasked(_diff(draft.file_store, old, container), draft.old, draft.new)
