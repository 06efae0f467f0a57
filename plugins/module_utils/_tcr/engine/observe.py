"""What the device really has. Nothing here changes anything."""

from __future__ import annotations

import os
import time
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from ..container.model import RUNNING, Container
from ..container.running import cgroup_limits
from ..daemon import protocol, restarts
from ..daemon.dns import addresses as dns_addresses
from ..daemon.dns.resolv_conf import ResolvConf
from ..host import files, mount_table, paths, processes, routes
from ..host.mount_table import Entry
from ..host.routes import Route
from ..network.firewall import Firewall
from ..network.model import Network

if TYPE_CHECKING:
    from ..daemon.messages import Ending, Settings, Status

_LONGEST_DOUBT = 600


@dataclass(frozen=True)
class Seen:
    """One container in the kernel and in /run."""

    settings: Settings | None
    status: Status
    pid: int | None
    is_up: bool  # running, or about to run again without our help
    is_steady: bool  # running, and not just between two crashes

    @property
    def is_crashing(self) -> bool:
        return self.is_up and not self.is_steady and self.status["exit_code"] is not None

    @property
    def may_crash_again(self) -> bool:
        """Its last run has crashed, and this one is not yet twice as old."""
        status = self.status
        doubt = min(2 * status.get("uptime", 0), _LONGEST_DOUBT)
        return (
            bool(self.pid and status["restarts"] and status["exit_code"])
            and time.monotonic() - status["started"] < doubt
        )

    @property
    def is_looping(self) -> bool:
        """Down, after several crashes in a row."""
        return self.is_up and not self.pid and bool(self.status["exit_code"]) and self.status.get("pause", 0) >= 1


class Live:
    """Each part is looked at once, when first asked for."""

    def __init__(self) -> None:
        self._seen: dict[str, Seen] = {}

    @cached_property
    def mount_table(self) -> list[Entry]:
        return mount_table.read()

    @cached_property
    def _mount_points(self) -> set[str]:
        return {each.point for each in self.mount_table}

    @cached_property
    def _run(self) -> str:
        return os.path.realpath(paths.RUN)

    def is_mounted(self, path: str) -> bool:
        return self._run + path.removeprefix(paths.RUN) in self._mount_points

    @cached_property
    def firewall(self) -> Firewall:
        return Firewall()

    @cached_property
    def routes(self) -> list[Route]:
        return routes.read()

    def clash(self, network: Network) -> Route | None:
        found = (routes.clash(subnet, self.routes) for _version, subnet, _gateway in network.families())
        return next(filter(None, found), None)

    @cached_property
    def name_servers(self) -> list[str]:
        return [dns_addresses.unpack(address) for address, _link in ResolvConf(paths.RESOLV_CONF).upstreams()]

    @cached_property
    def bundles(self) -> set[str]:
        return set(files.list_folder(paths.BUNDLES))

    @cached_property
    def _reasons(self) -> dict[str, str]:
        return protocol.read_waiting()["reasons"]

    def why_waiting(self, container: Container) -> str | None:
        """None unless the device owes it a start."""
        reason = self._reasons.get(container.id)
        is_owed = reason and container.desired == RUNNING and not self.container(container.id).is_up
        return reason if is_owed and not has_finished(container) else None

    def container(self, container_id: str) -> Seen:
        if container_id not in self._seen:
            settings, status = protocol.read_settings(container_id), protocol.read_status(container_id)
            pid = processes.living_pid(status["process"])
            is_up = (
                settings is not None
                and self.is_mounted(f"{paths.bundle(container_id)}/rootfs")
                and _goes_on(settings, status, pid)
            )
            is_steady = bool(pid) and (
                not status["restarts"] or time.monotonic() - status["started"] >= restarts.STEADY_AFTER
            )
            self._seen[container_id] = Seen(settings, status, pid, is_up, is_steady)
        return self._seen[container_id]


def _goes_on(settings: Settings, status: Status, pid: int | None) -> bool:
    if status["phase"] == protocol.STOPPED or status.get("then") == "stop":
        return False
    between_runs = settings["restart_policy"] != "no" or status.get("then") == "restart"
    return bool(pid) or between_runs or status["phase"] == protocol.STARTING


def last_exit(container: Container) -> Ending:
    unknown: Ending = {}
    return files.read_json(f"{container.folder}/{protocol.EXIT}") or unknown


def has_finished(container: Container) -> bool:
    """It ended by itself, and its restart policy left it at that."""
    return bool(last_exit(container).get("finished"))


def is_checked(container: Container) -> bool:
    """Its image may have brought the health check. One that has ended has no settings."""
    settings = protocol.read_settings(container.id)
    return bool(settings["health"] if settings else last_exit(container).get("was_checked"))


def drifted_limits(container: Container, seen: Seen) -> list[str]:
    wrong = cgroup_limits.drift(container) if seen.pid else []
    return wrong if wrong and processes.is_alive(seen.status["process"]) else []
