"""Whether and when a container that has ended runs again."""

from __future__ import annotations

FIRST_PAUSE = 0.1
LONGEST_PAUSE = 60.0
STEADY_AFTER = 10.0  # a run this long starts the pauses afresh


def wanted(policy: str, retries: int | None, exit_code: int | None, restarts: int) -> bool:
    """An unknown exit code counts as a failure, and no `retries` as no limit."""
    if policy == "on-failure":
        return exit_code != 0 and (not retries or restarts < retries)
    return policy != "no"


def pause(previous: float, uptime: float) -> float:
    if not previous or uptime >= STEADY_AFTER:
        return FIRST_PAUSE
    return min(previous * 2, LONGEST_PAUSE)
