"""One service, as the options of tcr_container."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Callable

from ansible.module_utils.common.arg_spec import ArgumentSpecValidator

from ...module_utils._arguments import complaint, misshapen
from ...module_utils._tcr.container.options import compatibility, request, spec
from ...module_utils._tcr.container.options.parsers.by_name import PARSERS
from ...module_utils._tcr.host.errors import TcrError
from . import keys, variables
from .forms import Definition, EnvFile
from .keys import Options
from .merging import merged
from .networks import Networks
from .reading import Key, Reading, every, expect, path_in, texts
from .selection import SERVICE
from .storage import Storage

_ARGUMENTS: dict[str, Any] = {
    name: {**each, "required": False, "default": None} for name, each in spec.argument_spec().items()
}
# For the project as a whole.
_READ_ELSEWHERE = ("build", "container_name", "depends_on", "image", "profiles", "pull_policy", "scale")
_READ_BY_THE_DEVICE = ("files", "env_file", "ca_certificates")


@dataclass(frozen=True)
class Surroundings:
    reading: Reading
    networks: Networks
    storage: Storage
    containers: dict[str, list[str]]  # by service


def _without_nulls(value: Any) -> Any:
    """Which validation puts in for every suboption that was left out."""
    if isinstance(value, dict) and None in value.values():
        return {key: each for key, each in value.items() if each is not None}
    return list(map(_without_nulls, value)) if isinstance(value, list) else value


def _checked(options: Options) -> Options:
    """As the device will, so that a mistake is named with its file, and beside all others."""
    given = {name: value for name, value in options.items() if value is not None}
    arguments = {name: each for name, each in _ARGUMENTS.items() if given.keys() & {name, *each.get("aliases", ())}}
    if problem := misshapen(given, _ARGUMENTS):
        raise TcrError(problem)
    checked = ArgumentSpecValidator(arguments).validate(given)
    if checked.error_messages:
        raise TcrError(complaint(checked, given, _ARGUMENTS))
    valid = {name: checked.validated_parameters[name] for name in arguments}
    compatibility.require_moot(valid, has_spec=True)
    for name, value in valid.items():
        if name in spec.OPTIONS and name not in _READ_BY_THE_DEVICE and (parser := spec.OPTIONS[name].parser):
            try:
                PARSERS[parser](value)
            except ValueError:
                raise TcrError("it holds a number that cannot be read", "Correct it.") from None
    return {name: _without_nulls(value) for name, value in valid.items()}


def _labels(value: dict[str, Any]) -> Options:
    return {"labels": {name: each or "" for name, each in value.items()}}


def require_no_conflict(options: Options) -> None:
    """Between a container's keys."""
    given = {name: value for name, value in options.items() if name not in _READ_BY_THE_DEVICE}
    whole = request.spec_of(given)
    if options["state"] == "completed":
        request.require_job(request.Request(options["name"], "completed", min_uptime=options.get("min_uptime")), whole)


class Service:
    def __init__(self, name: str, definition: Definition, around: Surroundings) -> None:
        self._service, self._definition, self._around = name, definition, around
        self._reading = around.reading
        self._readers: dict[str, Callable[[Any], Options]] = {
            **keys.READERS,
            "env_file": lambda value: {"env": self._from_files(value, "environment")},
            "environment": lambda value: {"env": {name: each for name, each in value.items() if each is not None}},
            "ipc": lambda value: {"ipc_mode": self._mode(value)},
            "label_file": lambda value: {"labels": self._from_files(value, "labels")},
            **dict.fromkeys(("annotations", "labels"), _labels),
            "links": self._links,
            "network_mode": self._network_mode,
            "networks": self._networks,
            "pid": lambda value: {"pid_mode": self._mode(value)},
            "ports": self._ports,
            "secrets": around.storage.secrets,
            "volumes_from": self._volumes_from,
        }

    def _get(self, key: str) -> Any:
        return self._definition.get(Key(key))

    def _container(self, service: str) -> str:
        """What is wrong with the name has been said with the service's needs."""
        return next(iter(self._around.containers.get(service, ())), "unknown")

    def _mode(self, value: object) -> str:
        mode = expect(value, str)
        return spec.JOINED + self._container(mode.removeprefix(SERVICE)) if mode.startswith(SERVICE) else mode

    def _network_mode(self, value: object) -> Options:
        if self._get("networks"):
            raise TcrError("it does not go with `networks`", "Keep one of the two.")
        return {"network": self._mode(value)}

    def _networks(self, value: dict[str, Any]) -> Options:
        joined = [] if self._get("network_mode") else self._around.networks.of_service(self._service, value)
        is_a_mode = [each["name"] for each in joined] in (["host"], ["none"])
        return {"network": joined[0]["name"]} if is_a_mode else {"networks": joined or None}

    def _ports(self, value: list[str]) -> Options:
        def warn(text: str) -> None:
            self._reading.warnings.append(f"Service {self._service}: {text}")

        return {"ports": list(keys.published(value, self._get("network_mode") == "host", warn))}

    def _links(self, value: list[str]) -> Options:
        """On the project's networks, a service has its own name already."""
        pairs = (each.partition(":")[::2] for each in value)
        needed = [pair for pair in pairs if pair[1] not in ("", pair[0]) or self._get("network_mode") == "bridge"]
        return {"links": [f"{self._container(service)}:{alias or service}" for service, alias in needed]}

    def _volumes_from(self, value: list[str]) -> Options:
        def lender(text: str) -> str:
            service, colon, rest = text.partition(":")
            return rest if text.startswith(spec.JOINED) else self._container(service) + colon + rest

        return {"volumes_from": list(map(lender, value))}

    def _from_files(self, listed: list[EnvFile], stronger: str) -> dict[str, str]:
        own = self._get(stronger) or {}
        found: dict[str, str] = {}

        def add(file: EnvFile) -> None:
            known = {**found, **{name: text for name, text in own.items() if isinstance(text, str)}, **file.variables}
            found.update(variables.from_file(self._reading, file.path, known, file.is_raw))

        every(add, (each for each in listed if each.is_required or os.path.exists(each.path)))
        return {name: text for name, text in found.items() if name not in own}

    def _security_opt(self, text: str, folder: str) -> str:
        """Compose reads a seccomp profile where it runs itself."""
        found = re.fullmatch(r"seccomp[:=](?!unconfined$)(.+)", text)
        return f"seccomp={self._reading.text(path_in(folder, found[1]))}" if found else text

    def _options_of(self, key: Key, value: Any) -> Options:
        if key == "x-tcr":
            return expect(value, dict)
        if key.startswith("x-") or key in (*keys.MOOT, *_READ_ELSEWHERE):
            return {}
        if key == "security_opt":
            return {"security_opts": [self._security_opt(each, key.folder) for each in texts(value)]}
        if key in keys.RENAMED:
            return {keys.RENAMED[key]: value}
        if key not in self._readers:
            raise keys.refusal(key, [*keys.RENAMED, *self._readers, *_READ_ELSEWHERE, "volumes", "configs", "deploy"])
        return self._readers[key](value)

    def _parts(self) -> Iterator[tuple[Key, str, Callable[[], Options]]]:
        """Each is judged by itself. `deploy` and then `x-tcr` have the last word."""
        subject, storage = f"service {self._service}", self._around.storage
        for key, value in sorted(self._definition.items(), key=lambda item: (item[0] == "x-tcr", item[0] == "deploy")):
            if value is None or (value == "" and key not in ("command", "entrypoint")):
                continue
            if key in ("volumes", "configs"):
                reader: Callable[..., Options] = storage.mount if key == "volumes" else storage.config
                yield from ((key, subject, partial(reader, *entry)) for entry in value.items())
            elif key == "deploy" and isinstance(value, dict):
                parts = (entry for entry in value.items() if not entry[0].startswith("x-"))
                yield from ((entry[0], f"{subject}: deploy", partial(keys.of_deploy, *entry)) for entry in parts)
            else:
                yield key, subject, partial(self._options_of, key, value)
        if self._get("networks") is None:
            yield Key("networks"), subject, partial(self._networks, {})

    def options(self) -> Options:
        options: Options = {}
        for key, subject, read in self._parts():
            with self._reading.about(key, subject):
                options = merged(options, _checked(read()))
        return options
