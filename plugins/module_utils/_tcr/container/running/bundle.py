"""A container's bundle in /run: all that crun and tcrd need to start it, and start it again, without the engine."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import TYPE_CHECKING, cast

from ...daemon import client, launch, protocol
from ...host import cgroups, files, mounts, paths, programs, trees
from ...image import contents
from ...image.model import Image
from ...network import links, namespaces, relays
from ...network.model import Endpoint, main_endpoint
from ..model import RUNNING, Container
from ..oci import generated_files, limits, supplied_files
from ..storage import layer, mount_points, shared_memory, sources
from ..storage import mounts as container_mounts
from . import run_settings

if TYPE_CHECKING:
    from ...daemon.messages import HealthCheck, Settings


def _make_folders(container: Container) -> None:
    files.make_folder(paths.CONTAINERS)
    files.make_folder(container.folder)
    files.make_folder(container.bundle)
    os.chmod(container.bundle, 0o710)
    os.chown(container.bundle, 0, container.id_base or 0)  # in a user namespace, crun walks here as the mapped root
    if log := run_settings.log(container):
        files.make_folder(os.path.dirname(log["path"]))
    for stream in protocol.STREAMS:
        if not os.path.exists(f"{container.bundle}/{stream}"):
            os.mkfifo(f"{container.bundle}/{stream}")
            os.chmod(f"{container.bundle}/{stream}", 0o666)  # any user in the container may open /dev/stdout


def prepare(
    container: Container,
    image: Image,
    endpoints: list[Endpoint],
    kit: Image | None,
    owners: dict[str, Container],
    unattended: bool,
) -> None:
    """Everything that can fail, and can be done while the container that this one replaces still runs.

    `endpoints` are its owner's, if it joins a network namespace.
    """
    from ..oci import config as oci_config
    from ..oci import process  # with seccomp, they are too much for a task that starts nothing

    spec = container.spec
    programs.require("crun")
    image_root, defaults = contents.rootfs(image.mount_point), contents.defaults(image.mount_point)
    _make_folders(container)
    if kit:
        from ..vm import jail, places

        jail.require_support(spec)
        jail.mount_root(container, kit)
    else:
        limits.require_support(spec)
        layer.mount_root(container, image_root, or_read_only=unattended)
    root = image_root if kit else container.rootfs  # the device never mounts what a guest has written
    planned = container_mounts.wanted(container, defaults)
    init = process.handoff(container, root)
    as_seen = generated_files.as_seen(container, owners.get("network"))
    main = process.oci(as_seen, defaults, init, root, image_root, planned)
    check = process.healthcheck(container, defaults)
    if check:
        probe = {**main, "args": check.pop("argv"), "terminal": False}
        relayed = {"do": "exec", "process": probe, "group": launch.HEALTH_GROUP}
        files.write_json(
            f"{container.bundle}/{protocol.HEALTH_PROCESS}", jail.relay(container, relayed) if kit else probe
        )
    entries = [
        *shared_memory.prepare(container, owners.get("ipc")),
        *generated_files.write(as_seen, endpoints, root, image_root, main["user"]),
        *container_mounts.prepare(container, planned, image_root),
    ]
    entries += supplied_files.prepare(container, main["user"], root, image_root, entries)
    mount_points.check(container, planned)
    sources.remember(container)
    config = oci_config.config(
        replace(container, spec=replace(spec, hostname=as_seen.spec.hostname)),
        main,
        container_mounts.placed(entries, root),
        bool(init and init.program == "systemd"),
    )
    if kit:
        config = jail.around(container, config, planned, main_endpoint(endpoints), image, kit)
    files.write_json(f"{container.bundle}/{protocol.CONFIG}", config)
    settings: Settings = {
        "name": container.name,
        "stack": container.stack,
        "image": container.image_name,
        "folder": container.folder,
        "log": run_settings.log(container),
        "health": cast("HealthCheck | None", check),
        "stop_signal": process.stop_signal(container, defaults, init),
        "guest_kill_signal": places.KILL_SIGNAL if kit else None,
        "wiring": None if "network" in owners else run_settings.wiring(endpoints),
        "owners": run_settings.owners(owners),
        "mounts": [] if kit else planned,
        "image_root": image_root,
        "home_is_set": "HOME" in defaults.env or "HOME" in spec.env,
        "tty": spec.tty,
        "keeps_stdin_open": spec.interactive,
        "devices": spec.devices,
        "auto_remove": spec.auto_remove,
        "is_awaited": container.completed and container.desired != RUNNING,
        "on_unhealthy": spec.on_unhealthy,
        **run_settings.tunables(container),
    }
    files.write_json(f"{container.bundle}/{protocol.SETTINGS}", settings)


def finish(container: Container) -> None:
    """The rest, once the old container is gone."""
    planned = protocol.settings_of(container.id)["mounts"]
    container_mounts.mount_late(container, planned)
    mount_points.make(container, planned, supplied_files.folders(container))


def release(container_id: str) -> None:
    """Take away all that the kernel and /run hold for a container, however little of it was made."""
    bundle = paths.bundle(container_id)
    files.remove(f"{bundle}/{protocol.SETTINGS}")
    if client.running_version():
        client.ask({"do": "load-job", "id": container_id})
    if cgroups.exists(cgroups.name(container_id)) or os.path.exists(f"{paths.CRUN_ROOT}/{container_id}"):
        launch.forget(container_id)
    if not relays.exists(container_id):
        links.delete_veths(container_id)
        namespaces.remove(container_id)
    mounts.unmount_below(bundle)
    trees.remove(bundle)
