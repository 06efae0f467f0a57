"""`volumes`, `mounts` and `tmpfs`, read into one form: type, target, source, flags, and what the type adds."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from typing import Any

from ....host import names
from ....host.errors import TcrError
from . import values

Mount = dict[str, Any]

_OPPOSITES = {"rw": "ro", "exec": "noexec", "suid": "nosuid", "dev": "nodev", "copy": "nocopy"}
_PROPAGATIONS = ("private", "rprivate", "slave", "rslave")
_MOOT = ("", "cached", "consistent", "delegated", "z", "Z")  # binds are consistent; compatibility.py sees to labels
_TMPFS_FLAGS = ("noexec", "nosuid", "nodev")  # Docker's defaults


def _mount(kind: str, source: str | None, target: str, flags: Iterable[str], **extras: object) -> Mount:
    mount: Mount = {"type": kind, "target": values.path(target)}
    if mount["target"] == "/":
        raise TcrError("nothing can be mounted on /", "Choose a folder inside the container.")
    if source:
        mount["source"] = names.checked("volume", source) if kind == "volume" else values.path(source)
    elif kind in ("bind", "disk"):
        raise TcrError(f"the {kind} mount on {target} has no source", "Give a path on the device as `source`.")
    chosen = set(_TMPFS_FLAGS if kind == "tmpfs" else ())
    allowed = {"volume": ["nocopy"], "bind": _PROPAGATIONS, "tmpfs": ["noatime"]}.get(kind, ())
    for flag in flags:
        if flag in _OPPOSITES:
            chosen.discard(_OPPOSITES[flag])
            if flag in ("suid", "dev"):
                chosen.add(flag)  # kept, so that a security profile can refuse it
        elif flag in ("ro", *_TMPFS_FLAGS, *allowed):
            chosen.add(flag)
        else:
            known = ", ".join(("ro", "rw", *_TMPFS_FLAGS, *allowed))
            raise TcrError(f"{flag!r} is not an option of the {kind} mount on {target}", f"Use any of: {known}.")
    mount["flags"] = sorted(chosen - {"rprivate"})
    return {**mount, **{key: value for key, value in extras.items() if value is not None}}


def _sorted(parsed: Iterable[Mount]) -> list[Mount]:
    return sorted(parsed, key=lambda mount: mount["target"])


def _volume(text: str) -> Mount:
    parts = text.split(":")
    if len(parts) == 1 or (len(parts) == 2 and parts[0].startswith("/") and not parts[1].startswith("/")):
        parts.insert(0, "")
    if len(parts) > 3:
        raise TcrError(f"{text!r} has too many colons", "Write it as source:target[:options], or use `mounts`.")
    source, target, flags = (*parts, "")[:3]
    kind = "bind" if "/" in source or source.startswith((".", "~")) else "volume"
    if source.startswith("."):
        raise TcrError(
            f"{source!r} is not an absolute path", "Begin it with /. What is on the controller goes in `files`."
        )
    return _mount(kind, os.path.expanduser(source), target, (flag for flag in flags.split(",") if flag not in _MOOT))


def volumes(items: list[str]) -> list[Mount]:
    return _sorted(map(_volume, items))


def _mode(value: object) -> str | None:
    if value is None:
        return None
    if not isinstance(value, str) or not re.fullmatch(r"0?[0-7]{3,4}", value):
        raise TcrError(f"{value!r} is not an octal mode", 'Write it in quotes, like "1777".')
    return f"{int(value, 8):o}"


def _tmpfs_size(text: str | None) -> int | str | None:
    return text if text and re.fullmatch(r"[1-9][0-9]?%", text) else values.size(text or 0) or None


def _tmpfs(target: str, options: str) -> Mount:
    flags = [option for option in options.split(",") if option and "=" not in option]
    settings = dict(option.split("=", 1) for option in options.split(",") if "=" in option)
    size, mode = settings.pop("size", None), settings.pop("mode", None)
    owner = {key: int(settings.pop(key)) for key in ("uid", "gid") if settings.get(key, "").isdecimal()}
    if settings:
        raise TcrError(f"{next(iter(settings))} on {target} is not understood", "Use size, mode, uid and gid.")
    return _mount("tmpfs", None, target, flags, size=_tmpfs_size(size), mode=_mode(mode), **owner)


def tmpfs(value: object) -> list[Mount]:
    """Docker's list of "path:options", or Podman's mapping."""
    if isinstance(value, dict):
        return _sorted(_tmpfs(str(target), values.text(options or "", target)) for target, options in value.items())
    items = value if isinstance(value, list) else re.split(r",(?=/)", values.text(value, "the value"))
    return _sorted(_tmpfs(*values.text(item, repr(item)).partition(":")[::2]) for item in items)


def _subpath(text: str) -> str | None:
    if text.startswith("/") or ".." in text.split("/"):
        raise TcrError(f"the subpath {text!r} leads out of the volume", "Give a folder inside it, like logs/web.")
    return values.path(f"/{text}")[1:] or None


def _long_form(given: dict[str, Any]) -> Mount:
    kind = given.get("type") or "volume"
    belongs_to = {"tmpfs_size": "tmpfs", "tmpfs_mode": "tmpfs", "filesystem": "disk", "subpath": "volume"}
    stray = [key for key, owner in belongs_to.items() if given.get(key) is not None and kind != owner]
    if stray or (kind == "tmpfs" and given.get("source")):
        raise TcrError(f"{(*stray, 'source')[0]} does not apply to the {kind} mount on {given['target']}", "Remove it.")
    switches = {"read_only": "ro", "noexec": "noexec", "nosuid": "nosuid", "nodev": "nodev", "no_copy": "nocopy"}
    undo = {flag: opposite for opposite, flag in _OPPOSITES.items()}
    flags = [flag if given[key] else undo[flag] for key, flag in switches.items() if given.get(key) is not None]
    filesystem = given.get("filesystem")
    if filesystem and not re.fullmatch(r"[a-z0-9]+", filesystem):
        raise TcrError(f"{filesystem!r} is not a filesystem", "Name one like ext4, or leave it out to have it probed.")
    return _mount(
        kind,
        given.get("source"),
        given["target"],
        [*flags, *filter(None, [given.get("propagation")])],
        size=values.size(given.get("tmpfs_size") or 0) or None,
        mode=_mode(given.get("tmpfs_mode")),
        filesystem=filesystem,
        subpath=_subpath(given.get("subpath") or ""),
    )


def mounts(items: list[dict[str, Any]]) -> list[Mount]:
    return _sorted(map(_long_form, items))
