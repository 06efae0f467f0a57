"""Taking what a task written for Docker asks for: checking that it holds here, where nothing is done for it."""

from __future__ import annotations

import os
import re
import stat
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ...host import files
from ...host.errors import TcrError
from .docker_options import ADVICE, MOOT
from .spec import Spec

_DOCKERS_SOCKETS = ("/var/run/docker.sock", "/run/docker.sock")
_SELINUX = "/sys/fs/selinux/enforce"


def refusal(option: str, value: object) -> TcrError:
    return TcrError(
        f"{option}: {str(value).lower() if isinstance(value, bool) else value} is not supported", ADVICE[option]
    )


def _require_strict(comparisons: dict[str, Any], has_spec: bool) -> None:
    for option, mode in comparisons.items():
        if mode not in ("strict", "ignore", "allow_more_present"):
            raise TcrError(f"comparisons: {option} must be strict, ignore or allow_more_present", "Correct it.")
        if has_spec and mode != "strict" and option not in MOOT:
            raise refusal("comparisons", f"{mode} for {option}")


def require_moot(given: dict[str, Any], has_spec: bool) -> None:
    for option, moot in MOOT.items():
        if option in given and moot.holds_for and given[option] not in moot.holds_for:
            raise refusal(option, given[option])
    _require_strict(given.get("comparisons", {}), has_spec)
    if given.get("userns_mode") == "host" and given.get("security_profile") == "maximum":
        raise refusal("userns_mode", "host")


def require_no_labelling(given: dict[str, Any]) -> None:
    """Nothing here sets an SELinux label, which matters only where they are enforced."""
    asked = [each for each in given.get("volumes", ()) if re.search(r":([^:/]*,)?[zZ](,[^:/]*)?$", each)]
    asked += [each for each in given.get("security_opts", ()) if re.match(r"label[:=](?!disable$)", each.strip())]
    if asked and files.read_text(_SELINUX) == "1":
        raise TcrError(
            f"{asked[0]} asks for an SELinux label, and this device enforces them",
            "Take that out, and label the files with community.general.sefcontext.",
        )


def _is_a_lost_socket(mount: dict[str, Any]) -> bool:
    if mount["type"] != "bind" or mount["source"] not in _DOCKERS_SOCKETS:
        return False
    with suppress(OSError):  # a device may have Docker too
        return not stat.S_ISSOCK(os.stat(mount["source"]).st_mode)
    return True


def without_dockers_socket(spec: Spec, name: str, warnings: list[str]) -> Spec:
    """A bind would make a folder in its place."""
    lost = list(filter(_is_a_lost_socket, spec.all_mounts()))
    warnings += [
        f"Container {name}: there is no Docker API here, so {each['source']} is not mounted. "
        "What it does through that socket will not work."
        for each in lost
    ]
    return replace(
        spec,
        volumes=[each for each in spec.volumes if each not in lost],
        mounts=[each for each in spec.mounts if each not in lost],
    )
