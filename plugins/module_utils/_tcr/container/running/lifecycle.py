"""Starting, stopping, retuning and waiting for a container, all through tcrd."""

from __future__ import annotations

import time
from collections.abc import Sequence
from contextlib import closing, suppress
from typing import TYPE_CHECKING, BinaryIO

from ...daemon import client, log_reader, protocol
from ...daemon.client import polling
from ...host import files, lock, paths, processes
from ...host.errors import TcrError
from ...network import sockets
from ..model import Container
from ..oci import limits
from ..oci.seccomp import cache as seccomp_cache
from ..storage import layer
from . import cgroup_limits, run_settings

if TYPE_CHECKING:
    from ...daemon.messages import Status

_LOG_LINES = 20
_KEPT_OUTPUT = 256 << 10
_CRUN_PATIENCE = protocol.LONGEST_BOOT + 30
_BRIEFLY = 3
_LENDERS = 3
_LONGEST_DRAIN = 3
_KILL_PATIENCE = 15


def status(container_id: str) -> Status:
    """As tcrd last wrote it. If tcrd has died since, bring it back to finish what it was doing."""
    lock.give_way_to_shutdown()
    if not client.running_version():
        client.ensure_running()
    return protocol.read_status(container_id)


def failure(container: Container, problem: str, remedy: str, log_from: BinaryIO | None = None) -> TcrError:
    log = log_reader.last_lines(run_settings.log(container), _LOG_LINES, start=log_from)
    remedy += f" Its last output:\n{log.rstrip()}" if log.strip() else ""
    return TcrError(problem, remedy, log=log)


def output(container: Container) -> dict[str, str]:
    """The end of each stream in its log."""
    kept = dict.fromkeys(protocol.STREAMS, b"")
    if log := run_settings.log(container):
        with closing(log_reader.Reader(log)) as reader:
            for stream, data in reader.read():
                kept[stream] = (kept[stream] + data)[-_KEPT_OUTPUT:]
    return {stream: data.decode(errors="replace") for stream, data in kept.items()}


def start(container: Container, attached: bool = False, interactive: bool = False, keep_trying: bool = False) -> None:
    """Returns at once, so that many can start together."""
    reader = processes.myself() if attached else None
    client.ask(
        {"do": "start", "id": container.id, "client": reader, "interactive": interactive, "keep_trying": keep_trying}
    )


def _remember_seccomp_filter(container: Container) -> None:
    config = files.read_json(f"{container.bundle}/{protocol.CONFIG}")
    if config and (profile := config["linux"].get("seccomp")):
        seccomp_cache.remember(paths.SECCOMP_CACHE, profile, f"{paths.CRUN_ROOT}/{container.id}")


def borrow_seccomp_filter(container: Container, launched: Sequence[Container]) -> None:
    """At boot the cache is empty when the bundles are made, and each start would compile the same filter."""
    path = f"{container.bundle}/{protocol.CONFIG}"
    config = files.read_json(path)
    if config.get("annotations") or not (profile := config["linux"].get("seccomp")):
        return
    if not seccomp_cache.recall(paths.SECCOMP_CACHE, profile):
        for earlier in launched[:_LENDERS]:
            if protocol.read_status(earlier.id)["phase"] == protocol.RUNNING:  # or crun may still be writing it
                _remember_seccomp_filter(earlier)
    if compiled := seccomp_cache.recall(paths.SECCOMP_CACHE, profile):
        with suppress(OSError):  # a full /run
            files.write_json(path, {**config, "annotations": compiled})


def _enforce_limits(container: Container) -> None:
    """A run that ends meanwhile takes its cgroup with it."""
    process = protocol.read_status(container.id)["process"]
    try:
        if processes.is_alive(process) and cgroup_limits.drift(container):
            cgroup_limits.enforce(container)
    except (OSError, TcrError):
        if processes.is_alive(process):
            raise


def await_start(container: Container, briefly: bool = False, may_follow: bool = False) -> None:
    """After waiting `briefly`, a start that is still under way is left to tcrd.

    So is one that has gone with the owner of its namespaces, and one that waits for that and `may_follow` it.
    """
    for _poll in polling(_CRUN_PATIENCE):
        state = status(container.id)
        if state.get("follows") and (may_follow or state["exit_code"] is not None):
            return
        if state.get("error") and state["phase"] in (protocol.STOPPED, protocol.WAITING):
            remedy = "Check its command, user and mounts, and " + (
                "that vm.accel works here." if container.kit else "its devices."
            )
            if is_full := not layer.has_room(container):  # crun reports a mount point that it cannot make as missing
                remedy = "Its disk is full: run tcr_prune, or free space on the device."
            error = failure(container, f"it {protocol.ending(state)}", remedy)
            error.details |= {"lacks_space": True} if is_full else {}
            raise error
        if state["phase"] != protocol.STARTING and not state.get("error"):
            _remember_seccomp_filter(container)
            _enforce_limits(container)
            return
        if briefly and time.monotonic() - state["started"] > _BRIEFLY:
            return
    raise TcrError(f"crun did not start it within {_CRUN_PATIENCE:g} s", "Check the device's load and storage.")


def drain(container_id: str, at_least: float) -> None:
    """For one that gets no new clients. A server that exits on its signal would cut off those that it has."""
    began, settings = time.monotonic(), protocol.read_settings(container_id)
    is_guest = bool(settings and settings["guest_kill_signal"])  # its sockets cannot be seen
    for _poll in polling(_LONGEST_DRAIN):
        pid = processes.living_pid(status(container_id)["process"])
        if not pid or (time.monotonic() - began >= at_least and not is_guest and not sockets.has_clients(pid)):
            return


def stop(container_id: str, grace: float | None) -> None:
    """Returns at once, so that many can stop together."""
    if settings := protocol.read_settings(container_id):
        client.ask({"do": "stop", "id": container_id, "grace": settings["stop_timeout"] if grace is None else grace})


def await_stop(container_id: str) -> bool:
    """False if it is stuck in the kernel. Even so it has been killed, and will run nothing more."""
    settings = protocol.read_settings(container_id)
    if not settings:
        return True
    patience = (status(container_id).get("grace") or 0) + _KILL_PATIENCE
    patience += protocol.FLUSH_TIME if settings["guest_kill_signal"] else 0
    return any(status(container_id)["phase"] == protocol.STOPPED for _poll in polling(patience))


def retune(container: Container) -> None:
    """Bring limits and restart policy in line with the record, now and for later restarts."""
    config_path, settings_path = (f"{container.bundle}/{name}" for name in (protocol.CONFIG, protocol.SETTINGS))
    settings = protocol.settings_of(container.id)
    if not container.kit:  # its limits never change in place, and the cgroup is the jail's
        limits.require_support(container.spec)
        files.write_json(settings_path, {**settings, "unsettled": True})  # so that half a change is noticed and undone
        config = files.read_json(config_path)
        device_rules = config["linux"]["resources"]["devices"]
        config["linux"]["resources"] = {"devices": device_rules, **limits.resources(container.spec)}
        files.write_json(config_path, config)
    _enforce_limits(container)
    files.write_json(settings_path, {**settings, **run_settings.tunables(container)})
    client.ask({"do": "load-job", "id": container.id})
