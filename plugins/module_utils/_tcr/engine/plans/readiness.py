"""The steps that check that a container has what it needs: its paths, image, network and adapters."""

from __future__ import annotations

import os
from collections.abc import Iterator
from functools import partial

from ...container.model import Container
from ...container.storage import sources
from ...daemon.client import polling
from ...host import devices, hung_mounts, lock, programs
from ...host.errors import NotYet, TcrError
from ..draft import Draft, Step

_TIME_TO_REAPPEAR = 30.0


class Readiness:
    def __init__(self, draft: Draft, to_prepare: list[Container]) -> None:
        self._draft, self._to_prepare = draft, to_prepare
        self._hung_paths: set[str] = set()

    def before_stopping(self) -> Iterator[Step]:
        yield Step("", self._find_hung_paths)
        yield Step("", self._learn_sources, is_optional=True)
        for container in self._to_prepare:
            yield Step("", partial(self._require_ready, container), container.name)

    def after_stopping(self, container: Container) -> Iterator[Step]:
        """One that was stopped may have taken its socket along. A task waits for that to come back."""
        patience = _TIME_TO_REAPPEAR if not self._draft.unattended or self._draft.context.going_back else 0
        if sources.of(container.spec):
            yield Step("", partial(self._require_sources, container, patience), container.name)

    def _find_hung_paths(self) -> None:
        paths = {path for container in self._to_prepare for path in sources.device_paths(container.spec)}
        self._hung_paths = hung_mounts.among(
            paths, hung_mounts.SHORT_PATIENCE if self._draft.unattended else hung_mounts.PATIENCE
        )

    def _learn_sources(self) -> None:
        """Of those that release 0.1.0 has made, so that their next boot waits too."""
        for container in self._draft.old.containers.values() if self._draft.context.runtime else ():
            paths = sources.of(container.spec)
            if paths and not sources.recall(container) and not hung_mounts.among(paths, hung_mounts.SHORT_PATIENCE):
                sources.remember(container)

    def _require_sources(self, container: Container, patience: float = 0) -> None:
        draft, recorded = self._draft, self._draft.old.containers
        known = sources.known(container.spec, [recorded.get(container.name), container], recorded.values())
        for _poll in polling(patience):
            if not (problems := sources.problems(container.spec, known, draft.request(container.name).recreate)):
                return
            lock.give_way_to_shutdown()
        raise problems[0]

    def _require_ready(self, container: Container) -> None:
        """What can be told while it, or the one before it, still runs."""
        wanted = self._draft.new
        hung_mounts.refuse(self._hung_paths & sources.device_paths(container.spec))
        self._require_sources(container)
        if not all(
            each in wanted.images and os.path.ismount(wanted.images[each].mount_point) for each in container.images
        ):
            raise TcrError(f"its image {container.image_name} is damaged or gone", "Run its tcr_image task again.")
        for kind, name in container.spec.joined().items():
            if kind not in wanted.owners(container):
                raise NotYet(f"it joins the {kind} namespace of {name}, which is gone", "Bring that container back.")
        for name in container.spec.network_names():
            if name not in wanted.networks:
                raise TcrError(
                    f"the record of its network {name} is damaged", "Run the task that made that network again."
                )
            programs.require("nft")
            if route := self._draft.live.clash(wanted.networks[name]):
                raise NotYet(
                    f"its network {name} overlaps {route}", "Give it another subnet with tcr_network and `force: true`."
                )
        if not self._draft.unattended:  # at boot, an adapter may be late, and the restart policy waits for it
            devices.resolve(container.spec.devices)
