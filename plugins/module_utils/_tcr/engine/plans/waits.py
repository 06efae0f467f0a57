"""The steps that wait: for dependencies before a start, and for what was started before the commit."""

from __future__ import annotations

import time
from collections.abc import Collection, Iterator
from functools import partial

from ...container.model import Container
from ...container.options.request import HEALTHY_WAIT
from ...container.running import lifecycle, proof, run_settings
from ...container.running.proof import Completion, Proof
from ...daemon import health, log_reader, protocol
from ...daemon.client import polling
from ...host import lock, processes
from ...host.errors import NotYet, TcrError
from ...host.explain import explained
from ...network import sockets
from ..draft import Draft, Step
from ..state import State


def may_retry(container: Container, started: list[Container], state: State) -> bool:
    """With no health check, nobody can tell when a dependency is ready, and its dependants find out by failing."""
    needed = (each for each in started if each.name in state.dependencies(container) and not each.completed)
    return container.spec.restart_policy != "no" and not all(map(proof.is_checked, needed))


def may_finish(container: Container, min_uptime: float | None, may_exit: bool, was_up: bool) -> bool:
    """Having been up marks a service, unless its restart policy is what keeps it so."""
    return min_uptime == 0 or (may_exit and (container.spec.always_restarts() or not was_up))


def owners_among(proofs: dict[str, Proof], container: Container, state: State) -> list[Proof]:
    return [proofs[each.name] for each in state.owners(container).values() if each.name in proofs]


def _tcp_ports(container: Container) -> dict[tuple[str, int], int]:
    """Its own, by where they are published."""
    return {
        (forward.host_ip, forward.host_port + offset): forward.container_port + offset
        for forward, _sources in container.all_forwards()
        for offset in range(forward.width if forward.protocol == "tcp" else 0)
    }


def _is_starting(container: Container) -> bool:
    """One that has crashed or is unhealthy is not: at boot, its dependants start all the same."""
    state = lifecycle.status(container.id)
    is_early = state["phase"] == protocol.STARTING or (state["phase"], state["health"]) == (
        protocol.RUNNING,
        health.STARTING,
    )
    return is_early and not state["restarts"] and time.monotonic() - state["started"] < HEALTHY_WAIT


class Waits:
    """A task waits, and fails with what it waits for. Boot does not wait: it leaves a dependant for later."""

    def __init__(self, draft: Draft, to_start: list[Container], interrupted: list[Container]) -> None:
        self._draft, self._to_start = draft, to_start
        self._interrupted = {each.name for each in interrupted}

    def _on_probation(self) -> list[Proof]:
        """One that a change to its network, image or owner has restarted is proved too, unless it was crashing."""
        draft = self._draft
        return [
            each
            for name, each in draft.proofs.items()
            if name in draft.on_probation
            or (name not in draft.start and not draft.live.container(each.container.id).is_crashing)
        ]

    def _ports_to_take_over(self, new: Container) -> list[set[int]]:
        """A server that sleeps before it listens looks as quiet as one that is ready."""
        old = self._draft.old.containers.get(new.name)
        pid = old and new.name in self._draft.beside and self._draft.live.container(old.id).pid
        if not old or not pid or old.kit or new.kit or not (open_now := sockets.listening_ports(pid)):
            return []
        served = {host for host, inner in _tcp_ports(old).items() if inner in open_now}
        published = sorted({inner for host, inner in _tcp_ports(new).items() if host in served})
        return [{port} for port in published] or ([] if proof.is_checked(new) else [open_now])

    def begin_proof(self, container: Container) -> None:
        draft, request = self._draft, self._draft.request(container.name)
        was_up = container.name in self._interrupted
        owners = owners_among(draft.proofs, container, draft.new)
        services = (name for name in draft.new.dependencies(container) if name not in draft.jobs)
        needs = list(dict.fromkeys([*owners, *(draft.proofs[name] for name in services if name in draft.proofs)]))
        if not draft.unattended:
            draft.proofs[container.name] = (Completion if container.name in draft.jobs else Proof)(
                container,
                healthy_wait=request.healthy_wait,
                min_uptime=request.min_uptime,
                started=True,
                log_from=log_reader.end_of(run_settings.log(container)),
                may_finish=may_finish(container, request.min_uptime, request.may_exit, was_up),
                may_retry=may_retry(container, self._to_start, draft.new),
                must_listen=self._ports_to_take_over(container),
                has_served=request.is_restored,
                needs=needs,
                owners=owners,
            )

    def await_proofs(self, names: Collection[str]) -> None:
        proofs = self._draft.proofs
        proof.await_complete([proofs[name] for name in names if name in proofs], self._on_probation())

    def before_stopping(self, running_on: list[Container]) -> Iterator[Step]:
        draft = self._draft

        def readiness(needed: Container, user: Container) -> Proof:
            own, patient = draft.request(needed.name), draft.requests.get(needed.name, draft.request(user.name))
            may_end = may_finish(needed, own.min_uptime, own.may_exit, was_up=True)
            return Proof(needed, healthy_wait=patient.healthy_wait, may_finish=may_end)

        def await_them() -> None:
            awaited = {
                each.name: readiness(each, user)
                for user in self._to_start
                for each in running_on
                if user.name in draft.start and each.name in draft.new.dependencies(user)
            }
            proof.await_ready(awaited.values())

        if not draft.unattended:
            yield Step("", await_them)

    def before_starting(self, container: Container) -> Iterator[Step]:
        proofs, needed = self._draft.proofs, self._draft.new.dependencies(container)

        def await_them() -> None:
            if container.name in self._draft.jobs:  # it gets one try, so its dependencies must be done with starting
                self.await_proofs(needed)
            proof.await_ready([proofs[name] for name in needed if name in proofs], self._on_probation())

        if container.spec.depends_on and self._draft.unattended:
            yield Step("", partial(self._require_dependencies, container), container.name)
        elif container.spec.depends_on:
            yield Step("", await_them)

    def _require_dependencies(self, container: Container) -> None:
        draft = self._draft
        for needed in filter(None, map(draft.new.containers.get, draft.new.dependencies(container))):
            lock.note(f"waiting for container {needed.name} to start")
            is_late = isinstance(draft.failed.get(needed.name), NotYet)
            if is_late or all(_is_starting(needed) for _poll in polling(None if draft.context.going_back else 0)):
                draft.awaited.add(needed.id)
                raise NotYet(f"it waits for {needed.name}", f"It starts once {needed.name} is ready.")

    def after_starting(self, container: Container) -> Iterator[Step]:
        def await_it() -> None:
            own = self._draft.proofs[container.name]
            try:
                with explained(f"Container {container.name}"):
                    lifecycle.await_start(container, may_follow=own.may_follow())
            except TcrError as error:
                raise own.traced(error) from error

        if self._draft.unattended:
            yield Step("", partial(lifecycle.await_start, container, briefly=True), container.name)
        else:
            yield Step("", await_it)

    def before_committing(self) -> Iterator[Step]:
        if self._to_start and not self._draft.unattended and not self._draft.commit_first:
            yield Step("", lambda: proof.await_complete(self._on_probation()))
            services = (each for each in self._to_start if each.name not in self._draft.jobs)
            yield from (Step("", partial(self._require_no_crash, each), each.name) for each in services)

    def _require_no_crash(self, container: Container) -> None:
        """A first start is not waited for, and may be a job. But one that has failed for good is no success."""
        if container.spec.restart_policy != "no" or container.name in self._draft.starters:
            return
        for _poll in polling(None):
            state = lifecycle.status(container.id)
            if processes.is_alive(state["process"]) or state["exit_code"] == 0:
                return
            if state["exit_code"] or state["phase"] == protocol.STOPPED:
                raise lifecycle.failure(container, f"it {protocol.ending(state)}", "Mend the cause.")
