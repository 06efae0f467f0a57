"""A service's `build`, as the options of an image that comes from a Containerfile."""

from __future__ import annotations

import hashlib
import os
import re
from typing import Any

from ...module_utils._build.sources.kinds import CONTAINERFILES
from ...module_utils._tcr.container.options.parsers import values
from ...module_utils._tcr.host import files
from ...module_utils._tcr.host.errors import TcrError
from .forms import FOLDERS, REMOTE
from .reading import Reading, expect, fields, is_true, path_in

_HONOURED = ("context", "dockerfile", "dockerfile_inline", "args", "target", "labels", "pull", "no_cache", "network")
_MOOT = ("cache_from", "platforms", "tags")  # docs/compose.md says why


def _containerfile(reading: Reading, given: dict[str, Any], context: str, scratch: str) -> str:
    if "dockerfile_inline" in given:
        if "dockerfile" in given:
            raise TcrError("it has both dockerfile and dockerfile_inline", "Keep one of the two.")
        text = expect(given["dockerfile_inline"], str).encode(errors="replace")
        if not os.path.exists(path := f"{scratch}/{hashlib.sha256(text).hexdigest()}.Containerfile"):
            files.write_atomic(draft := f"{path}.{os.getpid()}", text)  # each host has a process of its own
            os.replace(draft, path)
        return path
    names = [given["dockerfile"]] if "dockerfile" in given else reversed(CONTAINERFILES)
    places = [path_in(context, name) for name in names]
    if not any(map(os.path.isfile, places)):
        raise TcrError(f"the controller has no {reading.shown(places[0])}", "Correct `context` or `dockerfile`.")
    return next(filter(os.path.isfile, places))


def options(reading: Reading, value: dict[str, Any], scratch: str) -> dict[str, Any]:
    """`scratch` is a folder that lasts as long as the run."""
    given = fields(value, *_HONOURED, *_MOOT)
    if given.get("network", "host") not in ("host", "default"):
        raise TcrError(f"network: {given['network']} cannot be honoured", "Remove it: a build has the controller's.")
    if re.match(REMOTE, context := given.get("context", value[FOLDERS][0])):
        raise TcrError("its context is not on the controller", "Clone it, and name that folder.")
    return {
        "src": _containerfile(reading, given, context, scratch),
        "context": context,
        "build_args": values.texts({key: each for key, each in (given.get("args") or {}).items() if each is not None}),
        "labels": values.texts({key: each or "" for key, each in (given.get("labels") or {}).items()}),
        "target": expect(given.get("target", ""), str) or None,
        **{key: is_true(given.get(key)) for key in ("pull", "no_cache")},
    }
