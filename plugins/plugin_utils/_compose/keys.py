"""Those keys of a service that become options of tcr_container with no look at the rest of the project."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, Callable

from ...module_utils._tcr.container.options.docker_options import ADVICE
from ...module_utils._tcr.container.options.parsers import values
from ...module_utils._tcr.host.errors import TcrError
from .reading import expect, fields, is_true, texts

Options = dict[str, Any]

_SAME = """
    cap_drop command cpu_period cpu_quota cpu_shares cpus device_cgroup_rules domainname entrypoint hostname init
    mac_address oom_score_adj pids_limit platform privileged read_only runtime shm_size stop_signal sysctls tty user
    userns_mode uts volume_driver working_dir
"""
RENAMED = {
    **{name: name for name in _SAME.split()},
    "cap_add": "capabilities",
    "cgroup": "cgroupns_mode",
    "cpuset": "cpuset_cpus",
    "dns": "dns_servers",
    "dns_opt": "dns_opts",
    "dns_search": "dns_search_domains",
    "external_links": "links",
    "group_add": "groups",
    "mem_limit": "memory",
    "mem_reservation": "memory_reservation",
    "memswap_limit": "memory_swap",
    "oom_kill_disable": "oom_killer",
    "stdin_open": "interactive",
}
# docs/compose.md says why each needs nothing.
MOOT = ("attach", "develop", "expose")
_MOOT_IN_DEPLOY = ("mode", "labels", "endpoint_mode", "rollback_config")
_REFUSED = {
    "deploy": "Give a mapping.",
    "blkio_config": ADVICE["blkio_weight"],
    "cgroup_parent": ADVICE["cgroup_parent"],
    "gpus": ADVICE["device_requests"],
    "isolation": "Remove it. `x-tcr` takes the `isolation` of tcr_container.",
    "mem_swappiness": "Remove it, and use `mem_limit`, `memswap_limit` or `mem_reservation`.",
    "post_start": "Make it a service that another waits for with `service_completed_successfully`, or use tcr_exec.",
    "pre_stop": "Have the service do it when it gets its `stop_signal`.",
    "use_api_socket": "Remove it: there is no Docker API here.",
}
_RESTARTS = {"none": "no", "any": "always", "on-failure": "on-failure"}


def refusal(key: str, known: list[str]) -> TcrError:
    import difflib

    guesses = [] if key in _REFUSED else difflib.get_close_matches(key, known, 1, 0.8)
    return TcrError(
        "it cannot be honoured", f"Did you mean {guesses[0]}?" if guesses else _REFUSED.get(key, "Remove it.")
    )


def _restart(value: object) -> Options:
    policy, _colon, retries = expect(value, str).partition(":")
    return {"restart_policy": "no" if policy in ("false", "none") else policy, "restart_retries": retries or None}


def _healthcheck(value: object) -> Options:
    given = fields(value, "test", "interval", "timeout", "retries", "start_period", "start_interval", "disable")
    return {"healthcheck": {"test": ["NONE"]} if is_true(given.pop("disable", None)) else given}


def _logging(value: object) -> Options:
    given = fields(value, "driver", "options")
    return {"log_driver": given.get("driver"), "log_options": given.get("options")}


def _ulimits(value: object) -> Options:
    def both(limit: object) -> list[str]:
        return texts(
            limit if isinstance(limit, str) else [fields(limit, "soft", "hard").get(each) for each in ("soft", "hard")]
        )

    return {"ulimits": [":".join([name, *both(limit)]) for name, limit in expect(value, dict).items()]}


def _extra_hosts(value: dict[str, Any]) -> Options:
    if several := [name for name, each in value.items() if len(texts(each)) != 1]:
        raise TcrError(f"{several[0]} can have only one address", "Remove the others.")
    return {"etc_hosts": {name: texts(each)[0].strip(" []") for name, each in value.items()}}


def _resources(value: object) -> Options:
    given = fields(value, "limits", "reservations")
    limits, reserved = fields(given.get("limits", {}), "cpus", "memory", "pids"), given.get("reservations", {})
    if "devices" in expect(reserved, dict):
        raise TcrError("reservations.devices cannot be honoured", ADVICE["device_requests"])
    return {
        **{"pids_limit" if key == "pids" else key: each for key, each in limits.items()},
        "memory_reservation": fields(reserved, "cpus", "memory").get("memory"),
    }


def _restart_policy(value: object) -> Options:
    given = fields(value, "condition", "max_attempts", "delay", "window")
    if (policy := _RESTARTS.get(expect(given.get("condition", "any"), str))) is None:
        raise TcrError(f"there is no condition {given['condition']}", f"Use {', '.join(_RESTARTS)}.")
    return {"restart_policy": policy, "restart_retries": given.get("max_attempts") if policy == "on-failure" else None}


def _update_config(value: object) -> Options:
    given = fields(value, "order", "monitor", "parallelism", "delay", "failure_action", "max_failure_ratio")
    if given.get("failure_action", "rollback") != "rollback":
        raise TcrError(f"failure_action: {given['failure_action']} cannot be honoured", "Use rollback, or remove it.")
    return {"update_order": given.get("order"), "min_uptime": values.duration(given.get("monitor", 0)) or None}


def of_deploy(key: str, value: object) -> Options:
    if key == "mode" and value not in ("replicated", "global"):
        raise TcrError(f"{value} cannot be honoured", "For a job, give the service `x-tcr: {state: completed}`.")
    if key in (*_MOOT_IN_DEPLOY, "replicas") or not value:
        return {}
    readers = {"resources": _resources, "restart_policy": _restart_policy, "update_config": _update_config}
    if key not in readers:
        raise TcrError("it cannot be honoured", "Remove it: the inventory says which devices run a project.")
    return readers[key](value)


def published(ports: list[str], is_host: bool, warn: Callable[[str], None]) -> Iterator[str]:
    """On the device's own network, Docker drops them."""
    for port in ports:
        outer, _colon, inner = port.partition("/")[0].rpartition(":")
        if not is_host:
            yield port
        elif outer.removeprefix(":") not in ("", inner):
            warn(f"with network_mode: host, {port} is not forwarded. It is reached on port {inner}.")


READERS: dict[str, Callable[[Any], Options]] = {
    "devices": lambda value: {"devices": list(value.values())},
    "extra_hosts": _extra_hosts,
    "healthcheck": _healthcheck,
    "logging": _logging,
    "restart": _restart,
    "stop_grace_period": lambda value: {"stop_timeout": math.ceil(values.duration(value))},
    "storage_opt": lambda value: {"disk_limit": fields(value, "size").get("size")},
    "tmpfs": lambda value: {"tmpfs": list(value.values())},
    "ulimits": _ulimits,
}
