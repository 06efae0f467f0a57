"""A project, as the arguments of tcr_stack and what goes with them."""

from __future__ import annotations

import json
import re
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from ...module_utils._arguments import LOGIN_IN_NAME, logins
from ...module_utils._tcr.container.options.parsers.sharing import SHAREABLE
from ...module_utils._tcr.host import names
from ...module_utils._tcr.host.errors import TcrError
from ...module_utils._tcr.image.reference import parse_reference
from . import builds, project, selection
from .keys import Options
from .networks import Networks
from .project import Project
from .reading import Key, Reading, expect
from .services import Service, Surroundings, require_no_conflict
from .storage import Storage

_PULLS = {"always": "always", "never": "never", "missing": "missing", "if_not_present": "missing", "build": "missing"}
_PERIODIC = r"daily|weekly|every_\w+|refresh"
_MOST_REPLICAS = 100


@dataclass
class Stack:
    containers: list[Options] = field(default_factory=list)
    networks: list[Options] = field(default_factory=list)
    builds: dict[str, Options] = field(default_factory=dict)  # by the image's name
    seeds: dict[str, str] = field(default_factory=dict)
    external_volumes: list[str] = field(default_factory=list)
    restarts: dict[str, list[str]] = field(default_factory=dict)
    services: list[str] = field(default_factory=list)


class _Translation:
    def __init__(self, reading: Reading, found: Project, task: dict[str, Any], scratch: str) -> None:
        self._reading, self._project, self._asked, self._scratch = reading, found.name, task, scratch
        model = project.load(reading, found)
        self._services, self._named = model["services"], task.get("services") or []
        profiles = task.get("profiles") or re.findall(r"[^,\s]+", found.variables.get("COMPOSE_PROFILES", ""))
        self._active = selection.enabled(reading, self._services, profiles, self._named)
        self._needs = {name: selection.needs(reading, self._services, self._active, name) for name in self._active}
        self._around = Surroundings(
            reading,
            Networks(reading, found.name, model["networks"]),
            Storage(reading, found.name, model, self._active),
            {name: self._container_names(name) for name in self._active},
        )
        self._stack = Stack()

    def _get(self, service: str, key: str) -> tuple[Key, Any]:
        """With the key as it was written, or else with the service's."""
        definition = self._services[service]
        own = next(each for each in self._services if each == service)
        missing = Key.at(key, getattr(own, "place", ""), "")
        return next(((each, value) for each, value in definition.items() if each == key), (missing, None))

    def _container_names(self, service: str) -> list[str]:
        (key, count), (name_key, name) = self._get(service, "scale"), self._get(service, "container_name")
        if isinstance((deploy := self._get(service, "deploy"))[1], dict) and deploy[1].get("replicas") is not None:
            key, count = deploy[0], deploy[1]["replicas"]
        with self._reading.about(name_key if count is None else key, f"service {service}"):
            if not re.fullmatch(r"[0-9]{1,3}", str(count or 1)) or int(count or 1) > _MOST_REPLICAS:
                raise TcrError(f"{count!r} is not a number of containers", f"Give 0 to {_MOST_REPLICAS}.")
            numbers = range(1, int(count or 1) + 1)
            if name and len(numbers) > 1:
                raise TcrError("several containers cannot have one container_name", "Remove that.")
            return [names.checked("container", name or f"{self._project}-{service}-{each}") for each in numbers]
        return []

    def _pull_policy(self, service: str) -> str | None:
        key, policy = self._get(service, "pull_policy")
        with self._reading.about(key, f"service {service}"):
            if policy and expect(policy, str) not in _PULLS and not re.fullmatch(_PERIODIC, policy):
                raise TcrError(f"there is no policy {policy}", f"Use {', '.join(_PULLS)}.")
            return policy or None
        return None

    def _image(self, service: str) -> Options:
        (key, image), (build_key, build) = self._get(service, "image"), self._get(service, "build")
        policy, asked = self._pull_policy(service), self._asked["pull"]
        pull = _PULLS.get(policy or "missing", "always") if asked == "policy" else asked
        name = image or f"{self._project}-{service}".lower()
        with self._reading.about(key, f"service {service}"):
            if not image and build is None:
                raise TcrError("it has neither image nor build", "Give one of the two.")
            if logins({"image": expect(name, str)}):
                raise TcrError(LOGIN_IN_NAME)
            prefers_pulling = image and policy not in (None, "build", "never") and self._asked["build"] != "always"
            if build is None or prefers_pulling or self._asked["build"] == "never":
                return {"image": name, "pull": pull if image else "never"}
            parse_reference(name)
            with self._reading.about(build_key, f"service {service}"):
                options = builds.options(self._reading, build, self._scratch)
                options["pull"] |= asked == "always"
                if self._stack.builds.setdefault(name, options) != options:
                    raise TcrError(f"another service builds {name} in another way", "Give each its own `image`.")
        return {"image": name}

    def _state(self, service: str, options: Options) -> Options:
        asked, is_meant = self._asked["state"], not self._named or service in self._named
        awaited = {
            need.service for needs in self._needs.values() for need in needs if need.condition == selection.COMPLETED
        }
        state = options.get("state") or ("completed" if service in awaited else "started")
        ends_for_good = options.get("restart_policy", "no") in ("no", "on-failure") and not options.get("ports")
        found = {
            "state": "stopped" if asked == "stopped" else state,
            "may_exit": state == "started" and ends_for_good,
            "restart": asked == "restarted" and is_meant and (state != "completed" or service in self._named),
            "recreate": self._asked["recreate"] == "always" and is_meant,
            "healthy_wait_timeout": self._asked.get("wait_timeout"),
            "auth_file": self._asked.get("auth_file"),
        }
        return {**{name: value for name, value in found.items() if value}, "tls_verify": self._asked.get("tls_verify")}

    def _add(self, service: str, options: Options) -> None:
        containers, needs = self._around.containers, self._needs[service]
        options = {"depends_on": [], **self._image(service), **options}
        options["depends_on"] = [*options["depends_on"], *(name for need in needs for name in containers[need.service])]
        if any(self._get(other, "ipc")[1] == selection.SERVICE + service for other in self._active):
            options.setdefault("ipc_mode", SHAREABLE)
        state = self._state(service, options)
        for name in containers[service]:
            self._stack.containers.append({**state, **options, "state": state["state"], "name": name})
            with self._reading.about(Key.at("", self._get(service, "")[0].place, ""), f"service {service}"):
                require_no_conflict(self._stack.containers[-1])
            if restarting := [each for need in needs if need.restart for each in containers[need.service]]:
                self._stack.restarts[name] = restarting

    def _share_built_images(self) -> None:
        """A service may name the image that another one builds."""
        built = {parse_reference(name): name for name in self._stack.builds}
        for container in self._stack.containers:
            with suppress(TcrError):
                if name := built.get(parse_reference(container["image"])):
                    container |= {"image": name, "pull": "missing"}

    def stack(self) -> Stack:
        if self._asked["state"] == "stopped" and self._named:
            chosen = self._named
        else:
            chosen = selection.with_needed(self._named or self._active, self._needs)
        for service in self._active:  # all of them, since the release has all their networks
            options = Service(service, self._services[service], self._around).options()
            if service in chosen:
                self._add(service, options)
        self._reading.require_no_problem()
        if not self._stack.containers:
            raise TcrError("it has no service to run", "Check `profiles`. To remove the stack, use `state: absent`.")
        self._share_built_images()
        self._stack.services = sorted(f"{self._project}-{service}" for service in chosen)
        storage = self._around.storage
        self._stack.networks = list(self._around.networks.made.values())
        self._stack.seeds, self._stack.external_volumes = storage.seeds, sorted(storage.external)
        return Stack(**json.loads(json.dumps(vars(self._stack))))  # Ansible takes no subclass of str


def of(reading: Reading, found: Project, task: dict[str, Any], scratch: str) -> Stack:
    """`task` has the options of tcr_compose, and `scratch` is a folder that lasts as long as the run."""
    return _Translation(reading, found, task, scratch).stack()
