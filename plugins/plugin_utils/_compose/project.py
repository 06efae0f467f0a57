"""Finding a project's files and its name, and making one model of them, with `extends` and `include`."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ...module_utils._tcr.host.errors import TcrError
from . import documents, variables
from .forms import Definition, Forms
from .merging import merged, settled
from .reading import DEEPEST, Reading, expect, fields, path_in, texts
from .variables import Variables

_MAIN = ("compose.yaml", "compose.yml", "docker-compose.yml", "docker-compose.yaml")
_OVERRIDES = tuple(f"{stem}.override.{ending}" for stem in ("compose", "docker-compose") for ending in ("yml", "yaml"))
_SECTIONS = ("services", "networks", "volumes", "configs", "secrets")

Model = dict[str, dict[str, Definition]]  # by section and name


@dataclass(frozen=True)
class Project:
    name: str
    variables: Variables
    documents: list[Definition]  # not yet interpolated


def _with_env_files(reading: Reading, folder: str, named: Sequence[str], outer: Variables) -> Variables:
    found: dict[str, str] = {}
    for path in named or filter(os.path.isfile, [f"{folder}/.env"]):
        found |= variables.from_file(reading, path, {**found, **outer})
    return {**found, **outer}


def _discovered(reading: Reading) -> list[str]:
    main, overrides = (
        [name for name in names if os.path.isfile(f"{reading.folder}/{name}")] for names in (_MAIN, _OVERRIDES)
    )
    if not main:
        raise TcrError(f"{reading.folder} has no {' or '.join(_MAIN)}", "Correct `project_src`, or give `files`.")
    reading.warnings += [f"{found[0]} is read, and {name} is not." for found in (main, overrides) for name in found[1:]]
    return main[:1] + overrides[:1]


def find(reading: Reading, options: dict[str, Any], outer: Variables) -> Project:
    """`options` are those of tcr_compose."""
    folder = reading.folder
    env_files = [path_in(folder, each) for each in options.get("env_files") or ()]
    definition = options.get("definition")
    known = outer if definition is not None and not env_files else _with_env_files(reading, folder, env_files, outer)
    if definition is None:
        listed = filter(None, known.get("COMPOSE_FILE", "").split(known.get("COMPOSE_PATH_SEPARATOR") or ":"))
        names = options.get("files") or list(listed) or _discovered(reading)
        found = [each for name in names for each in documents.read(reading, path_in(folder, name), folder)]
    else:
        found = [documents.from_task(definition, folder)]
    name = options.get("project_name") or known.get("COMPOSE_PROJECT_NAME")
    if name and not re.fullmatch(r"[a-z0-9][a-z0-9_-]*", name):
        raise TcrError(f"{name!r} is not a project's name", "Use lower-case letters, digits, '-' and '_'.")
    if not name:
        own = next((each["name"] for each in reversed(found) if isinstance(each.get("name"), str)), "")
        spelt = variables.substituted(reading, own, known, "name") or (
            os.path.basename(folder) if definition is None else ""
        )
        name = re.sub(r"[^a-z0-9_-]", "", spelt.lower()).lstrip("_-")
    if not name:
        raise TcrError("it has no name", "Give `project_name`.")
    return Project(name, {**known, "COMPOSE_PROJECT_NAME": name}, found)


class _File:
    """`chain` has the files that include it."""

    def __init__(
        self, reading: Reading, document: Definition, folder: str, known: Variables, chain: Sequence[str]
    ) -> None:
        self._reading, self._folder, self._known, self._chain = reading, folder, known, chain
        self._document = variables.interpolated(reading, document, known)
        self._forms = Forms(reading, folder, known)

    def _other(self, path: str) -> _File:
        """That `extends` names."""
        folder = os.path.dirname(path)
        whole: Definition = {}
        for document in documents.read(self._reading, path, folder):
            whole = merged(whole, document)
        return _File(self._reading, whole, folder, self._known, (*self._chain, path))

    def _service(self, name: str, extending: Sequence[tuple[str, str]] = ()) -> Definition:
        services, place = expect(self._document.get("services") or {}, dict), ("".join(self._chain[-1:]), name)
        if name not in services:
            raise TcrError(f"there is no service {name} to extend", "Correct `service`, or `file`.")
        if place in extending or len(extending) > DEEPEST:
            raise TcrError(f"{name} extends itself, by way of others", "Break the circle.")
        own = self._forms.service(name, expect(services[name] or {}, dict))
        self._reading.spend(len(str(services[name])))
        key = next((each for each in own if each == "extends"), None)
        if key is None or (base := own.pop(key)) is None:
            return own
        with self._reading.about(key, f"service {name}"):
            given = {"service": base} if isinstance(base, str) else fields(base, "service", "file")
            home = self._other(path_in(self._folder, given["file"])) if "file" in given else self
            return merged(settled(home._service(expect(given.get("service"), str), (*extending, place))), own)
        return own

    def _included(self, entry: object) -> Model:
        given = {"path": entry} if isinstance(entry, str) else fields(entry, "path", "project_directory", "env_file")
        paths, env_files = (
            [path_in(self._folder, each) for each in texts(given.get(key, []))] for key in ("path", "env_file")
        )
        if not paths:
            raise TcrError("an entry names no file", "Give its `path`.")
        if (real := os.path.realpath(paths[0])) in self._chain or len(self._chain) > DEEPEST:
            raise TcrError(f"{self._reading.shown(paths[0])} includes itself", "Break the circle.")
        folder = path_in(self._folder, given.get("project_directory", os.path.dirname(paths[0])))
        found = [each for path in paths for each in documents.read(self._reading, path, folder)]
        known = _with_env_files(self._reading, folder, env_files, self._known)
        return _model(self._reading, found, folder, known, (*self._chain, real))

    def _include(self, model: Model, entry: object) -> None:
        for section, definitions in self._included(entry).items():
            for name, definition in definitions.items():
                if model[section].setdefault(name, definition) != definition:
                    raise TcrError(f"{section}: {name} is in an included file too", "Change it in an override file.")

    def model(self) -> Model:
        model: Model = {section: {} for section in _SECTIONS}
        for key, value in sorted(self._document.items(), key=lambda item: item[0] == "include"):
            with self._reading.about(key):
                if key not in (*_SECTIONS, "include", "name", "version"):
                    raise TcrError("it cannot be honoured at the top of a file", "Services go below `services:`.")
                for entry in expect(value or [], list) if key == "include" else ():
                    self._include(model, entry)
                for name, definition in expect(value or {}, dict).items() if key in _SECTIONS else ():
                    with self._reading.about(name, key):
                        is_a_service, given = key == "services", expect(definition or {}, dict)
                        model[key][name] = self._service(name) if is_a_service else self._forms.resource(given)
        return model


def _model(reading: Reading, found: list[Definition], folder: str, known: Variables, chain: Sequence[str]) -> Model:
    model: Model = {section: {} for section in _SECTIONS}
    for document in found:
        model |= {key: {} for key in document if key in _SECTIONS and key.tag}
        model = merged(model, _File(reading, document, folder, known, chain).model())
    return settled(model)


def load(reading: Reading, project: Project) -> Model:
    return _model(reading, project.documents, reading.folder, project.variables, ())
