"""A container's way onto its networks. It is described in the bundle, since tcrd has it made anew for each restart."""

from __future__ import annotations

import os
from dataclasses import asdict

from ...daemon import protocol
from ...host import files, kernel, lock, mounts, paths
from ...network import links, namespaces, relays
from ...network.model import Endpoint, endpoint_from
from ..model import Container


def _description(container_id: str) -> str:
    return f"{paths.bundle(container_id)}/{protocol.NETWORK}"


def is_described(container_id: str) -> bool:
    return os.path.exists(_description(container_id))


def describe(container: Container, endpoints: list[Endpoint]) -> None:
    described = {
        "endpoints": list(map(asdict, endpoints)),
        "sysctls": {} if container.kit else links.namespace_sysctls(container.spec.sysctls, endpoints),
        "needs_sysfs": bool(container.id_base),
    }
    files.write_json(_description(container.id), described)


def endpoints_of(container_id: str) -> list[Endpoint]:
    """Also of one that has no record."""
    return list(map(endpoint_from, (files.read_json(_description(container_id)) or {}).get("endpoints", ())))


def _mount_sysfs(container_id: str) -> None:
    point = f"{paths.bundle(container_id)}/sys"
    mounts.unmount_below(point)
    files.make_folder(point, 0o755)
    with namespaces.entered(container_id):
        kernel.mount("sysfs", point, "sysfs", kernel.MS_NOSUID | kernel.MS_NODEV | kernel.MS_NOEXEC)


def connect(container_id: str, running_pid: int | None = None, afresh: bool = False) -> None:
    """`afresh` is for a new run, which must find none of the last one's links, rules or closing sockets."""
    with lock.on_folder(paths.bundle(container_id)):
        described = files.read_json(_description(container_id))
        if relays.exists(container_id):  # it is about to be stopped, and the relay outlasts that
            return
        if afresh:
            namespaces.remove(container_id)
        links.attach(container_id, endpoints_of(container_id), described["sysctls"], running_pid)
        if afresh and described["needs_sysfs"]:
            _mount_sysfs(container_id)


def turn_into(relay: relays.Relay, targets: list[Endpoint]) -> None:
    """Not in the middle of a restart."""
    with lock.on_folder(paths.bundle(relay.container_id)):
        relays.point(relay, targets)
