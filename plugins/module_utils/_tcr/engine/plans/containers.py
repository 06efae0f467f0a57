"""The steps that bring containers in line. A task starts only those that it names, and mends the wiring of all."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Callable

from ...container.model import RUNNING, Container
from ...container.running import bundle, connection, lifecycle, run_settings
from ...container.storage import layer, mount_points, sources, volumes
from ...daemon.dns.wire import BRIEF_TTL
from ...host.errors import TcrError
from ...network import firewall, links, namespaces
from ...network.model import NONE
from .. import observe, pending, surroundings, watch_list
from ..draft import Draft, Step, described_only
from ..state import in_waves
from . import early, relays
from . import seeds as plan_seeds
from .readiness import Readiness
from .routing import Routing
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
        self._launched: list[Container] = []
        self._to_stop: set[str] = set()  # ids, as are those to release
        self._to_release: set[str] = set()
        self._replaced: dict[str, list[str]] = {}  # by the name of a container that is restarted for them
        self._stranded = relays.stranded(draft, rebuilt_networks)
        for wave in in_waves(draft.new.containers.values(), draft.new):
            for container in wave:
                self._decide(container)
        self._release_strays()
        self.to_prepare = self.to_start + self._to_validate
        self.interrupted = [
            container
            for container in draft.old.containers.values()
            if container.id in self._to_stop and draft.live.container(container.id).is_up
        ]
        self._retiring = self._find_retiring()
        is_stopping = any(each.id not in self._retiring for each in self.interrupted)
        lingering = early.lingering(draft, self.interrupted, rebuilt_networks)
        self._retiring |= {each.id: each.name for each in lingering}
        self._early = early.among(draft, self.to_start, self.interrupted, rebuilt_networks) if is_stopping else []
        self.routing = Routing(draft, self._early, lingering)
        self.is_staged = bool(draft.jobs or self._retiring)
        self._readiness = Readiness(draft, self.to_prepare)
        self._waits = Waits(draft, self.to_start, self.interrupted)

    def _decide(self, container: Container) -> None:
        draft = self._draft
        old = draft.old.containers.get(container.name)
        has_bundle = container.id in draft.live.bundles
        if container.name in draft.jobs:
            self.to_start.append(container)
            return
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
        is_stale = is_stale or container.name in self._stranded or self._loses_an_owner(container)
        if seen.is_up and not is_stale and not (is_named and self._needs_a_new_start(container)):
            self._running_on.append(container)
        elif seen.is_up or is_named:
            self.to_start.append(container)
            if has_bundle or container.name in draft.restart:
                self._to_stop.add(container.id)

    def _loses_an_owner(self, container: Container) -> bool:
        """The namespaces that it has joined go with that one's run."""
        owners, settings = self._draft.new.owners(container), self._draft.live.container(container.id).settings
        if not settings or not owners or any(each.desired != RUNNING for each in owners.values()):
            return False
        return settings.get("owners") != run_settings.owners(owners) or any(
            each in self.to_start for each in owners.values()
        )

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
        if any(f"networks/{name}" in self._draft.new.damaged for name in container.spec.network_names()):
            return True  # nobody knows; leave it running
        endpoints = self._draft.new.endpoints(container)
        is_displaced = self._draft.unattended and any(self._draft.live.clash(each.network) for each in endpoints)
        return settings["wiring"] == run_settings.wiring(endpoints) and not is_displaced

    def _release(self, container_id: str) -> None:
        self._to_stop.add(container_id)
        self._to_release.add(container_id)

    def _release_strays(self) -> None:
        draft = self._draft
        for container_id in draft.live.bundles - {container.id for container in draft.new.containers.values()}:
            settings = draft.live.container(container_id).settings
            if not settings or f"containers/{settings['name']}" not in draft.new.damaged:
                self._release(container_id)

    def _find_retiring(self) -> dict[str, str]:
        """By id, the names of those that are stopped only once their namesakes have their ports and names."""
        draft, serving = self._draft, {each.name for each in self._running_on}
        if not draft.unattended:
            return {draft.old.containers[name].id: name for name in draft.beside}
        strays = ((each, draft.live.container(each)) for each in self._to_release)
        return relays.undone(draft) | {
            container_id: seen.settings["name"]
            for container_id, seen in strays
            if seen.pid and seen.settings and seen.settings["name"] in serving
        }

    def _prepare(self, container: Container) -> None:
        wanted, before = self._draft.new, set(volumes.names())
        image, kit = wanted.images[container.image], wanted.images.get(container.kit or "")
        pending.made(folders=sources.absent_folders(container.spec))
        lost = sources.lost_folders(container.spec, sources.recall(self._draft.old.containers.get(container.name)))
        self._draft.warnings += [
            f"Container {container.name}: {each} had gone, and is made anew, empty." for each in lost
        ]
        try:
            owners = wanted.owners(container)
            endpoints = wanted.endpoints(owners.get("network", container))
            bundle.prepare(container, image, endpoints, kit, owners, self._draft.unattended)
        finally:
            pending.made(volumes=set(volumes.names()) - before)

    def prepare_new(self) -> Iterator[Step]:
        """In a task, before anything is stopped."""
        yield from self._readiness.before_stopping()
        yield from self._waits.before_stopping(self._running_on)
        yield Step("", self._draft.file_store.keep_what_was_sent)
        yield from plan_seeds.steps(self._draft)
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

    def _stop(self, ids: Collection[str], first: Callable[[str], Iterable[Step]] = lambda _id: ()) -> Iterator[Step]:
        recorded = [each for each in self._draft.old.containers.values() if each.id in ids]
        unrecorded = [(each, each) for each in sorted(set(ids) - {container.id for container in recorded})]
        waves = [[(each.id, each.name) for each in wave] for wave in in_waves(recorded, self._draft.old)]
        for wave in [unrecorded, *reversed(waves)]:
            for container_id, name in wave:
                text = f"stop container {name}" if self._draft.live.container(container_id).is_up else ""
                text += f" for the new {', '.join(self._replaced[name])}" if self._replaced.get(name) else ""
                yield from first(container_id)
                yield Step(text, partial(lifecycle.stop, container_id, self._draft.request(name).grace), name)
            for container_id, name in wave:
                yield Step("", partial(self._await_stop, container_id, name), name)
        for container_id, name in [pair for wave in (unrecorded, *waves) for pair in wave]:
            if container_id in self._to_release:
                yield Step(f"release container {name}", partial(bundle.release, container_id), name)

    def stop(self) -> Iterator[Step]:
        yield from self._stop(self._to_stop - self._retiring.keys())
        staying = {*self._retiring, *(each.id for each in self._draft.new.containers.values())}
        for old in (each for each in self._draft.old.containers.values() if each.id not in staying):
            yield Step("", partial(mount_points.give_up, old.folder), is_optional=True)
        yield Step("", partial(relays.remove_unwanted, self._draft, self._rebuilt_networks), is_optional=True)

    def _drain(self, container_id: str) -> None:
        name, state = self._retiring[container_id], self._draft.new
        if name not in state.containers:  # its dependants have gone before it
            lifecycle.drain(container_id, 0)
            return
        relays.leave_behind(self._draft, container_id, name)
        networks = state.containers[name].spec.network_names()
        has_neighbours = any(each.name != name for network in networks for each in state.members(network))
        lifecycle.drain(container_id, BRIEF_TTL + 1 if has_neighbours else 0)

    def retire(self) -> Iterator[Step]:
        if self._draft.unattended and self._retiring:
            strays = [endpoint for each in sorted(self._to_release) for endpoint in connection.endpoints_of(each)]
            yield Step("", partial(self.routing.as_recorded, strays), is_optional=True)
        yield Step("", partial(relays.follow, self._draft), is_optional=True)
        yield from self._stop(self._retiring, lambda each: [Step("", partial(self._drain, each), is_optional=True)])
        stacks = {each.stack for each in self._draft.old.containers.values() if each.name in self._retiring.values()}
        if clients := [each.id for each in self._running_on if each.stack in stacks]:
            yield Step("", partial(watch_list.excuse, clients), is_optional=True)
        yield Step("", partial(relays.remove_unwanted, self._draft, (), is_committed=True), is_optional=True)

    def _mend_connection(self, container: Container, pid: int | None) -> Iterator[Step]:
        endpoints = self._draft.new.endpoints(container)
        if not connection.is_described(container.id):  # an earlier release has started it
            yield Step("", partial(connection.describe, container, endpoints), container.name)
        # Between two runs it has no link to mend: the next run gets a new one.
        is_cut_off = pid and not (namespaces.exists(container.id) and all(map(links.is_attached, endpoints)))
        if is_cut_off or self._rebuilt_networks.intersection(container.spec.network_names()):
            connect = partial(connection.connect, container.id, pid)
            yield Step(f"connect container {container.name}", connect, container.name)

    def _mend(self, container: Container) -> Iterator[Step]:
        seen = self._draft.live.container(container.id)
        if container.spec.network == NONE or self._draft.new.endpoints(container):
            yield from self._mend_connection(container, seen.pid)
        tunables = run_settings.tunables(container).items()
        is_outdated = any(not seen.settings or seen.settings.get(key) != value for key, value in tunables)
        if is_outdated or observe.drifted_limits(container, seen):
            yield Step(f"retune container {container.name}", partial(lifecycle.retune, container), container.name)

    def _launch(self, container: Container) -> Iterator[Step]:
        name, endpoints = container.name, self._draft.new.endpoints(container)
        yield from self._readiness.after_stopping(container) if self._to_stop else ()
        if container.id in self._to_stop:
            yield Step("", partial(self._prepare, container), name)
        if endpoints:
            yield Step("", firewall.require_loaded, name)
        if "network" not in container.spec.namespace_modes():
            yield Step("", partial(connection.describe, container, endpoints), name)
            yield Step(f"connect container {name}", partial(connection.connect, container.id, afresh=True), name)
        yield Step("", partial(bundle.finish, container), name)
        yield Step(f"start container {name}", partial(self._start, container), name)

    def _start(self, container: Container) -> None:
        draft = self._draft
        keep_trying = draft.unattended and container.spec.restart_policy != "no"
        pending.keep_volumes_of(container)
        lifecycle.borrow_seccomp_filter(container, self._launched)
        self._launched.append(container)
        self._waits.begin_proof(container)
        draft.starters.get(container.name, partial(lifecycle.start, keep_trying=keep_trying))(container)

    def _conclude(self, names: Collection[str]) -> Iterator[Step]:
        """Jobs among them are put away, and start-first successors take over."""
        draft = self._draft
        jobs, beside = sorted(draft.jobs.intersection(names)), sorted(draft.beside.intersection(names))
        if jobs or beside:
            yield Step("", partial(self._waits.await_proofs, jobs + beside))
        for name in jobs:
            yield Step("", partial(bundle.release, draft.new.containers[name].id), name)
        if beside:
            yield Step("", partial(self.routing.switch, beside))

    def _start_in_order(self, containers: list[Container]) -> Iterator[Step]:
        draft = self._draft
        for wave in in_waves(containers, draft.new):
            for container in wave:
                yield from self._conclude(draft.new.dependencies(container))
                yield from self._waits.before_starting(container)
                yield from self._launch(container)
            for container in wave:
                yield from self._waits.after_starting(container)

    def start_early(self) -> Iterator[Step]:
        if self._early:
            yield Step("", partial(relays.remove_unwanted, self._draft, ()), is_optional=True)
            yield Step("", self.routing.before_stopping)
            yield from self._start_in_order(self._early)
            yield Step("", partial(self._waits.await_proofs, [each.name for each in self._early]))

    def start(self) -> Iterator[Step]:
        draft = self._draft
        for container in self._running_on:
            is_asked_for = container.name in draft.requests  # another's trouble is only a warning
            yield from (step._replace(is_optional=not is_asked_for) for step in self._mend(container))
        yield from self._start_in_order([each for each in self.to_start if each not in self._early])
        yield from self._waits.before_committing()
        yield from self._conclude(draft.jobs | draft.beside)
        for name in sorted(draft.beside):
            yield Step(f"move the ports and names of {name} to the new container", described_only)
