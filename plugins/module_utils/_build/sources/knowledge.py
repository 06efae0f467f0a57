"""What a caller knows already, so that a registry is not asked for it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from ..._tcr.host.errors import TcrError
from ..identity import ImageIdentity


class Answers(Protocol):
    """A question is a list of JSON values."""

    def get(self, question: list[object], ask: Callable[[], bytes]) -> bytes:
        """What the same question got before, be it a TcrError. Only a new one is asked."""

    def check(self, question: list[object]) -> None:
        """Raise the failure that was recorded for the question, if any."""

    def record_failure(self, question: list[object], error: TcrError) -> None: ...


class _NoAnswers:
    def get(self, question: list[object], ask: Callable[[], bytes]) -> bytes:
        return ask()

    def check(self, question: list[object]) -> None:
        pass

    def record_failure(self, question: list[object], error: TcrError) -> None:
        pass


@dataclass(frozen=True)
class Knowledge:
    images: Sequence[ImageIdentity] = ()
    answers: Answers = field(default_factory=_NoAnswers)

    def image(self, digest: str) -> ImageIdentity | None:
        return next((image for image in self.images if image.digest == digest), None)
