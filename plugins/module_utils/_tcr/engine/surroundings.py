"""What has happened, on the device, to the paths, adapters and addresses of a container that is up."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ..container.model import Container
from ..container.running import stale_mounts
from ..container.storage import mounts as container_mounts
from ..container.storage import sources
from ..daemon import launch
from ..host import devices, files, hung_mounts, late_paths, mount_table
from ..host.errors import TcrError
from ..network import sockets
from ..network.forwards import ANY, ANY6
from .observe import Live


class Changes(NamedTuple):
    replaced: list[str]  # paths that a restart would bring up to date
    warnings: list[str]


def _moved_adapters(container: Container) -> list[str]:
    """Those that have come back under other numbers than the running container was given."""
    present = devices.resolve(container.spec.devices)
    config = files.read_json(f"{container.bundle}/{launch.CONFIG_WITH_DEVICES}") or {"linux": {"devices": []}}
    given = {(node["path"], node["major"], node["minor"]) for node in config["linux"]["devices"]}
    return [node["path"] for node, _access in present if (node["path"], node["major"], node["minor"]) not in given]


def _changed_since_the_last_try(container: Container) -> list[str]:
    """Of one that is between two runs. Its owner may have just mended the file that it crashes on."""
    tried = files.read_json(f"{container.bundle}/{launch.SOURCES_TRIED}") or {}
    return [path for path, version in tried.items() if version is None or late_paths.version(path) != version]


def _gone(container: Container, problems: Iterable[TcrError]) -> Changes:
    return Changes(
        [], [f"Container {container.name} could not start again as it is: {each.problem}." for each in problems]
    )


def changes(container: Container, live: Live) -> Changes:
    spec, pid, table = container.spec, live.container(container.id).pid, live.mount_table
    settings = live.container(container.id).settings
    if settings and (subpaths := container_mounts.replaced_subpaths(container, settings["mounts"])):
        return Changes(subpaths, [])
    if not spec.devices and not sources.of(spec):
        return Changes([], [])
    try:
        if mount_table.may_hang(table):
            hung_mounts.refuse(hung_mounts.among(sources.device_paths(spec), hung_mounts.SHORT_PATIENCE))
            table = mount_table.read()  # looking may have woken an automount
        if problems := sources.problems(spec, sources.recall(container)):
            return _gone(container, problems)
        moved = _moved_adapters(container) if pid and spec.devices else []
    except TcrError as error:
        return _gone(container, [error])
    if not pid:
        return Changes(_changed_since_the_last_try(container), [])
    replaced, unseen = stale_mounts.compare(container, pid, table) if sources.of(spec) else ([], [])
    if replaced or moved:
        return Changes(replaced + moved, [])
    remedy = "Restart it, and bind that folder by itself, or the one above it with `rslave`."
    notes = [f"does not see what is mounted on {each}. {remedy}" for each in unseen]
    lost = sources.of(spec).intersection(sources.absent_folders(spec))
    notes += [f"has lost its folder {each}. Put it back, or its next start gets an empty one." for each in sorted(lost)]
    return Changes([], [f"Container {container.name} {note}" for note in notes])


def lost_addresses(container: Container) -> Iterator[str]:
    for forward, _sources in container.all_forwards():
        if forward.host_ip not in (ANY, ANY6) and not sockets.is_local(forward.host_ip):
            yield (
                f"Container {container.name}: nothing can reach its port {forward}, since {forward.host_ip} is no "
                "longer an address of this device. Correct the host address, or leave it out to listen on all."
            )
