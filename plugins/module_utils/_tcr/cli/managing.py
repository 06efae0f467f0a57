"""The commands that change containers, stacks, images, networks and volumes that exist."""

from __future__ import annotations

import os
from argparse import Namespace
from functools import partial
from typing import Any, Callable

from ..container.model import Container
from ..container.options.request import Request
from ..container.running import execute
from ..container.storage import volumes
from ..engine import state
from ..engine.draft import Context
from ..engine.observe import Live
from ..engine.transaction import converge
from ..host import signals
from ..host.errors import TcrError
from ..host.explain import explained
from ..image import model
from ..operations import tcr_container, tcr_image, tcr_network
from . import output


def _each(names: list[str], act: Callable[[str], object]) -> int:
    """One failure does not keep the others from being done."""
    code = 0
    for name in names:
        try:
            act(name)
            output.say(name)
        except TcrError as error:
            output.complain([str(error)])
            code = 1
    return code


def _container(name: str) -> Container:
    return state.load().container(name)


def _bring(name: str, to_state: str, **options: Any) -> None:
    outcome = tcr_container.converge_container(Request(_container(name).name, to_state, **options), Context())
    output.complain(outcome.warnings)


def start(arguments: Namespace) -> int:
    return _each(arguments.containers, lambda name: _bring(name, "started"))


def stop(arguments: Namespace) -> int:
    return _each(arguments.containers, lambda name: _bring(name, "stopped", grace=arguments.time))


def restart(arguments: Namespace) -> int:
    return _each(
        arguments.containers, lambda name: _bring(name, "started", restart=True, rollback=False, grace=arguments.time)
    )


def kill(arguments: Namespace) -> int:
    """As in Docker, SIGKILL is a stop, which no restart policy undoes."""
    number = signals.number(arguments.signal)

    def send(name: str) -> None:
        container = _container(name)
        with explained(f"Container {container.name}"):
            pid = execute.running_pid(container)
        if number == signals.number("KILL"):
            _bring(name, "stopped", grace=0)
        else:
            os.kill(pid, number)

    return _each(arguments.containers, send)


def rm(arguments: Namespace) -> int:
    def remove(name: str) -> None:
        if f"containers/{name}" not in state.load().damaged:
            container = _container(name)
            if Live().container(container.id).is_up and not arguments.force:
                raise TcrError(f"Container {container.name} is running", "Stop it first, or use --force.")
            name = container.name
        request = Request(name, "absent", grace=0, keep_volumes=not arguments.volumes)
        output.complain(tcr_container.converge_container(request, Context()).warnings)

    return _each(arguments.containers, remove)


def load_image(arguments: Namespace) -> None:
    params = {"src": arguments.file, "name": arguments.name, "platform": arguments.platform, "state": "present"}
    loaded = tcr_image.run(params, Context())["image"]
    output.say(f"{loaded['name']}:{loaded['tag']} {loaded['id']}" if loaded["tag"] else loaded["id"])


def remove_images(arguments: Namespace) -> int:
    def remove(name: str) -> None:
        if model.find(state.load().images.values(), name) is None:
            raise TcrError(f"Image {name} does not exist", "`tcr image ls` lists those that do.")
        tcr_image.run({"name": name, "state": "absent", "force": arguments.force}, Context())

    return _each(arguments.names, remove)


def remove_networks(arguments: Namespace) -> int:
    def remove(name: str) -> None:
        if name not in state.load().networks:
            raise TcrError(f"Network {name} does not exist", "`tcr network ls` lists those that do.")
        tcr_network.run({"name": name, "state": "absent", "force": arguments.force}, Context())

    return _each(arguments.names, remove)


def remove_volumes(arguments: Namespace) -> int:
    from ..operations import tcr_volume

    def remove(name: str) -> None:
        if name not in volumes.names():
            raise TcrError(f"Volume {name} does not exist", "`tcr volume ls` lists those that do.")
        output.complain(
            tcr_volume.run({"name": name, "state": "absent", "force": arguments.force}, Context())["warnings"]
        )

    return _each(arguments.names, remove)


def roll_back(arguments: Namespace) -> None:
    from ..engine.edits import stacks as edit_stacks

    request = edit_stacks.Request(arguments.stack, "restored", version=arguments.version)
    with explained(f"Stack {request.name}"):
        outcome = converge(partial(edit_stacks.go_back, request=request, may_repeat=True), Context())
    output.complain(outcome.warnings)
    output.say(next(each.current["version"] for each in outcome.draft.new.all_stacks() if each.name == request.name))
