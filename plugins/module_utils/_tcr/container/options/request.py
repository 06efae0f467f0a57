"""Reading a task's parameters into a frozen request, with every check that needs no look at the device."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Callable

from ...host import names
from ...host.errors import TcrError
from ...network.model import HOST, NONE
from . import profiles
from .parsers import values
from .parsers.by_name import PARSERS
from .parsers.env import env_file
from .spec import OPTIONS, SPELLINGS, START_FIRST, Spec

_PULL = {"missing": "missing", "always": "always", "never": "never", "true": "always", "false": "missing"}
_PULL |= {"yes": "always", "no": "missing", "newer": "always"}
HEALTHY_WAIT = 300.0
_JOB_WAIT = 3600.0


@dataclass(frozen=True)
class Request:
    name: str
    state: str
    image: str | None = None
    spec: Spec | None = None  # given exactly when `image` is
    keeps_spec: bool = False  # if the container exists, `spec` gives way to the one that it has
    kit: str | None = None
    pull: str = "missing"
    restart: bool = False
    recreate: bool = False
    rollback: bool = True
    min_uptime: float | None = None
    healthy_wait: float | None = HEALTHY_WAIT
    grace: float | None = None  # for a stop that this task makes, in place of the container's own stop_timeout
    keep_volumes: bool = True
    detach: bool = True
    cleanup: bool = False
    warnings: tuple[str, ...] = ()
    # For a release that is brought back:
    image_file: str | None = None  # its SHA-256, since the name may lead to another by now
    lineage: str | None = None


def _named(option: str, parser: Callable[[Any], Any], value: object) -> Any:
    try:
        return parser(value)
    except TcrError as error:
        raise error.about(option) from None
    except ValueError:  # from int() or open(), whose own words could repeat the value
        raise TcrError(f"{option}: it holds a number or a path that cannot be read", "Correct it.") from None


def _fold_networks(given: dict[str, Any]) -> None:
    """One network is spelt with `network`, `ip`, `mac_address` and `aliases` alone."""
    if isinstance(given.get("network"), list) and "networks" not in given:  # Podman's module takes a list
        given["networks"] = [{"name": name} for name in given.pop("network")]
    first, *others = given.pop("networks", None) or [{}]
    keys = {"name": "network", "ipv4_address": "ip", "mac_address": "mac_address"}
    keys |= {} if others else {"aliases": "aliases"}
    spellings = [(option, first[key]) for key, option in keys.items() if first.get(key) is not None]
    mode = given.pop("network_mode", None)
    if mode and not (first and mode in ("default", "bridge")):
        spellings.append(("network", mode))
    for option, value in spellings:
        if given.setdefault(option, value) != value:
            raise TcrError(f"{option} is given twice, as {given[option]} and as {value}", "Keep one of the two.")
    if others:
        given["networks"] = [
            {**first, "ipv4_address": given.get("ip"), "mac_address": given.get("mac_address")},
            *others,
        ]


def _not_in_a_vm(spec: Spec) -> list[str]:
    found = {name: getattr(spec, name) for name in ("devices", "device_cgroup_rules", "memory_swap", "tty")}
    found["network: host"] = spec.network == HOST
    found["several networks"] = spec.networks
    found["security_profile: maximum"] = spec.security_profile == "maximum"
    found["a mount with propagation"] = any({"slave", "rslave"} & set(mount["flags"]) for mount in spec.all_mounts())
    found["a disk other than ext4 or squashfs"] = {mount.get("filesystem") for mount in spec.mounts} - {
        None,
        "ext4",
        "squashfs",
    }
    return [what for what, present in found.items() if present]


def _cannot_run_twice(spec: Spec) -> list[str]:
    found = {
        "network: host": spec.network == HOST,
        "a static ip": any(each.ip for each in spec.attachments()),
        "a static mac_address": any(each.mac_address for each in spec.attachments()),
        "devices": spec.devices,
        "a writable disk in mounts": any(each["type"] == "disk" and "ro" not in each["flags"] for each in spec.mounts),
    }
    return [what for what, present in found.items() if present]


def _conflicts(spec: Spec) -> Iterator[tuple[str, str]]:
    if spec.isolation == "vm" and (impossible := _not_in_a_vm(spec)):
        yield f"isolation: vm cannot give {', '.join(impossible)}", "Remove that, or use isolation: container."
    if spec.update_order == START_FIRST and (exclusive := _cannot_run_twice(spec)):
        yield (
            f"update_order: start-first runs two containers at once, which cannot share {', '.join(exclusive)}",
            "Remove that, or use stop-first.",
        )
    if spec.network in (HOST, NONE):
        for option in ("ports", "ip", "mac_address", "aliases"):
            if getattr(spec, option):
                yield (
                    f"{option} cannot be used with network: {spec.network}",
                    f"Remove {option}, or use a bridge network.",
                )
    if spec.network == HOST and any(key.startswith("net.") for key in spec.sysctls):
        yield "sysctls: net.* would change the device itself with network: host", "Set it with ansible.posix.sysctl."
    if spec.memory_swap and not (spec.memory and (spec.memory_swap == -1 or spec.memory_swap >= spec.memory)):
        yield "memory_swap is memory and swap together", "Set `memory` too, to no more than `memory_swap`."
    if spec.restart_retries and spec.restart_policy != "on-failure":
        yield "restart_retries counts only with restart_policy: on-failure", "Remove it, or change the policy."
    if spec.auto_remove and spec.restart_policy != "no":
        yield "auto_remove and restart_policy contradict each other", "Remove one of them."
    if spec.handoff_init and (spec.init or spec.entrypoint):
        yield "handoff_init chooses PID 1, and so does init or entrypoint", "Remove one of them."
    if spec.log_driver == "none" and spec.log_options:
        yield "log_options has nothing to act on with log_driver: none", "Remove one of them."
    targets = [*(mount["target"] for mount in spec.all_mounts()), *spec.supplied_targets()]
    for target in sorted({target for target in targets if targets.count(target) > 1}):
        yield f"two mounts, files or secrets have the target {target}", "Remove one of them."


def _read_spec(params: dict[str, Any], warnings: list[str]) -> Spec:
    given = {key: value for key, value in params.items() if value is not None and value != ""}
    given |= {key: [] for key in ("command", "entrypoint") if params.get(key) == ""}
    _fold_networks(given)
    parsed = {
        name: _named(name, PARSERS[option.parser], given[name]) if option.parser else given[name]
        for name, option in OPTIONS.items()
        if name in given
    }
    if "env_file" in given:
        from_file = _named("env_file", partial(env_file, warnings=warnings), given["env_file"])
        parsed["env"] = dict(sorted({**from_file, **parsed.get("env", {})}.items()))
    spec = profiles.applied(Spec(**{name: value for name, value in parsed.items() if value is not None}), given)
    for problem, remedy in _conflicts(spec):
        raise TcrError(problem, remedy)
    values.require_executable([*(spec.entrypoint or ()), *(spec.command or ())], spec.env)
    _named("healthcheck", partial(values.require_executable, env={}), spec.healthcheck.get("test", []))
    return spec


def require_job(request: Request, spec: Spec) -> None:
    """`spec` may be the one that the container has already."""
    found = {
        f"restart_policy: {spec.restart_policy}": spec.restart_policy in ("always", "unless-stopped"),
        "auto_remove": spec.auto_remove,
        "ports": spec.ports,
        "update_order: start-first": spec.update_order == START_FIRST,
        "detach: false": not request.detach,
        "rollback: false": not request.rollback,
        "min_uptime": request.min_uptime,
    }
    if clashes := [what for what, present in found.items() if present]:
        raise TcrError(
            f"state: completed is for a job that ends and is remembered, and does not go with {', '.join(clashes)}",
            "Remove that.",
        )


def _read(name: str, params: dict[str, Any]) -> Request:
    given = {key: value for key, value in params.items() if value is not None}
    state = given.get("state", "started")
    image = None if state == "absent" else given.get("image")
    of_the_spec = [key for key in (*OPTIONS, *SPELLINGS) if key in given and key != "stop_timeout"]
    needs_image = [*of_the_spec, *{"pull"} & given.keys()]
    if not image and needs_image and state != "absent":
        raise TcrError(
            f"{', '.join(needs_image)} cannot be applied: without `image`, only the state changes",
            "Add `image` and the container's other options: the task is then its whole spec.",
        )
    pull = _PULL.get(str(given.get("pull", "missing")).lower())
    if pull is None:
        raise TcrError(f"pull: {given['pull']!r} is not understood", "Use missing, always or never.")
    for key in ("min_uptime", "healthy_wait_timeout", "stop_timeout"):
        _named(key, values.count, given.get(key, 0))
    warnings: list[str] = []
    request = Request(
        name=name,
        state=state,
        image=image,
        spec=_read_spec(params, warnings) if image else None,
        keeps_spec=not of_the_spec and bool(given.get("restart") or state == "stopped"),
        warnings=tuple(warnings),
        kit=given.get("vm", {}).get("kit"),
        pull=pull,
        healthy_wait=given.get("healthy_wait_timeout", _JOB_WAIT if state == "completed" else HEALTHY_WAIT) or None,
        grace=0 if given.get("force_kill") else given.get("stop_timeout"),
        **{
            key: given[key]
            for key in ("restart", "recreate", "rollback", "min_uptime", "keep_volumes", "detach", "cleanup")
            if key in given
        },
    )
    if request.cleanup and request.detach:
        raise TcrError("cleanup needs detach: false", "Use auto_remove for a container that runs in the background.")
    if request.restart and state not in ("started", "healthy", "completed"):
        raise TcrError(f"restart contradicts state: {state}", "Use state: started.")
    if request.spec and request.spec.isolation != "vm" and any(given.get("vm", {}).values()):
        raise TcrError("vm has no effect without `isolation: vm`", "Give both or neither.")
    if request.spec and request.spec.isolation == "vm" and not request.kit:
        raise TcrError("vm.kit is missing", "Name the file that the role build_host made for build_host_vm_kit.")
    if request.spec and request.spec.update_order == START_FIRST and not (request.rollback and request.detach):
        raise TcrError(
            f"update_order: start-first waits for the new container, and {'detach' if request.rollback else 'rollback'}"
            ": false does not",
            "Remove one of them.",
        )
    if request.spec and name in request.spec.depends_on:
        raise TcrError("depends_on names the container itself", "Remove it from the list.")
    return request


def read(params: dict[str, Any]) -> Request:
    name = names.checked("container", params["name"])
    try:
        return _read(name, params)
    except TcrError as error:
        raise error.about(f"Container {name}") from None
