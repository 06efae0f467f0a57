"""Which services run: by their profiles, or by name, with those that they need."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import NamedTuple

from ...module_utils._tcr.host.errors import TcrError
from .forms import Definition
from .reading import Key, Reading, fields, is_true

COMPLETED = "service_completed_successfully"
_CONDITIONS = ("service_started", "service_healthy", COMPLETED)
SERVICE = "service:"


class Need(NamedTuple):
    service: str
    condition: str = _CONDITIONS[0]
    restart: bool = False
    is_required: bool = True


def _needs_in(key: Key, value: object) -> Iterator[Need]:
    if key == "depends_on" and isinstance(value, dict):
        for name, each in value.items():
            given = fields(each or {}, "condition", "restart", "required")
            if (condition := given.get("condition", _CONDITIONS[0])) not in _CONDITIONS:
                raise TcrError(f"there is no condition {condition}", f"Use {', '.join(_CONDITIONS)}.")
            yield Need(name, condition, is_true(given.get("restart")), is_true(given.get("required", "true")))
    elif key in ("links", "volumes_from") and isinstance(value, list):
        yield from (Need(each.partition(":")[0]) for each in value if not each.startswith("container:"))
    elif key in ("network_mode", "pid", "ipc") and isinstance(value, str) and value.startswith(SERVICE):
        yield Need(value.removeprefix(SERVICE))


def enabled(
    reading: Reading, services: dict[str, Definition], profiles: Collection[str], named: Collection[str]
) -> list[str]:
    """A service that is named turns its own profiles on."""
    if unknown := [name for name in named if name not in services]:
        raise TcrError(f"it has no service {', '.join(unknown)}", f"It has {', '.join(services)}.")
    listed = {name: set(each.get(Key("profiles")) or ()) for name, each in services.items()}
    reading.warnings += [
        f"No service has the profile {each}." for each in set(profiles).difference("*", *listed.values())
    ]
    active = set(profiles).union(*(listed[name] for name in named))
    return [name for name, own in listed.items() if not own or own & active or "*" in active]


def needs(reading: Reading, services: dict[str, Definition], active: Collection[str], name: str) -> list[Need]:
    found = []
    for key, value in services[name].items():
        with reading.about(key, f"service {name}"):
            for need in _needs_in(key, value):
                if need.service in active:
                    found.append(need)
                elif need.service not in services and need.is_required:
                    raise TcrError(f"there is no service {need.service}", "Correct its name.")
                elif need.is_required:
                    raise TcrError(f"{need.service} is in no active profile", "Add its profile to `profiles`.")
    return found


def with_needed(named: Collection[str], needs_of: dict[str, list[Need]]) -> list[str]:
    chosen = list(dict.fromkeys(named))
    for name in chosen:
        chosen += dict.fromkeys(need.service for need in needs_of[name] if need.service not in chosen)
    return chosen
