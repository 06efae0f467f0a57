"""What tcr_port does to a container's record, and who may have which port."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

from ...container.model import RUNNING, STOPPED, Container
from ...host import cgroups, names
from ...host.errors import TcrError
from ...network import addresses, forwards, sockets
from ...network.forwards import ANY, ANY6, UNCHOSEN, Forward
from ...network.model import HOST
from .. import observe
from ..draft import Draft

_TO_CHOOSE_FROM = range(61000, 65536)  # above those that Linux hands out by itself


@dataclass(frozen=True)
class Request:
    container: str
    state: str
    forwards: list[Forward]
    sources: list[str]


def read(params: dict[str, Any]) -> Request:
    name = names.checked("container", params["container"])
    try:
        inner = params.get("container_port")
        built = forwards.build(
            params.get("host_ip"),
            params["host_port"],
            params["host_port"] if inner is None else inner,
            params["protocol"],
        )
        if params.get("sources") == []:
            raise TcrError("sources is empty, which would let nobody in", "Leave it out to let everybody in.")
        return Request(name, params["state"], built, addresses.collapsed(params.get("sources") or []))
    except TcrError as error:
        raise error.about(f"Port {params['host_port']} of container {name}") from None


def _warn_of_what_stays(draft: Draft, request: Request, others: list[str]) -> None:
    """A port that the user may think this task has closed, or limited to its `sources`."""
    asked = [each._replace(protocol="") for each in request.forwards]
    for other in (forwards.parse(text)[0] for text in others):
        is_overlooked = (request.state == "absent" or other not in request.forwards) and any(
            each.collides(other._replace(protocol="")) for each in asked
        )
        is_open = draft.new.containers[request.container].forwards.get(str(other), []) != request.sources
        if is_overlooked and (request.state == "absent" or is_open):
            draft.warnings.append(f"The forward {other} of container {request.container} is another one, and stays.")


def edit(draft: Draft, request: Request, container: Container) -> None:
    """A forward is known by where it listens."""
    draft.forwarded.add(container.name)
    places = {forward.listens_on() for forward in request.forwards}
    kept = {
        text: sources
        for text, sources in container.forwards.items()
        if forwards.parse(text)[0].listens_on() not in places
    }
    if request.state == "present":
        if not container.spec.attachments():
            raise TcrError(
                f"Container {container.name} has network: {container.spec.network}, so nothing can be forwarded to it",
                "Put it on a bridge network.",
            )
        kept |= {str(forward): request.sources for forward in request.forwards}
    _warn_of_what_stays(draft, request, [*container.spec.ports, *(text for text in kept if text in container.forwards)])
    draft.new.containers[container.name] = replace(container, forwards=dict(sorted(kept.items())))
    require_free_ports(draft, draft.new.containers[container.name])


def _refusal(container: Container, forward: Forward, holder: str) -> TcrError:
    return TcrError(
        f"Container {container.name}: port {forward.listens_on()} is held by {holder}",
        "Choose another host port, or free that one.",
    )


def _require_reachable(draft: Draft, container: Container, forward: Forward, sources: list[str]) -> None:
    versions = {version for each in draft.new.endpoints(container) for version in each.way_out} or {4, 6}
    for asked in ([forward.host_ip] if forward.host_ip != ANY else [], sources):
        versions &= {6 if ":" in each else 4 for each in asked} or versions
    if not versions:
        raise TcrError(
            f"Container {container.name}: nothing could reach {forward.listens_on()}, as its IP versions do not match",
            "For IPv6, the network needs `subnet6`; `host_ip` and `sources` must be of one version.",
        )
    if forward.host_ip not in (ANY, ANY6) and not sockets.is_local(forward.host_ip):
        problem = f"Container {container.name}: {forward.host_ip} is not an address of this device"
        draft.assume(TcrError(problem, "Correct the host address, or leave it out to listen on all."))


def _free_port(draft: Draft, container: Container, asked: Forward, before: int | None) -> int:
    """The one that it had `before`, in a release that comes back, if that is still free."""
    everyone = (*draft.old.containers.values(), *draft.new.containers.values(), container)
    taken = [forward for each in everyone for forward, _sources in each.all_forwards() if forward.host_port]
    fitting = _TO_CHOOSE_FROM[: max(0, len(_TO_CHOOSE_FROM) - asked.width + 1)]
    promised = {port for each in draft.requests.values() for port in (each.chosen_ports or {}).values()}
    for port in chain(filter(None, [before]), (each for each in fitting if each not in promised)):
        forward = asked._replace(host_port=port)
        if not any(map(forward.collides, taken)) and not sockets.holder(forward, ()):
            return port
    raise TcrError(f"Container {container.name}: no host port from 61000 on is free for {asked}", "Name the host port.")


def with_chosen_ports(draft: Draft, container: Container) -> Container:
    """Each is chosen once, and kept for as long as the spec asks for it."""
    kept = {text: port for text, port in container.chosen_ports.items() if text in container.spec.ports}
    container = replace(container, chosen_ports=kept)
    for text in container.spec.ports:
        if (asked := forwards.parse(text)[0]).host_port == UNCHOSEN and text not in kept:
            before = (draft.request(container.name).chosen_ports or {}).get(text)
            chosen = {**container.chosen_ports, text: _free_port(draft, container, asked, before)}
            container = replace(container, chosen_ports=chosen)
    return container


def require_free_ports(draft: Draft, container: Container) -> None:
    """Only containers that run hold their ports."""
    own = container.all_forwards()
    for position, (forward, _sources) in enumerate(own):
        for earlier, _earlier_sources in own[:position]:
            if forward.collides(earlier):
                raise _refusal(container, forward, f"its own forward {earlier}")
    if container.desired != RUNNING:
        return
    old = draft.old.containers.get(container.name)
    active = old.all_forwards() if old and old.desired == RUNNING and not observe.has_finished(old) else []
    for forward, sources in own:
        if (forward, sources) in active:
            continue
        for other in list(draft.new.containers.values()):
            rivals = [each for each, _each_sources in other.all_forwards() if each.collides(forward)]
            if not rivals or other.name == container.name or other.desired != RUNNING:
                continue
            of_stack = f" of the stack {other.stack}" if other.stack not in (None, container.stack) else ""
            if other.name in draft.start or not observe.has_finished(other):
                raise _refusal(container, forward, f"container {other.name} ({rivals[0]}){of_stack}")
            draft.new.containers[other.name] = replace(other, desired=STOPPED)
        _require_reachable(draft, container, forward, sources)
        if holder := sockets.holder(forward, _outgoing_pids(draft)):
            raise _refusal(container, forward, f"{holder} on the device")


def _outgoing_pids(draft: Draft) -> set[int]:
    """Of containers on the device's own network that this very change stops: their ports are about to be free."""
    staying = {container.id for container in draft.new.containers.values()}
    outgoing = (each for each in draft.old.containers.values() if each.spec.network == HOST and each.id not in staying)
    return {pid for container in outgoing for pid in cgroups.pids(cgroups.name(container.id))}
