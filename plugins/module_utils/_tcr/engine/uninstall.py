"""Taking the runtime off a device, with all that it has stored."""

from __future__ import annotations

import glob
import os
from contextlib import suppress

from ..container.storage import volumes
from ..daemon import client
from ..host import files, mount_table, mounts, paths, reserve, trees
from ..host.errors import TcrError
from ..setup import init_files, network_managers
from . import boot, state

_FOLDERS = (paths.IMAGES, paths.INCOMING, paths.CONTAINERS, paths.FILES, paths.VOLUMES, paths.PREVIOUS_LOGS)


def _stored() -> list[str]:
    """The disk may hold other things. The records go first, so that a run cut short leaves none without its data."""
    single = (path for stem in (paths.JOURNAL, paths.TRACK_RECORD) for path in glob.glob(f"{stem}*"))
    own = (paths.RECORDS, *_FOLDERS, *single, *reserve.placeholders(paths.STATE), paths.RUNTIME)
    return list(filter(os.path.lexists, own))


def _require_no_mounts() -> None:
    homes = tuple(f"{os.path.realpath(path)}/" for path in _stored())
    if mounted := [each.point for each in mount_table.read() if f"{each.point}/".startswith(homes)]:
        raise TcrError(f"The runtime cannot be removed: {mounted[0]} is a mount point", "Unmount it first.")


def _require_nothing_of_value() -> None:
    records = state.load(past_newer=True)
    held = {
        "containers": [*sorted(records.containers), *records.damaged_names("containers")],
        "volumes": volumes.names(),
    }
    if listed := [f"the {kind} {', '.join(names)}" for kind, names in held.items() if names]:
        raise TcrError(
            f"The runtime cannot be removed: the device has {', and '.join(listed)}",
            "Remove them first, or set `force: true` to delete them with their data.",
        )


def uninstall(force: bool, check_mode: bool) -> list[str]:
    """Returns its actions."""
    found = [*init_files.installed(), *_stored(), *filter(os.path.exists, [paths.RUN])]
    if not force:
        _require_nothing_of_value()
    _require_no_mounts()
    if stuck := [path for path in found if not files.can_write(path)]:
        raise TcrError(f"{stuck[0]} is on a read-only filesystem", "Take it out of the system image first.")
    if found and not check_mode:
        init_files.stop_services()
        if failures := boot.shutdown():
            raise TcrError(f"The runtime is still there, since not all could be stopped: {' '.join(failures)}")
        if client.running_version():
            raise TcrError("The runtime is still there, since tcrd does not end", "Reboot, and run the task again.")
        network_managers.untell()
        init_files.uninstall()
        mounts.unmount_below(paths.VOLATILE)
        for path in (*_stored(), paths.RUN):
            trees.remove(path)
        for folder in (paths.STATE, paths.NETNS):
            with suppress(OSError):  # a mount point, or others use it
                os.rmdir(folder)
    return [f"delete {path}" for path in found]
