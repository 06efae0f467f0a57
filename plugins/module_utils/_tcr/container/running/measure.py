"""A running container's descriptors and runtime state, for comparing with a baseline."""

from __future__ import annotations

import json
import time

from ...daemon import launch, protocol
from ...daemon.client import polling
from ...host import cgroups, crun
from ...host.errors import TcrError
from ..model import Container
from . import proof

_STEADY_FOR_BASELINE = 1.0
_STEADY_FOR_MATCH = 0.03
_PATIENCE = 10.0


def descriptors(container: Container) -> int:
    """Over all its processes but health checks, which come and go."""
    if not container.kit:
        return cgroups.descriptors(cgroups.name(container.id), launch.HEALTH_GROUP)
    answer = _ask_jail(container, {"do": "descriptors", "without": launch.HEALTH_GROUP})
    return int(answer) if answer.isascii() and answer.isdecimal() else 0


def _ask_jail(container: Container, request: dict[str, str]) -> str:
    """Empty if there is no answer. A guest may say anything, at any length, or nothing."""
    from ..vm import jail
    from . import execute, streams

    answer = streams.Capture()
    sinks: dict[str, streams.Sink] = {"stdout": answer, "stderr": len}
    try:
        code = execute.run_process(container, jail.relay(container, request), sinks, timeout=protocol.LONGEST_SILENCE)
    except OSError:  # the jail has gone
        return ""
    return answer.text()[:20] if code == 0 else ""


def _uptime(container: Container) -> float:
    return time.monotonic() - protocol.read_status(container.id)["started"]


def steady_descriptors(container: Container, may_vary: bool) -> tuple[int, float]:
    """The count once it has stopped moving, and how long after the start that was."""
    proof.await_ready([proof.Proof(container, started=True)])
    count, since = descriptors(container), _uptime(container)
    for _poll in polling(0 if may_vary else _PATIENCE):
        if (now := descriptors(container)) != count:
            count, since = now, _uptime(container)
        if may_vary or _uptime(container) - since >= _STEADY_FOR_BASELINE:
            return count, round(since, 3)
    raise TcrError("its count of open descriptors does not settle", "Set `waive: [descriptors]`.")


def descriptors_once_started(container: Container, expected: int | None, settled_after: float) -> int:
    """A slow start is waited for. A count that only passes through the expected one is not taken for it."""
    if expected is None:
        return descriptors(container)
    matched_at = None
    for _poll in polling(3 * settled_after + _PATIENCE / 2):
        count, uptime = descriptors(container), _uptime(container)
        matched_at = (matched_at or uptime) if count == expected else None
        if not count or (matched_at and uptime >= max(matched_at, settled_after) + _STEADY_FOR_MATCH):
            break
    return count


def runtime_state(container: Container) -> str:
    """As crun has it, and for a guest as QEMU has it; a container that tcrd had to restart is not simply running."""
    code, output = crun.call("state", container.id)
    found = "stopped" if code else json.loads(output)["status"]
    if container.kit and found == "running":
        found = _ask_jail(container, {"do": "state"}) or "silent"
    return "restarted" if protocol.read_status(container.id)["restarts"] else found
