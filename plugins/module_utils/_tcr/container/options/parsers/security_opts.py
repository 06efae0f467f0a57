"""`security_opts`."""

from __future__ import annotations

import json
import os
import re
from typing import Any

from ....host.errors import TcrError
from .text_files import read_lines


def _seccomp_profile(value: str) -> Any:
    from . import seccomp as parse_seccomp

    try:
        profile = json.loads(value if value.lstrip().startswith("{") else "\n".join(read_lines(value)))
    except ValueError as error:
        raise TcrError(f"the seccomp profile is not JSON ({error})", "Give a profile in Docker's format.") from None
    parse_seccomp.from_profile(profile, os.uname().machine, [])
    return profile


def security_opts(items: list[str]) -> dict[str, Any]:
    parsed: dict[str, Any] = {}
    for item in items:
        key, value = (*re.split("[:=]", item.strip(), maxsplit=1), "")[:2]
        if key == "no-new-privileges" and value in ("", "true", "false"):
            parsed["no_new_privileges"] = value != "false"
        elif key == "seccomp" and value:
            parsed["seccomp"] = value if value == "unconfined" else _seccomp_profile(value)
        elif (key, value) == ("systempaths", "unconfined"):
            parsed["systempaths"] = value
        elif (key, value) != ("apparmor", "unconfined") and key != "label":  # compatibility.py sees to labels
            raise TcrError(
                f"{item!r} is not supported",
                "Use no-new-privileges, systempaths=unconfined, seccomp=unconfined or seccomp=/path/profile.json.",
            )
    return parsed
