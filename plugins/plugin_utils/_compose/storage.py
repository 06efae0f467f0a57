"""What a service mounts: volumes, the device's paths, the project's own files and folders, configs and secrets."""

from __future__ import annotations

import base64
import hashlib
import os
import re
from collections.abc import Collection
from contextlib import suppress
from typing import Any

from ...module_utils._tcr.host.errors import TcrError
from ...module_utils._tcr.host.mount_table import is_within
from . import forms
from .forms import Grant, Volume
from .networks import on_the_device
from .project import Model
from .reading import Key, Reading, every, expect, fields, is_true

Options = dict[str, Any]

_SWITCHES = {"ro": "read_only", "nocopy": "no_copy", "noexec": "noexec", "nosuid": "nosuid", "nodev": "nodev"}
_MOOT_FLAGS = ("", "rw", "z", "Z", "cached", "consistent", "delegated", "rprivate", "private")


def _mount(kind: str, source: str | None, target: str, flags: list[str], settings: Options) -> Options:
    mount = {"type": kind, "source": source, "target": target, **settings}
    for flag in (each for each in flags if each not in _MOOT_FLAGS):
        mount |= {_SWITCHES[flag]: True} if flag in _SWITCHES else {"propagation": flag}
    return mount


def _ownership(grant: Grant) -> Options:
    """Everybody in the container may read it, as under Compose."""
    mode = int(forms.octal(grant.mode or "0444"), 8) & 0o555
    return {"mode": f"{mode:04o}", "owner": grant.uid, "group": grant.gid}


class Storage:
    def __init__(self, reading: Reading, project: str, model: Model, active: Collection[str]) -> None:
        self._reading, self._project, self._model = reading, project, model
        self.seeds: dict[str, str] = {}  # the controller's folder, by volume
        self.external: set[str] = set()
        mounted = (each for name in active for each in (model["services"][name].get(Key("volumes")) or {}).values())
        self._written = {each.source or "" for each in mounted if self._is_data(each)}

    @staticmethod
    def _is_data(volume: Volume) -> bool:
        return volume.kind == "local" and "ro" not in volume.flags and not os.path.isfile(volume.source or "")

    def _data_volume(self, folder: str) -> str:
        """A name that no other folder has, nor any volume of a project."""
        relative = os.path.relpath(folder, self._reading.folder)
        name = f"{self._project}.{re.sub(r'[^A-Za-z0-9_-]+', '.', relative).strip('.')}".rstrip(".")
        if len(name) > 100 or not re.fullmatch(r"[A-Za-z0-9_/-]+", relative):
            name = f"{name[:100]}..{hashlib.sha256(os.fsencode(relative)).hexdigest()[:8]}"
        self.seeds[name] = folder
        return name

    def _top_of(self, path: str) -> str | None:
        """The outermost data folder that holds it."""
        return min((each for each in self._written if is_within(path, each)), key=len, default=None)

    def _warn_of_a_copy(self, path: str, volume: Volume) -> None:
        with open(path, "rb") as stream:
            head = stream.read(1024)
        shown, top = self._reading.shown(path), self._top_of(path)
        if "rw" in volume.flags or ("ro" not in volume.flags and (not head or b"\0" in head)):
            self._reading.warnings.append(
                f"{shown} is a file, and so is read-only in the container. To write to it, mount its folder."
            )
        elif top and top != self._reading.folder:
            self._reading.warnings.append(
                f"{shown} is mounted from the controller, and does not follow the device's {self._reading.shown(top)}."
            )

    def _as_files(self, target: str, path: str) -> Options:
        """With the data folders inside it, which a backup would want as they are on the device."""
        inside = sorted(each for each in self._written if is_within(each, path) and self._top_of(each) == each)
        mounts = [
            _mount("volume", self._data_volume(each), target + each.removeprefix(path), ["ro", "nocopy"], {})
            for each in inside
        ]
        return {"files": [{"dest": target, "src": path}], "mounts": mounts or None}

    def _local(self, target: str, volume: Volume, path: str) -> Options:
        top = self._top_of(path) or (path if self._is_data(volume) else None)
        if not os.path.exists(path) and (volume.must_exist or not top):
            raise TcrError(
                f"the controller has no {self._reading.shown(path)}", "Make it. A path on the device begins with /."
            )
        if os.path.isfile(path):
            with suppress(OSError):  # it is said when the file is read
                self._warn_of_a_copy(path, volume)
        if os.path.isfile(path) or not top:
            return self._as_files(target, path)
        inside = {"subpath": os.path.relpath(path, top)} if path != top else {}
        return {"mounts": [_mount("volume", self._data_volume(top), target, [*volume.flags, "nocopy"], inside)]}

    def _declared(self, section: str, name: str, *known: str) -> Options:
        declared = next((key for key in self._model[section] if key == name), None)
        if declared is None:
            raise TcrError(f"{name} is not among the project's `{section}`", "Declare it there.")
        try:
            return fields(self._model[section][name], "name", "external", "labels", *known)
        except TcrError as error:
            raise error.about(f"{name} ({getattr(declared, 'place', '')})") from None

    def _named(self, name: str, volume: Volume) -> Volume:
        given = self._declared("volumes", name, "driver", "driver_opts")
        actual, is_external = on_the_device(self._project, name, given)
        asked = expect(given.get("driver_opts", {}), dict)
        flags, device = str(asked.get("o")).split(","), expect(asked.get("device") or "", str)
        if given.get("driver", "local") != "local" or (asked and not (device and {"bind", "rbind"} & set(flags))):
            raise TcrError(
                f"the driver or driver_opts of {name} cannot be honoured: a volume is a plain folder",
                "Mount that storage on the device, and bind it.",
            )
        if asked:
            kept = [each for each in volume.flags + flags if each not in ("bind", "rbind", "nocopy", "defaults")]
            folder = next(key.folder for key in given if isinstance(key, Key))
            return forms.bound(
                folder, os.path.join(device, volume.settings.get("subpath", "")), kept, forms.is_the_device_s(device)
            )
        self.external |= {actual} if is_external else set()
        return volume._replace(source=actual)

    def mount(self, target: str, volume: Volume) -> Options:
        if volume.kind == "volume" and volume.source:
            volume = self._named(volume.source, volume)
        if volume.kind == "local":
            return self._local(target, volume, volume.source or "")
        if volume.must_exist or volume.settings or volume.kind == "tmpfs" or ":" in f"{volume.source}{target}":
            return {"mounts": [_mount(volume.kind, volume.source, target, volume.flags, volume.settings)]}
        return {"volumes": [":".join(filter(None, (volume.source, target, ",".join(volume.flags))))]}

    def _source(self, section: str, name: str) -> tuple[str, str]:
        """The way in which it is given, and its path or text."""
        given = self._declared(section, name, "file", "environment", *(["content"] if section == "configs" else []))
        if isinstance(given.get("external"), dict) or is_true(given.get("external")):
            raise TcrError(f"{name} is external, and a device has no store for it", "Give its `file` or `environment`.")
        if len(ways := [key for key in ("file", "environment", "content") if key in given]) != 1:
            raise TcrError(f"{name} needs one source", "Give its `file` or `environment`.")
        if ways != ["environment"]:
            return ways[0], expect(given[ways[0]], str)
        variable, value = given["environment"]
        if value is None:
            raise TcrError(f"{name} needs the variable {variable}", "Set it in .env or `variables`.")
        return "content", value

    def config(self, target: str, grant: Grant) -> Options:
        way, given = self._source("configs", grant.source)
        if way == "content":
            return {"files": [{"dest": target, "content": given, **_ownership(grant)}]}
        if not os.path.exists(given):
            raise TcrError(f"the controller has no {self._reading.shown(given)}", "Correct the path, or make the file.")
        # Compose binds it, so a script stays executable.
        return {
            "files": [{"dest": target, "src": given, **_ownership(grant), **({} if grant.mode else {"mode": None})}]
        }

    def _secret(self, grant: Grant) -> bytes:
        way, given = self._source("secrets", grant.source)
        return self._reading.content(given) if way == "file" else given.encode(errors="surrogateescape")

    def secrets(self, grants: dict[str, Grant]) -> Options:
        texts: dict[str, str] = {}
        options = []
        for (target, grant), content in zip(grants.items(), every(self._secret, grants.values())):
            is_binary = b"\0" in content or content.decode(errors="ignore").encode() != content
            name = grant.source if grant.source not in texts else f"{grant.source}.{len(texts)}"
            texts[name] = (base64.b64encode(content) if is_binary else content).decode()
            options.append({"name": name, "dest": target, "base64": is_binary, **_ownership(grant)})
        return {"secrets": texts, "secret_options": options}
