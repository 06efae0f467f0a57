"""Keeping secrets out of what a result quotes. One container's file or output may hold another's secret."""

from __future__ import annotations

import binascii
from collections.abc import Iterable, Iterator
from typing import Any

from ..container.options.spec import Spec
from ..host.errors import TcrError
from ..host.hiding import confidential, without
from .state import State


def _secrets(spec: Spec) -> Iterator[str]:
    for name, text in spec.secrets.items():
        yield text
        if spec.secret_options.get(name, {}).get("base64"):
            yield binascii.a2b_base64(text.encode()).decode(errors="replace")


def _specs(states: Iterable[State]) -> list[Spec]:
    return [each.spec for state in states for each in state.containers.values()]


def masked(text: str, *states: State) -> str:
    return without(text, (secret for spec in _specs(states) for secret in _secrets(spec)))


def masked_unasked(text: str, *states: State) -> str:
    """What nobody has asked to see gets into reports and tickets, so passwords in `env` go too."""
    return without(text, (each for spec in _specs(states) for each in (*_secrets(spec), *confidential(spec.env))))


def masked_error(error: TcrError, *states: State) -> TcrError:
    def clean(value: Any) -> Any:
        return masked_unasked(value, *states) if isinstance(value, str) else value

    details = {key: clean(value) for key, value in error.details.items()}
    return type(error)(clean(error.problem), clean(error.remedy), **details)
