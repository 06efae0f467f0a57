"""Bringing short and long forms into one, so that files can be merged. Paths become the controller's absolute ones."""

from __future__ import annotations

import posixpath
import re
from typing import Any, Callable, NamedTuple

from ...module_utils._tcr.host.errors import TcrError
from .reading import CONTROLLERS, Key, Reading, every, expect, fields, is_true, path_in, texts
from .variables import Variables

Definition = dict[Key, Any]
FOLDERS = "x-folders"  # of the files that have had a say in a build: the first is its default context
REMOTE = r"[a-z][a-z0-9+.-]*://|git@|github\.com/"


class Volume(NamedTuple):
    kind: str  # volume, bind or tmpfs; or "local", for a path of the project's
    source: str | None
    flags: list[str]
    settings: dict[str, Any]  # as tcr_container's `mounts` names them
    must_exist: bool = False


class Grant(NamedTuple):
    """Of a config or a secret."""

    source: str
    uid: str | None = None
    gid: str | None = None
    mode: str | None = None


class EnvFile(NamedTuple):
    path: str
    variables: Variables
    is_required: bool = True
    is_raw: bool = False


def pairs(value: object, separator: str = "=") -> dict[str, Any]:
    """From a mapping, or a list of KEY=value. A key alone has None."""
    if isinstance(expect(value, dict, list), dict):
        return expect(value, dict)
    split = (re.split(separator, item, maxsplit=1) for item in texts(value))
    return {key: rest[0] if rest else None for key, *rest in split}


def octal(mode: object) -> str:
    """Compose reads 440 as a decimal number, which nobody means."""
    text = expect(mode, str)
    if re.fullmatch(r"0o?[0-7]{1,4}|[1-7]?[4-7][04-7]{2}", text):
        return f"{int(text, 8):04o}"
    if re.fullmatch(r"[0-9]{1,4}", text) and int(text) <= 0o7777:
        return f"{int(text):04o}"
    raise TcrError(f"{text!r} is not a mode", "Write it like 0440.")


def _target(path: object) -> str:
    if not expect(path, str).startswith("/"):
        raise TcrError(f"the target {path!r} is not an absolute path", "Begin it with /.")
    return posixpath.normpath("/" + str(path).lstrip("/"))


def is_the_device_s(path: str) -> bool:
    return path.startswith(("/", "~")) and not path.startswith(CONTROLLERS)


def bound(folder: str, source: str, flags: list[str], must_exist: bool = False) -> Volume:
    if is_the_device_s(source):
        return Volume("bind", source, flags, {}, must_exist)
    return Volume("local", path_in(folder, source), flags, {}, must_exist)


def _short_volume(text: str, folder: str) -> tuple[str, Volume]:
    parts = text.split(":")
    if len(parts) == 1 or (len(parts) == 2 and parts[0].startswith("/") and not parts[1].startswith("/")):
        return _target(parts[0]), Volume("volume", None, parts[1].split(",") if parts[1:] else [], {})
    if len(parts) > 3 or not parts[0]:
        raise TcrError(f"{text!r} is not SOURCE:TARGET[:OPTIONS]", "Correct it, or the variable in it.")
    flags = parts[2].split(",") if parts[2:] else []
    is_a_path = parts[0].startswith((".", "/", "~"))
    return _target(parts[1]), bound(folder, parts[0], flags) if is_a_path else Volume("volume", parts[0], flags, {})


def _long_volume(value: object, folder: str) -> tuple[str, Volume]:
    given = fields(value, "type", "source", "target", "read_only", "consistency", "bind", "volume", "tmpfs")
    kind, source = given.get("type"), expect(given.get("source", ""), str)
    target, flags = _target(given.get("target")), ["ro"] * is_true(given.get("read_only"))
    if kind == "bind" and source:
        bind = fields(given.get("bind", {}), "propagation", "create_host_path", "selinux")
        flags += texts([bind[key] for key in ("propagation", "selinux") if key in bind])
        may_be_made = is_true(bind.get("create_host_path", str(not is_the_device_s(source))))
        return target, bound(folder, source, flags, not may_be_made)
    if kind == "volume":
        volume = fields(given.get("volume", {}), "nocopy", "subpath")
        flags += ["nocopy"] * is_true(volume.pop("nocopy", None))
        return target, Volume(kind, source or None, flags, {key: expect(each, str) for key, each in volume.items()})
    if kind == "tmpfs":
        tmpfs = fields(given.get("tmpfs", {}), "size", "mode")
        settings = {f"tmpfs_{key}": octal(each) if key == "mode" else each for key, each in tmpfs.items()}
        return target, Volume(kind, None, flags, settings)
    raise TcrError(
        f"the mount on {target} cannot be honoured", "Give it `type` volume, tmpfs, or bind with a `source`."
    )


def _port(value: object) -> str:
    if isinstance(value, str):
        return re.sub(r"^([^\[]*:[^\[]*)(:[^:]*:[^:]*)$", r"[\1]\2", value)  # IPv6 may come without brackets
    given = fields(value, "target", "published", "host_ip", "protocol", "mode", "name", "app_protocol")
    ip, outer, inner = texts([given.get(key, "") for key in ("host_ip", "published", "target")])
    return f"{f'[{ip}]' if ':' in ip else ip}:{outer}:{inner}/{given.get('protocol', 'tcp')}"


def _device(value: object) -> tuple[str, str]:
    if not isinstance(value, str):
        given = fields(value, "source", "target", "permissions")
        value = ":".join(texts([given[key] for key in ("source", "target", "permissions") if key in given]))
    return re.sub(r":[rwm]+$", "", value).rpartition(":/")[2].lstrip("/"), value


def _grants(value: object, home: str) -> dict[str, Grant]:
    def grant(item: object) -> tuple[str, Grant]:
        given = {"source": item} if isinstance(item, str) else fields(item, "source", "target", "uid", "gid", "mode")
        source, target = texts([given.get("source"), given.pop("target", given.get("source"))])
        return _target(posixpath.join(home, target)), Grant(**{**given, "source": source})

    return dict(every(grant, expect(value, list)))


def _given_texts(value: object) -> list[str]:
    return list(filter(None, texts(value)))


def _hosts(value: object) -> dict[str, Any]:
    """A name may be listed with several addresses."""
    if not isinstance(value, list):
        return pairs(value)
    found: dict[str, list[str]] = {}
    for name, address in (pair for each in texts(value) for pair in pairs([each], "[=:]").items()):
        found.setdefault(name, []).append(address)
    return {name: listed if len(set(listed)) > 1 else listed[0] for name, listed in found.items()}


def _dependencies(value: object) -> dict[str, Any]:
    return {name: {} for name in texts(value)} if isinstance(value, list) else expect(value, dict)


class Forms:
    """For one file."""

    def __init__(self, reading: Reading, folder: str, variables: Variables) -> None:
        self._reading, self._folder, self._variables = reading, folder, variables

    def _resolved(self, value: object) -> dict[str, Any]:
        return {key: self._variables.get(key) if each is None else each for key, each in pairs(value).items()}

    def _build(self, value: object) -> dict[str, Any]:
        given = {"context": value} if isinstance(expect(value, dict, str), str) else dict(expect(value, dict))
        if given.get("context") is not None and not re.match(REMOTE, expect(given["context"], str)):
            given["context"] = path_in(self._folder, given["context"])
        given[FOLDERS] = [self._folder]
        forms: dict[str, Callable[[Any], Any]] = {"args": self._resolved, "labels": pairs}
        return {key: forms[key](each) if key in forms and each else each for key, each in given.items()}

    def _env_file(self, item: object) -> EnvFile:
        given = {"path": item} if isinstance(item, str) else fields(item, "path", "required", "format")
        if given.get("format", "raw") != "raw":
            raise TcrError(f"there is no format {given['format']}", "Use raw, or leave it out.")
        path, is_required = path_in(self._folder, given.get("path")), is_true(given.get("required", "true"))
        return EnvFile(path, self._variables, is_required, "format" in given)

    def _env_files(self, value: object) -> list[EnvFile]:
        return every(self._env_file, value if isinstance(value, list) else [value])

    def _volume(self, item: Any) -> tuple[str, Volume]:
        return (_short_volume if isinstance(item, str) else _long_volume)(item, self._folder)

    def service(self, name: str, definition: Definition) -> Definition:
        forms: dict[str, Callable[[Any], Any]] = {
            **dict.fromkeys(("annotations", "labels", "sysctls"), pairs),
            **dict.fromkeys(("dns", "dns_search", "dns_opt", "profiles", "links", "volumes_from"), _given_texts),
            **dict.fromkeys(("env_file", "label_file"), self._env_files),
            **dict.fromkeys(("depends_on", "networks"), _dependencies),
            "build": self._build,
            "configs": lambda value: _grants(value, "/"),
            "devices": lambda value: dict(every(_device, expect(value, list))),
            "environment": self._resolved,
            "extra_hosts": _hosts,
            "ports": lambda value: every(_port, expect(value, list)),
            "secrets": lambda value: _grants(value, "/run/secrets"),
            "tmpfs": lambda value: {each.partition(":")[0]: each for each in texts(value)},
            "volumes": lambda value: dict(every(self._volume, expect(value, list))),
        }
        formed = {}
        for key, value in definition.items():
            with self._reading.about(key, f"service {name}"):
                formed[key] = forms[key](value) if key in forms and value is not None else value
        return formed

    def resource(self, definition: Definition) -> Definition:
        """A network, volume, config or secret. `environment` becomes the variable's name and value."""
        formed = dict(definition)
        for key, value in definition.items():
            if key == "file" and value is not None:
                formed[key] = path_in(self._folder, value)
            elif key == "environment" and value is not None:
                formed[key] = (value, self._variables.get(expect(value, str)))
        return formed
