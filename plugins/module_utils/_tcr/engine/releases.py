"""A stack's record: the releases that it can go back to, and whether the current one is still being watched."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypedDict

from ..container.model import RUNNING, Container
from ..container.options import spec
from ..container.options.request import HEALTHY_WAIT, Request
from ..image.model import Image
from ..network.model import Network
from . import observe

DEFAULT_HISTORY = 1


class Member(TypedDict):
    """All that is needed to ask for a container again."""

    name: str
    image: str
    image_name: str
    kit: str | None
    spec: dict[str, Any]
    lineage: str
    state: str
    was_started: bool  # in this release, though it may have been stopped since
    min_uptime: float | None
    may_exit: bool  # with exit code 0, it has done its work
    healthy_wait: float | None
    chosen_ports: dict[str, int]


class Release(TypedDict):
    version: str
    is_labelled: bool  # by the user
    number: int  # in the order in which they were deployed
    members: list[Member]
    networks: list[dict[str, Any]]  # as the task gave them


class Watch(TypedDict):
    """In seconds of the device's running time: it may have no clock that outlives a reboot."""

    left: float
    suspects: dict[str, float]  # those that have crashed once, and for how long a second crash counts
    ignored: list[str]  # unhealthy before the release came
    reason: str | None  # why it must go back, once that has begun
    unproved: list[int]  # the numbers of earlier releases whose own windows an update has cut short


class LateRollback(TypedDict):
    version: str  # that went wrong
    reason: str
    restored: str
    error: str | None  # why going back has failed


@dataclass(frozen=True)
class Stack:
    name: str
    releases: list[Release]  # the current one, and then those that were current before it
    history: int = DEFAULT_HISTORY
    rollback_window: float = 0
    has_gone_back: bool = False
    watch: Watch | None = None
    late_rollback: LateRollback | None = None  # until a task has reported it
    stopped: list[str] = field(default_factory=list)  # by the project's own task, until that starts them

    @property
    def current(self) -> Release:
        return self.releases[0]

    def members(self) -> list[Member]:
        return [member for release in self.releases for member in release["members"]]

    def without_states(self) -> Stack:
        """Less what stopping its containers changes."""
        members: list[Member] = [{**each, "state": "", "was_started": True} for each in self.current["members"]]
        return replace(self, releases=[{**self.current, "members": members}, *self.releases[1:]], stopped=[])


def images_of(members: Iterable[Member]) -> set[str]:
    return {sha256 for member in members for sha256 in (member["image"], member["kit"]) if sha256}


def volumes_of(members: Iterable[Member]) -> set[str]:
    mounted = (
        each for member in members for option in ("volumes", "mounts") for each in member["spec"].get(option, ())
    )
    return {each["source"] for each in mounted if each["type"] == "volume" and "source" in each}


def member(container: Container, request: Request | None = None) -> Member:
    found = "completed" if container.completed else "started" if container.desired == RUNNING else "stopped"
    return {
        "name": container.name,
        "image": container.image,
        "image_name": container.image_name,
        "kit": container.kit,
        "spec": spec.stored(container.spec),
        "lineage": container.lineage,
        "state": found if not request or request.state == "healthy" else request.state,
        "was_started": container.desired == RUNNING,
        "min_uptime": request.min_uptime if request else None,
        "may_exit": bool(request and (request.may_exit or request.min_uptime == 0)),
        "healthy_wait": request.healthy_wait if request else HEALTHY_WAIT,
        "chosen_ports": container.chosen_ports,
    }


def has_run(member: Member) -> bool:
    return member["state"] in ("started", "completed") or member.get("was_started", False)


def may_exit(member: Member, container: Container | None) -> bool:
    """A health check marks a service."""
    return member["may_exit"] and not (container and observe.is_checked(container))


def content(members: Iterable[Member]) -> list[object]:
    """What makes one release another."""
    return [(each["name"], each["image"], each["kit"], each["spec"]) for each in members]


def is_alike(one: Release, other: Release) -> bool:
    return (content(one["members"]), one["networks"]) == (content(other["members"]), other["networks"])


def digest(members: Iterable[Member], images: Mapping[str, Image]) -> str:
    """The same on every device with the same release. It leaves secrets out, which could be guessed from it."""

    def origin(sha256: str | None) -> str | None:
        image = images.get(sha256 or "")
        return image.index_digest or image.digest if image else sha256

    public = [
        [each["name"], origin(each["image"]), {**each["spec"], "secrets": sorted(each["spec"].get("secrets", ()))}]
        for each in members
    ]
    return hashlib.sha256(json.dumps(public, sort_keys=True).encode()).hexdigest()[:12]


def unrecorded(name: str, containers: list[Container], networks: list[Network], images: Mapping[str, Image]) -> Stack:
    """Release 0.1.0 has kept no record of a stack, beside its name in its containers and networks."""
    members = list(map(member, containers))
    settings = [
        {key: getattr(each, key) for key in ("name", "subnet6", "mtu", "internal", "dns_servers")} for each in networks
    ]
    return Stack(
        name,
        [Release(version=digest(members, images), is_labelled=False, number=1, members=members, networks=settings)],
    )
