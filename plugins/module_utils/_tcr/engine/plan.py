"""From a draft and the live device to the steps between them. No steps, no change.

The kernel is changed first and the records last. Until that commit, the old records are the truth, and planning
from them is the way back: that one rule gives rollback, recovery after a crash, and boot.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from functools import partial

from ..container import volumes
from ..container.model import Container
from ..daemon import client, health
from ..host import entry, files, paths, records, reserve, trees
from ..image import staging, store, track_record
from ..image.model import Image
from . import hooks, install, pending, state
from .draft import Draft, Step
from .plan_containers import ContainerPlan
from .plan_network import NetworkPlan


def steps(draft: Draft) -> list[Step]:
    network = NetworkPlan(draft)
    containers = ContainerPlan(draft, network.rebuilt)
    preparing = [*_store_and_mount(draft, containers.to_prepare), *containers.prepare_new()]
    stopping, committing, sweeping = list(containers.stop()), list(_commit(draft, containers)), list(_sweep(draft))
    starting = [*draft.while_stopped, *network.steps(), *(committing if draft.commit_first else ())]
    starting += [
        *containers.start(),
        *draft.once_started,
        *(() if draft.commit_first else committing),
        *_unmount(draft),
    ]
    # With nothing to fall back on, what a failed version has left goes first: it may be what fills the disk.
    work = (
        [*stopping, *sweeping, *preparing, *starting]
        if draft.unattended
        else [*preparing, *stopping, *starting, *sweeping]
    )
    needs_daemon = bool(draft.new.containers or draft.new.live_networks() or draft.live.bundles)
    runtime = list(_runtime(draft, any(step.text for step in work), needs_daemon))
    to_start_again = [
        each.name for each in (*containers.interrupted, *(containers.to_start if draft.unattended else ()))
    ]
    needs_no_space = not containers.to_prepare and only_takes_away(draft)
    note = Step("", partial(pending.begin, to_start_again, required=not needs_no_space))
    if needs_no_space and entry.installed():  # nor must a newer runtime that does not fit stand in its way
        return [note, *work, *(step._replace(is_tidying=True) for step in runtime)]
    return [*runtime, note, *work]


def teardown(draft: Draft) -> list[Step]:
    """Take everything out of the kernel, and leave the disk as it is."""
    draft.new = state.State()
    return [*ContainerPlan(draft, set()).stop(), *NetworkPlan(draft).steps(), *_unmount(draft)]


def only_takes_away(draft: Draft) -> bool:
    takes = state.changes(draft.old, draft.new) or draft.remove_paths or draft.remove_volumes
    return bool(takes) and state.only_takes_away(draft.old, draft.new)


def _runtime(draft: Draft, has_work: bool, needs_daemon: bool) -> Iterator[Step]:
    sent = draft.context.runtime
    runtime = sent if sent and not install.is_in_place(sent) else None
    if not (has_work or draft.install_runtime or entry.installed()):
        return
    if runtime:
        yield Step("install the runtime", partial(install.install, runtime))
    elif (draft.install_runtime or entry.runs_from_spare()) and install.can_mend():
        yield Step("install the runtime", install.mend, is_tidying=True)
    if draft.context.from_ansible and hooks.outdated():
        draft.warnings += hooks.troubles()
        yield Step("install `tcr` and the boot hook", hooks.install)
    if (needs_daemon and not client.is_current()) or (runtime and client.running_version()):
        yield Step("start tcrd", client.ensure_running)


def _admit(image: Image, verified_file: str) -> None:
    store.admit(image, verified_file)
    store.unmount(image.sha256)  # if it is mounted, that is the damaged file


def _store_and_mount(draft: Draft, containers: list[Container]) -> Iterator[Step]:
    for sha256, verified_file in draft.incoming.items():
        image = draft.new.images[sha256]
        yield Step(f"store image {image.label}", partial(_admit, image, verified_file))
    for sha256 in sorted(draft.mount.union(*(container.images for container in containers)) & set(draft.new.images)):
        image = draft.new.images[sha256]
        if sha256 in draft.incoming or not draft.live.is_mounted(image.mount_point):
            yield Step(f"mount image {image.label}", partial(store.mount, image))


def _commit(draft: Draft, containers: ContainerPlan) -> Iterator[Step]:
    before = draft.old.objects()
    for key, thing in state.changes(draft.old, draft.new).items():
        kind, _slash, name = key.partition("/")
        subject = thing or before.get(key)
        label = subject.label if isinstance(subject, Image) else name
        yield Step(f"{'record' if thing else 'remove'} {kind[:-1]} {label}", _described_only)
    yield Step("", partial(state.save, draft.new))
    yield Step("", partial(_note_what_worked, draft, containers.interrupted), is_tidying=True)
    for key in sorted(draft.new.from_copy) if draft.context.from_ansible else ():  # so that its owner hears of it
        yield Step(f"mend the record {key}", partial(records.mend, key), is_tidying=True)


def _note_what_worked(draft: Draft, interrupted: list[Container]) -> None:
    """Those that ran until now, and then those that have just proved themselves."""
    before = ((each, draft.live.container(each.id)) for each in interrupted)
    ran = [each.image for each, seen in before if seen.is_steady and seen.status["health"] != health.UNHEALTHY]
    proved = [each.container.image for name, each in draft.proofs.items() if name in draft.on_probation]
    track_record.note({*draft.new.images, *draft.new.damaged_names("images")}, worked=[*ran, *proved])


def _described_only() -> None:
    """Records are committed together, by the step after their descriptions."""


def _unmount(draft: Draft) -> Iterator[Step]:
    kept = draft.new.images_to_keep_mounted()
    for sha256 in files.list_folder(paths.IMAGE_MOUNTS):
        if sha256 not in kept and f"images/{sha256}" not in draft.new.damaged:
            yield Step(f"unmount image {sha256[:12]}", partial(store.unmount, sha256))


def leftovers(wanted: state.State) -> list[str]:
    """Files and folders that no record accounts for. A damaged record may still be mended, so its data stays."""
    owned = {*staging.folders(), *(image.path for image in wanted.images.values())}
    owned |= {
        path for each in wanted.containers.values() for path in (each.folder, each.layer_home, each.volatile_volumes)
    }
    owned |= {f"{paths.MEMORY_LOGS}/{each.id}" for each in wanted.containers.values()}
    homes = (paths.IMAGES, paths.CONTAINERS, paths.VOLATILE, paths.MEMORY_LOGS)
    found = [(home, name) for home in homes for name in files.list_folder(home)]
    return [
        f"{home}/{name}"
        for home, name in found
        if f"{home}/{name}" not in owned
        and not {f"images/{name.removesuffix('.sqfs')}", f"containers/{name.partition('-')[2]}"} & wanted.damaged
    ]


def _sweep(draft: Draft) -> Iterator[Step]:
    for path in [*leftovers(draft.new), *draft.remove_paths, *map(os.path.dirname, draft.incoming.values())]:
        yield Step(f"delete {path}", partial(trees.remove, path), is_tidying=True)
    for name in draft.remove_volumes:
        if not any(each.uses_volume(name) for each in draft.new.containers.values()):
            yield Step(f"remove volume {name}", partial(volumes.remove, name))
    for tidy in (volumes.sweep, store.close_volatile_area_if_empty, reserve.keep):
        yield Step("", tidy, is_tidying=True)
