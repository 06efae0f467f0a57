"""Reading a task's parameters into a frozen request, with every check that needs no look at the device."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Callable

from ...host import names
from ...host.errors import TcrError
from . import compatibility, profiles
from .conflicts import conflicts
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
    may_exit: bool = False
    healthy_wait: float | None = HEALTHY_WAIT
    grace: float | None = None  # for a stop that this task makes, in place of the container's own stop_timeout
    keep_volumes: bool = True
    detach: bool = True
    cleanup: bool = False
    warnings: tuple[str, ...] = ()
    # For a release that is brought back:
    image_file: str | None = None  # its SHA-256, since the name may lead to another by now
    lineage: str | None = None
    chosen_ports: dict[str, int] | None = None

    @property
    def is_restored(self) -> bool:
        return self.image_file is not None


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
    if links := [link for each in (first, *others) for link in each.get("links") or ()]:
        given["links"] = [*given.get("links", ()), *links]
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


def spec_of(params: dict[str, Any], env_beneath: dict[str, str] | None = None) -> Spec:
    given = {key: value for key, value in params.items() if value is not None and value != ""}
    given |= {key: [] for key in ("command", "entrypoint") if params.get(key) == ""}
    _fold_networks(given)
    parsed = {
        name: _named(name, PARSERS[option.parser], given[name]) if option.parser else given[name]
        for name, option in OPTIONS.items()
        if name in given
    }
    if env_beneath:
        parsed["env"] = dict(sorted({**env_beneath, **parsed.get("env", {})}.items()))
    spec = profiles.applied(Spec(**{name: value for name, value in parsed.items() if value is not None}), given)
    spec = replace(spec, depends_on=sorted({*spec.depends_on, *spec.links.values(), *spec.joined().values()}))
    for problem, remedy in conflicts(spec):
        raise TcrError(problem, remedy)
    values.require_executable([*(spec.entrypoint or ()), *(spec.command or ())], spec.env)
    _named("healthcheck", partial(values.require_executable, env={}), spec.healthcheck.get("test", []))
    return spec


def _on_this_device(given: dict[str, Any], warnings: list[str]) -> Spec:
    compatibility.require_no_labelling(given)
    has_file = given.get("env_file", "") != ""
    from_file = _named("env_file", partial(env_file, warnings=warnings), given["env_file"]) if has_file else None
    return compatibility.without_dockers_socket(spec_of(given, from_file), given["name"], warnings)


def require_job(request: Request, spec: Spec) -> None:
    """`spec` may be the one that the container has already."""
    found = {
        f"restart_policy: {spec.restart_policy}": spec.always_restarts(),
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
    compatibility.require_moot(given, has_spec=bool(image))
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
        spec=_on_this_device(given, warnings) if image else None,
        keeps_spec=not of_the_spec and bool(given.get("restart") or state == "stopped"),
        warnings=tuple(warnings),
        kit=given.get("vm", {}).get("kit"),
        pull=pull,
        healthy_wait=given.get("healthy_wait_timeout", _JOB_WAIT if state == "completed" else HEALTHY_WAIT) or None,
        grace=0 if given.get("force_kill") else given.get("stop_timeout"),
        **{
            key: given[key]
            for key in (
                "restart",
                "recreate",
                "rollback",
                "min_uptime",
                "may_exit",
                "keep_volumes",
                "detach",
                "cleanup",
            )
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
        raise TcrError("depends_on, links or a namespace's mode names the container itself", "Name another one.")
    return request


def read(params: dict[str, Any]) -> Request:
    name = names.checked("container", params["name"])
    try:
        return _read(name, params)
    except TcrError as error:
        raise error.about(f"Container {name}") from None
