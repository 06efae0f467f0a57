"""`tcr doctor`: what the device lacks, and what has changed under the containers and networks that it has."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from ..container.model import Container
from ..host import paths, systemd
from ..network import links, sockets
from ..setup import doctor
from ..setup.doctor import Check
from . import observe, state, surroundings, task_warnings
from .observe import Live
from .state import State

_ANY_TASK = "Any task repairs that, and so does `tcr boot`."


def _limits(running: list[Container], live: Live) -> Iterator[str]:
    if any(live.container(each.id).pid for each in running) and systemd.lacks_scope():
        yield f"systemd has delegated no cgroup, so its next reload may lift limits. {_ANY_TASK}"
    for container in running:
        if wrong := observe.drifted_limits(container, live.container(container.id)):
            yield f"Container {container.name} does not have its {', '.join(wrong)}. {_ANY_TASK}"


def _links(records: State, live: Live) -> Iterator[str]:
    for container, endpoint in records.connected():
        if live.container(container.id).pid and not (
            links.bridge_is_sound(endpoint.network) and links.is_attached(endpoint)
        ):
            yield f"Container {container.name} is cut off from its network {endpoint.network.name}. {_ANY_TASK}"


def _ports(running: list[Container]) -> Iterator[str]:
    for container in running:
        yield from surroundings.lost_addresses(container)
        for forward, _allowed in container.all_forwards():
            if holder := sockets.holder(forward, ()):
                yield f"Container {container.name} takes {forward.listens_on()} from {holder}. Move one of the two."


def _sources(running: list[Container], live: Live) -> Iterator[str]:
    for container in running:
        if reason := live.why_waiting(container):
            yield f"Container {container.name} waits: {reason}. It starts once that is mended."
        elif live.container(container.id).is_up:
            replaced, warnings = surroundings.changes(container, live)
            yield from (f"Container {container.name} has the old {path}. Restart it." for path in replaced)
            yield from warnings


def _name_servers(records: State, live: Live) -> Iterator[str]:
    needs_one = any(not each.internal and not each.dns_servers for each in records.live_networks())
    if needs_one and not live.name_servers:
        yield f"{paths.RESOLV_CONF} names no server, so containers can look up only each other. Add one."


def checks(essentials: list[Check] | None = None) -> list[Check]:
    found = (essentials or doctor.essentials()) + doctor.extras()
    if not all(check.ok for check in found if check.required):
        return found
    records, live = state.load(past_newer=True), Live()
    running = records.running()
    problems: dict[str, Iterable[str]] = {
        "limits in force": _limits(running, live),
        "restarts": (
            f"Container {each.name} keeps crashing. See `tcr logs {each.name}`."
            for each in running
            if live.container(each.id).is_looping
        ),
        "links": _links(records, live),
        "subnets": task_warnings.of_networks(records, live),
        "firewall and routing": task_warnings.of_firewall(records, live),
        "ports": _ports(running),
        "mounted paths": _sources(running, live),
        "name servers": _name_servers(records, live),
    }
    texts = {name: " ".join(each) for name, each in problems.items()}
    return found + [Check(name, not text, False, text) for name, text in texts.items()]
