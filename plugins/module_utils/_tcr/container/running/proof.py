"""Watching containers until they have shown that they work. One that exits meanwhile fails the wait at once."""

from __future__ import annotations

import math
import time
from collections.abc import Collection
from typing import TYPE_CHECKING, BinaryIO, Callable

from ...daemon import health, protocol
from ...daemon.client import polling
from ...host import lock, processes
from ...host.errors import TcrError
from ...network import sockets
from ..model import Container
from ..oci import limits
from ..options.request import HEALTHY_WAIT
from . import lifecycle
from .activity import Activity

if TYPE_CHECKING:
    from ...daemon.messages import Status

_LONGEST_START = 31.0  # with its second of quiet
RETRY_TIME = 60.0
_LEAST_PATIENCE = 10.0  # with a start or a stop that is under way


def is_checked(container: Container) -> bool:
    settings = protocol.read_settings(container.id)
    return bool(settings and settings["health"])


class Proof:
    """Of one container. Unless this change `started` it, its earlier restarts do not count against it.

    It `must_listen` on a port of each set. One that `has_served` before may never have, and gets only time to.
    If one that it `needs` has failed too, the failure is that one's. It restarts with the `owners` of its namespaces.
    """

    def __init__(
        self,
        container: Container,
        *,
        healthy_wait: float | None = HEALTHY_WAIT,
        min_uptime: float | None = None,
        started: bool = False,
        may_retry: bool = False,
        may_finish: bool = False,
        by_health: bool = True,
        log_from: BinaryIO | None = None,
        must_listen: Collection[set[int]] = (),
        has_served: bool = False,
        needs: Collection[Proof] = (),
        owners: Collection[Proof] = (),
    ) -> None:
        self._needs, self._owners = needs, owners
        self._time_to_listen = min(_LONGEST_START, healthy_wait or math.inf) if has_served else math.inf
        self.container, self._log_from, self._must_listen = container, log_from, must_listen
        self._healthy_wait, self._min_uptime = healthy_wait, min_uptime
        self._retry_time = RETRY_TIME if may_retry else 0
        self._by_health = by_health and is_checked(container)
        self._may_finish = may_finish and not self._by_health and not must_listen
        self._began = time.monotonic()
        self.has_failed = False
        self._stalled_since: float | None = None
        self._restarts = 0 if started else protocol.read_status(container.id)["restarts"]
        self._activity: Activity | None = Activity(
            container.id, limits.cpus(container.spec)
        )  # None once it has been quiet

    def _report(self, problem: str, remedy: str) -> TcrError:
        log_from, self._log_from = self._log_from, None  # reading closes it
        return lifecycle.failure(self.container, problem, remedy, log_from).about(f"Container {self.container.name}")

    def _fate(self) -> Status:
        """Once it is no longer on its way down. If that is a failure, it is raised."""
        for _poll in polling(None):
            state = lifecycle.status(self.container.id)
            if self._running() or state["phase"] in (protocol.WAITING, protocol.STARTING):
                break
        return state

    def traced(self, error: TcrError) -> TcrError:
        """One that a crash takes along can be seen down first."""
        remedy = error.remedy
        for needed in self._needs:
            state = needed._fate()
            if (state["exit_code"] or needed in self._owners) and state.get("troubled", 0) > self._began:
                remedy += f"\nThe cause may be this. {needed._report(f'it {protocol.ending(state)}', '')}"
        return type(error)(error.problem, remedy, **error.details)

    def _failure(self, problem: str, remedy: str) -> TcrError:
        error = self.traced(self._report(problem, remedy))
        self.has_failed = True
        return error

    def _can_retry(self) -> bool:
        return time.monotonic() - self._began < self._retry_time

    def may_follow(self) -> bool:
        """Whether it may be down until the one whose namespaces it joins has had another try."""
        return any(
            (each._can_retry() and protocol.read_status(each.container.id)["exit_code"] != 0) or each.may_follow()
            for each in self._owners
        )

    def _has_finished(self, state: Status) -> bool:
        """Being stopped with an owner proves nothing."""
        return self._may_finish and state["exit_code"] == 0 and bool(state.get("ends") or self._min_uptime == 0)

    def _running(self) -> Status | None:
        """Its status; None while it is on its way up or down."""
        state = lifecycle.status(self.container.id)
        if self._has_finished(state):
            return state
        if self._by_health and state["health"] == health.UNHEALTHY:
            said = state.get("health_output") or "nothing"
            raise self._failure(f"it is unhealthy; its check said: {said}", "Mend the service or its healthcheck.")
        if state["restarts"] != self._restarts or state["phase"] in (protocol.WAITING, protocol.STOPPED):
            is_excused = self._can_retry() or (state.get("follows") and self.may_follow())
            if not is_excused or state["phase"] == protocol.STOPPED:
                is_its_own_end = state["exit_code"] == 0 and not state.get("follows")
                hint = " If it is meant to end, give it `state: completed`." if is_its_own_end else ""
                raise self._failure(f"it {protocol.ending(state)}", f"Mend the cause.{hint}")
            self._restarts, self._activity = (
                state["restarts"],
                Activity(self.container.id, limits.cpus(self.container.spec)),
            )
        if state["phase"] == protocol.RUNNING and processes.is_alive(state["process"]):
            self._stalled_since = None
            return state
        self._stalled_since = self._stalled_since or time.monotonic()
        patience = max(self._healthy_wait or math.inf, self._retry_time, _LEAST_PATIENCE)
        if time.monotonic() - self._stalled_since > patience:
            raise self._failure(f"it is stuck {state['phase']}", "See whether a mount of its hangs, and dmesg.")
        return None

    def _lack(self, state: Status) -> tuple[str, str] | None:
        """What it has not done yet, and the remedy if it never does."""
        remedy = "Mend the service, or raise healthy_wait_timeout."
        if self._by_health and state["health"] != health.HEALTHY:
            return "was not healthy", remedy
        if self._must_listen and time.monotonic() - state["started"] < self._time_to_listen:
            ports = sockets.listening_ports(processes.living_pid(state["process"]) or 0)
            if missing := next((choice for choice in self._must_listen if not choice & ports), None):
                return (
                    f"did not listen, as the old one does, on port {' or '.join(map(str, sorted(missing)))}",
                    f"{remedy} If that is meant, use stop-first for this one update.",
                )
        return None

    def _ready(self) -> Status | None:
        state, now = self._running(), time.monotonic()
        if not state or not (lack := self._lack(state)):
            return state
        if self._healthy_wait and now - max(self._began, state["started"]) > self._healthy_wait:
            problem, remedy = lack
            said = f"; its check said: {state.get('health_output') or 'nothing'}" if self._by_health else ""
            raise self._failure(f"it {problem} within {self._healthy_wait:g} s{said}", remedy)
        return None

    def is_ready(self) -> bool:
        """For its dependants: healthy or, with no health check, running."""
        return self._ready() is not None

    def is_complete(self) -> bool:
        """Ready, and up for `min_uptime`; with neither that nor a check, done with starting."""
        state = self._ready()
        if state is None:
            return False
        if self._has_finished(state):
            return True
        uptime = time.monotonic() - state["started"]
        if self._min_uptime is not None or self._by_health:
            return uptime >= (self._min_uptime or 0)
        if self._activity and (uptime >= _LONGEST_START or self._activity.has_been_quiet()):
            self._activity = None
        return self._activity is None

    def __str__(self) -> str:
        return f"container {self.container.name} to " + ("become healthy" if self._by_health else "stay up")


class Completion(Proof):
    """Of a job, which is ready once it has ended with 0. Its restart policy may try it again."""

    _has_ended = False

    def _failure(self, problem: str, remedy: str) -> TcrError:
        error = super()._failure(problem, remedy)
        error.details |= {
            "rc": protocol.read_status(self.container.id)["exit_code"],
            **lifecycle.output(self.container),
        }
        return error

    def is_ready(self) -> bool:
        if self._has_ended:  # its bundle may be gone
            return True
        state, waited = lifecycle.status(self.container.id), time.monotonic() - self._began
        has_no_limit = not self.container.spec.restart_retries
        if state["phase"] == protocol.STOPPED and state["exit_code"] == 0:
            self._has_ended = True
        elif state["phase"] == protocol.STOPPED or (
            state["phase"] == protocol.WAITING and has_no_limit and waited > RETRY_TIME
        ):
            raise self._failure(f"it {protocol.ending(state)}", "Mend the cause.")
        elif self._healthy_wait and waited > self._healthy_wait:
            raise self._failure(
                f"it did not end within {self._healthy_wait:g} s", "Mend the job, or raise healthy_wait_timeout."
            )
        return self._has_ended

    def is_complete(self) -> bool:
        return self.is_ready()

    def __str__(self) -> str:
        return f"job {self.container.name} to end"


def _await(awaited: Collection[Proof], is_met: Callable[[Proof], bool], watched: Collection[Proof]) -> None:
    noted = None
    for _poll in polling(None):
        for proof in watched:
            proof.is_complete()
        outstanding = [proof for proof in awaited if not is_met(proof)]
        if not outstanding:
            return
        if outstanding[0] is not noted:
            lock.note(f"waiting for {(noted := outstanding[0])}")


def await_ready(awaited: Collection[Proof], watched: Collection[Proof] = ()) -> None:
    """The failure of one that is only `watched` ends the wait too."""
    _await(awaited, lambda proof: proof.is_ready(), watched)


def await_complete(awaited: Collection[Proof], watched: Collection[Proof] = ()) -> None:
    """Until all are complete at one and the same look."""
    _await(awaited, lambda proof: proof.is_complete(), watched)
