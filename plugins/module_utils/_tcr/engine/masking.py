"""Keeping secrets out of what a result quotes. One container's file or output may hold another's secret."""

from __future__ import annotations

import binascii
from collections.abc import Iterator

from ..container.options.spec import Spec
from ..host.errors import TcrError
from ..host.hiding import without
from .state import State


def _secrets(spec: Spec) -> Iterator[str]:
    for name, text in spec.secrets.items():
        yield text
        if spec.secret_options.get(name, {}).get("base64"):
            yield binascii.a2b_base64(text.encode()).decode(errors="replace")


def masked(text: str, *states: State) -> str:
    specs = (each.spec for state in states for each in state.containers.values())
    return without(text, (secret for spec in specs for secret in _secrets(spec)))


def masked_error(error: TcrError, *states: State) -> TcrError:
    details = {key: masked(value, *states) if isinstance(value, str) else value for key, value in error.details.items()}
    return type(error)(masked(error.problem, *states), masked(error.remedy, *states), **details)
