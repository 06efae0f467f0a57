"""The firewall and DNS in the middle of a change, while a job runs, or an old and a new container are both up."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

from ...container.model import RUNNING, Container
from ...network.model import Endpoint
from .. import pending
from ..draft import Draft
from ..observe import Live
from ..state import State
from . import relays
from .networks import NetworkPlan


def _unpublished(container: Container) -> Container:
    return replace(container, desired=RUNNING, forwards={}, spec=replace(container.spec, ports=[]))


def _unlisted(container: Container) -> Container:
    """On its networks, and known by its id alone."""
    networks = [{**each, "aliases": []} for each in container.spec.networks]
    spec = replace(container.spec, aliases=[], hostname=None, networks=networks)
    return _unpublished(replace(container, name=container.id, spec=spec))


class Routing:
    """Each call looks at the kernel afresh, since what the plan saw of it is out of date by then."""

    def __init__(self, draft: Draft, early: Collection[Container], lingering: Collection[Container]) -> None:
        self._draft, self._early, self._lingering = draft, early, lingering
        self._is_early = False
        self._switched: set[str] = set()

    def _follow(self, state: State, strays: Sequence[Endpoint] = ()) -> None:
        for step in NetworkPlan(Draft(state, Live(), self._draft.context), strays).steps():
            step.run()

    def _interim(self) -> State:
        draft = self._draft
        state = (draft.old if self._is_early else draft.new).copy()
        state.networks.update({**draft.old.networks, **draft.new.networks})
        for new in self._early if self._is_early else draft.new.containers.values():
            if new.name in draft.beside:
                old = draft.old.containers[new.name]
                serving, other = (new, old) if new.name in self._switched else (old, new)
                state.containers.update({serving.name: serving, other.id: _unlisted(other)})
            elif self._is_early or new.name in draft.jobs:
                state.containers[new.name] = _unpublished(new)
        state.containers.update({each.id: _unlisted(each) for each in self._lingering if not self._is_early})
        return state

    def before_stopping(self) -> None:
        self._is_early = True
        self._follow(self._interim())

    def after_stopping(self) -> None:
        self._is_early = False
        self._follow(self._interim())

    def switch(self, names: Collection[str]) -> None:
        """Their ports and names go to the new containers."""
        if waiting := sorted(set(names) - self._switched):
            for name in waiting:
                pending.hand_over_from(self._draft.old.containers[name].id, relays.holders(self._draft, name))
            self._switched.update(waiting)
            self._follow(self._interim())

    def as_recorded(self, strays: Sequence[Endpoint] = ()) -> None:
        self._follow(self._draft.new, strays)
