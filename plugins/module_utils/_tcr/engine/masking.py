"""Keeping secrets out of what a result quotes. One container's file or output may hold another's secret."""

from __future__ import annotations

from ..host.errors import TcrError
from ..host.hiding import without
from .state import State


def masked(text: str, *states: State) -> str:
    secrets = (value for state in states for each in state.containers.values() for value in each.spec.secrets.values())
    return without(text, secrets)


def masked_error(error: TcrError, *states: State) -> TcrError:
    details = {key: masked(value, *states) if isinstance(value, str) else value for key, value in error.details.items()}
    return type(error)(masked(error.problem, *states), masked(error.remedy, *states), **details)
