"""The steps that bring containers in line. A task starts only those that it names, and mends the wiring of all."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

from ...container.model import RUNNING, Container
from ...container.running import bundle, connection, lifecycle, run_settings
from ...container.storage import layer, sources, volumes
from ...host.errors import TcrError
from ...network import firewall, links, namespaces
from ...network.model import HOST, NONE
from .. import observe, pending, surroundings
from ..draft import Draft, Step
from ..state import in_waves
from .readiness import Readiness
from .waits import Waits

if TYPE_CHECKING:
    from ...daemon.messages import Settings

_STUCK = "it does not die, even of SIGKILL: it is stuck in the kernel, as on a mount that hangs"


class ContainerPlan:
    def __init__(self, draft: Draft, rebuilt_networks: set[str]) -> None:
        self._draft = draft
        self._rebuilt_networks = rebuilt_networks
        self.to_start: list[Container] = []
        self._to_validate: list[Container] = []
        self._running_on: list[Container] = []
        self._to_stop: set[str] = set()  # ids, as are those to release
        self._to_release: set[str] = set()
        self._replaced: dict[str, list[str]] = {}  # by the name of a container that is restarted for them
        for _name, container in sorted(draft.new.containers.items()):
            self._decide(container)
        self._release_strays()
        self.to_prepare = self.to_start + self._to_validate
        self.interrupted = [
            container
            for container in draft.old.containers.values()
            if container.id in self._to_stop and draft.live.container(container.id).is_up
        ]
        self._readiness = Readiness(draft, self.to_prepare)
        self._waits = Waits(draft, self.to_start)

    def _decide(self, container: Container) -> None:
        draft = self._draft
        old = draft.old.containers.get(container.name)
        has_bundle = container.id in draft.live.bundles
        if container.desired != RUNNING:
            if has_bundle:
                self._release(container.id)
            elif not old or old.id != container.id:
                self._to_validate.append(container)
            return
        seen = draft.live.container(container.id)
        is_named = container.name in draft.start
        if seen.settings and (
            container.images & set(draft.incoming) or not self._is_wired_as_recorded(container, seen.settings)
        ):
            self._release(container.id)
        if is_named and has_bundle and layer.is_read_only(container) and layer.has_room(container):
            self._release(container.id)
        is_stale = container.id in self._to_release or container.name in draft.restart
        if seen.is_up and not is_stale and not (is_named and self._needs_a_new_start(container)):
            self._running_on.append(container)
        elif seen.is_up or is_named:
            self.to_start.append(container)
            if has_bundle or container.name in draft.restart:
                self._to_stop.add(container.id)

    def _needs_a_new_start(self, container: Container) -> bool:
        """With something gone, a restart would only take the service down."""
        draft, request = self._draft, self._draft.request(container.name)
        if draft.unattended:
            return False
        self._replaced[container.name], warnings = surroundings.changes(container, draft.live)
        draft.warnings += warnings
        # A task that would have failed with the first crash must not pass when it is run again.
        must_stay_up = request.rollback and (request.min_uptime or (container.stack and request.min_uptime is None))
        return bool(self._replaced[container.name] or (must_stay_up and draft.live.container(container.id).is_looping))

    def _is_wired_as_recorded(self, container: Container, settings: Settings) -> bool:
        if f"networks/{container.spec.network}" in self._draft.new.damaged:
            return True  # nobody knows; leave it running
        endpoint = self._draft.new.endpoint(container)
        is_displaced = endpoint and self._draft.unattended and self._draft.live.clash(endpoint.network)
        return settings["wiring"] == run_settings.wiring(endpoint) and not is_displaced

    def _release(self, container_id: str) -> None:
        self._to_stop.add(container_id)
        self._to_release.add(container_id)

    def _release_strays(self) -> None:
        draft = self._draft
        for container_id in draft.live.bundles - {container.id for container in draft.new.containers.values()}:
            settings = draft.live.container(container_id).settings
            if not settings or f"containers/{settings['name']}" not in draft.new.damaged:
                self._release(container_id)

    def _prepare(self, container: Container) -> None:
        wanted, before = self._draft.new, set(volumes.names())
        image, kit = wanted.images[container.image], wanted.images.get(container.kit or "")
        pending.made(folders=sources.absent_folders(container.spec))
        lost = sources.lost_folders(container.spec, sources.recall(self._draft.old.containers.get(container.name)))
        self._draft.warnings += [
            f"Container {container.name}: {each} had gone, and is made anew, empty." for each in lost
        ]
        try:
            bundle.prepare(container, image, wanted.endpoint(container), kit, self._draft.unattended)
        finally:
            pending.made(volumes=set(volumes.names()) - before)

    def prepare_new(self) -> Iterator[Step]:
        """In a task, before anything is stopped."""
        yield from self._readiness.before_stopping()
        yield from self._waits.before_stopping(self._running_on)
        for container in self.to_prepare:
            if container.id not in self._to_stop:
                yield Step("", partial(self._prepare, container), container.name)
        for container in self._to_validate:
            yield Step("", partial(bundle.release, container.id), container.name)

    def _await_stop(self, container_id: str, name: str) -> None:
        if lifecycle.await_stop(container_id):
            return
        if container_id not in self._to_release:
            raise TcrError(_STUCK, "See dmesg, or reboot the device.")
        self._draft.warnings.append(f"Container {name}: {_STUCK}. It will run nothing more.")

    def stop(self) -> Iterator[Step]:
        recorded = [each for each in self._draft.old.containers.values() if each.id in self._to_stop]
        unrecorded = [(each, each) for each in sorted(self._to_stop - {container.id for container in recorded})]
        waves = [[(each.id, each.name) for each in wave] for wave in in_waves(recorded)]
        for wave in [unrecorded, *reversed(waves)]:
            for container_id, name in wave:
                text = f"stop container {name}" if self._draft.live.container(container_id).is_up else ""
                text += f" for the new {', '.join(self._replaced[name])}" if self._replaced.get(name) else ""
                yield Step(text, partial(lifecycle.stop, container_id, self._draft.request(name).grace), name)
            for container_id, name in wave:
                yield Step("", partial(self._await_stop, container_id, name), name)
        for container_id, name in [pair for wave in (unrecorded, *waves) for pair in wave]:
            if container_id in self._to_release:
                yield Step(f"release container {name}", partial(bundle.release, container_id), name)

    def _mend_connection(self, container: Container, pid: int | None) -> Iterator[Step]:
        endpoint = self._draft.new.endpoint(container)
        if not connection.is_described(container.id):  # an earlier release has started it
            yield Step("", partial(connection.describe, container, endpoint), container.name)
        # Between two runs it has no link to mend: the next run gets a new one.
        is_cut_off = pid and not (namespaces.exists(container.id) and (endpoint is None or links.is_attached(endpoint)))
        if is_cut_off or container.spec.network in self._rebuilt_networks:
            connect = partial(connection.connect, container.id, pid)
            yield Step(f"connect container {container.name}", connect, container.name)

    def _mend(self, container: Container) -> Iterator[Step]:
        seen = self._draft.live.container(container.id)
        if container.spec.network == NONE or self._draft.new.endpoint(container):
            yield from self._mend_connection(container, seen.pid)
        tunables = run_settings.tunables(container).items()
        is_outdated = any(not seen.settings or seen.settings.get(key) != value for key, value in tunables)
        if is_outdated or observe.drifted_limits(container, seen):
            yield Step(f"retune container {container.name}", partial(lifecycle.retune, container), container.name)

    def _launch(self, container: Container) -> Iterator[Step]:
        name, endpoint = container.name, self._draft.new.endpoint(container)
        yield from self._readiness.after_stopping(container) if self._to_stop else ()
        if container.id in self._to_stop:
            yield Step("", partial(self._prepare, container), name)
        if endpoint:
            yield Step("", firewall.require_loaded, name)
        if container.spec.network != HOST:
            yield Step("", partial(connection.describe, container, endpoint), name)
            yield Step(f"connect container {name}", partial(connection.connect, container.id, afresh=True), name)
        yield Step("", partial(bundle.finish, container), name)
        yield Step(f"start container {name}", partial(self._start, container), name)

    def _start(self, container: Container) -> None:
        draft = self._draft
        keep_trying = draft.unattended and container.spec.restart_policy != "no"
        pending.keep_volumes_of(container)
        self._waits.begin_proof(container)
        draft.starters.get(container.name, partial(lifecycle.start, keep_trying=keep_trying))(container)

    def start(self) -> Iterator[Step]:
        for container in self._running_on:
            is_asked_for = container.name in self._draft.requests  # another's trouble is only a warning
            yield from (step._replace(is_optional=not is_asked_for) for step in self._mend(container))
        for wave in in_waves(self.to_start):
            for container in wave:
                yield from self._waits.before_starting(container)
                yield from self._launch(container)
            for container in wave:
                yield Step("", partial(lifecycle.await_start, container, self._draft.unattended), container.name)
        yield from self._waits.before_committing()
