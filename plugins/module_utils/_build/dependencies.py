"""Libraries and programs that only some builds need, looked up on first use."""

from __future__ import annotations

import importlib
import re
import shutil
import subprocess
import sys
from typing import Any, NamedTuple

from .._tcr.host.errors import TcrError

_ROLE = "or run the role tcr.fleet.build_host"
_PACKAGE_OF_MODULE = {"nacl": "PyNaCl", "dotenv": "python-dotenv"}
_ELSEWHERE = "or build the image on another host, with the playbook tcr.fleet.build"


class Program(NamedTuple):
    path: str
    version: tuple[int, ...]


class _Needed(NamedTuple):
    package: str
    oldest: tuple[int, ...]
    version_option: str
    how_to_get: str


_SQUASHFS_TOOLS = _Needed(
    "squashfs-tools",
    (4, 5),
    "-version",
    "Debian 12, Ubuntu 22.04 and Fedora have it. Elsewhere, as on RHEL 9, compile "
    f"https://github.com/plougher/squashfs-tools with ZSTD_SUPPORT=1 and put it first on PATH, {_ELSEWHERE}.",
)
_SKOPEO = _Needed(
    "skopeo",
    (1, 2),
    "--version",
    f"Install that of Debian 11, Ubuntu 22.04, RHEL 9 or a later system, {_ELSEWHERE}.",
)
_BUILDAH = _Needed("buildah", (1, 23), "--version", f"Install that of Debian 12, Ubuntu 22.04 or later, {_ELSEWHERE}.")
_PROGRAMS = {"mksquashfs": _SQUASHFS_TOOLS, "unsquashfs": _SQUASHFS_TOOLS, "skopeo": _SKOPEO, "buildah": _BUILDAH}


def library(module: str, purpose: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        top = module.partition(".")[0]
        package = _PACKAGE_OF_MODULE.get(top, top)
        raise TcrError(
            f"the Python library {package}, needed to {purpose}, is missing",
            f"Install it with `{sys.executable} -m pip install {package}`, {_ROLE}.",
        ) from None


def program(name: str, purpose: str) -> Program:
    """Refuses one that is too old. One whose version cannot be read gets its chance."""
    needed = _PROGRAMS[name]
    oldest = f"{needed.package} {'.'.join(map(str, needed.oldest))} or newer"
    path = shutil.which(name)
    if path is None:
        raise TcrError(
            f"the program {name}, needed to {purpose}, is not on PATH", f"Install the package {oldest}, {_ROLE}."
        )
    said = subprocess.run([path, needed.version_option], stdin=subprocess.DEVNULL, capture_output=True, check=False)
    found = re.search(r"version (\d+(\.\d+)+)", said.stdout.decode(errors="replace"))
    version = tuple(map(int, found[1].split("."))) if found else ()
    if found and version < needed.oldest:
        raise TcrError(f"{path} is version {found[1]}, and it takes {oldest} to {purpose}", needed.how_to_get)
    return Program(path, version)
