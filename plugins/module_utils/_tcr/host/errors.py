"""The one error that users are meant to see."""

from __future__ import annotations

ASSUMED = "Check mode takes it that an earlier task provides it."


class TcrError(Exception):
    """A failure that names the object and the cause, then the remedy. `details` join the task's result."""

    def __init__(self, problem: str, remedy: str = "", **details: object) -> None:
        sentence = problem if problem.endswith("?") else f"{problem.rstrip('.')}."
        super().__init__(f"{sentence} {remedy}".rstrip())
        self.problem = problem
        self.remedy = remedy
        self.details = details

    def about(self, subject: str) -> TcrError:
        """The same failure, with the object that it concerns in front."""
        return type(self)(f"{subject}: {self.problem}", self.remedy, **self.details)


class MissingFile(TcrError):
    """A file on the device that a request cannot be read without. In check mode, an earlier task may copy it."""


class NotYet(TcrError):
    """A container cannot start until something else is ready. With nobody there, it waits, and so do its dependants."""


class ShuttingDown(TcrError):
    """The change gives way to `tcr shutdown`, which clears up after it."""
