"""Compiled seccomp filters, kept from one start to the next.

Compiling a filter takes longer than all the rest of `crun run`, and Debian 12's crun is built without its own
cache. So the first start's result is kept, and later starts hand it back in an annotation. The config keeps its
`linux.seccomp` too, so that a crun that ignored the annotation would be slower and no less strict.
"""

from __future__ import annotations

import base64
import contextlib
import hashlib
import json
import os
from typing import Any

_ANNOTATION = "run.oci.seccomp_bpf_data"


def recall(cache: str, profile: dict[str, Any]) -> dict[str, str]:
    """What to add to the config's annotations: nothing, until this profile has been remembered."""
    try:
        with open(_entry(cache, profile), "rb") as stream:
            return {_ANNOTATION: base64.b64encode(stream.read()).decode()}
    except OSError:
        return {}


def remember(cache: str, profile: dict[str, Any], crun_state: str) -> None:
    """Keep the filter of a container that crun has just created with `profile`, from its folder in crun's --root.

    `cache` belongs under /run, so that a reboot also ends what an older libseccomp compiled.
    """
    entry = _entry(cache, profile)
    if os.path.exists(entry):
        return
    draft = f"{entry}.{os.getpid()}"  # containers with one profile may start side by side
    try:
        with open(f"{crun_state}/seccomp.bpf", "rb") as stream:
            program = stream.read()
        if program:
            os.makedirs(cache, mode=0o700, exist_ok=True)
            with open(draft, "wb") as output:
                output.write(program)
            os.replace(draft, entry)
    except OSError:
        # On a full /run, or when the container has already gone, the next start just compiles again.
        with contextlib.suppress(OSError):
            os.unlink(draft)


def _entry(cache: str, profile: dict[str, Any]) -> str:
    return os.path.join(cache, hashlib.sha256(json.dumps(profile, sort_keys=True).encode()).hexdigest())
