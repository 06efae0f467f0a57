"""What registries have told this run of Ansible. All its hosts, tasks and plays get one answer, a failure included."""

from __future__ import annotations

from typing import Callable

from ..module_utils._tcr.host.errors import TcrError
from ._cache import Cache


class RunAnswers:
    def __init__(self, of_run: Cache) -> None:
        self._of_run = of_run

    def get(self, question: list[object], ask: Callable[[], bytes]) -> bytes:
        def outcome() -> dict[str, str]:
            try:
                return {"answer": ask().hex()}
            except TcrError as error:
                return _failure(error)

        return _answer_in(self._of_run.fact(question, outcome))

    def check(self, question: list[object]) -> None:
        if outcome := self._of_run.known_fact(question):
            _answer_in(outcome)

    def record_failure(self, question: list[object], error: TcrError) -> None:
        self._of_run.fact(question, lambda: _failure(error))


def _failure(error: TcrError) -> dict[str, str]:
    return {"problem": error.problem, "remedy": error.remedy}


def _answer_in(outcome: dict[str, str]) -> bytes:
    if "problem" in outcome:
        raise TcrError(outcome["problem"], outcome["remedy"])
    return bytes.fromhex(outcome["answer"])
