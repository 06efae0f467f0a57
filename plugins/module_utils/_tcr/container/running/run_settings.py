"""The parts of tcrd's settings for a container that come straight from its record, and so can be compared with it."""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

from ...host import paths
from ...network.model import Endpoint
from ..model import Container
from ..options.parsers.logs import LOG_DEFAULTS
from ..options.spec import OPTIONS

if TYPE_CHECKING:
    from ...daemon.messages import Log, Owner, Tunables

_UNSEEN_BY_THE_PROCESS = ("labels", "aliases", "ports", "platform", "update_order")


def log(container: Container) -> Log | None:
    spec = container.spec
    if spec.log_driver == "none":
        return None
    folder = f"{paths.MEMORY_LOGS}/{container.id}" if spec.log_driver == "memory" else container.folder
    caps = {**LOG_DEFAULTS, **spec.log_options}
    return {"path": f"{folder}/log", "max_size": caps["max_size"], "max_file": caps["max_file"]}


def tunables(container: Container) -> Tunables:
    """What can change under a running process."""
    names = (name for name, option in OPTIONS.items() if option.in_place and name not in _UNSEEN_BY_THE_PROCESS)
    return cast("Tunables", {"unsettled": False, **{name: getattr(container.spec, name) for name in names}})


def wiring(endpoints: list[Endpoint]) -> list[object] | None:
    """What its /etc files and its links were made from."""
    return [part for each in endpoints for part in (each.ip, *each.network.wiring())] or None


def owners(joined: dict[str, Container]) -> dict[str, Owner]:
    return {kind: {"id": each.id, "name": each.name} for kind, each in joined.items()}
