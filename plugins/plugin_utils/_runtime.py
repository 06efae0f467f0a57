"""The device runtime as one zip file: our `_tcr` package, and the part of pyroute2 that it uses."""

from __future__ import annotations

import hashlib
import importlib.util
import io
import re
import sys
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from ..module_utils._tcr.host.errors import TcrError

_OURS = Path(__file__).parent.parent / "module_utils" / "_tcr"
_PYROUTE2_FOLDERS = (".", "config", "iproute", "netlink", "netlink/nfnetlink", "netns", "protocols", "requests")
_PYROUTE2_UNUSED = {"bsd", "darwin", "devlink", "ipset", "ipvs", "iwutil", "nftsocket", "windows", "wiset"}


def _pyroute2() -> Path:
    from importlib import metadata  # slow, and only a device without the runtime needs it

    found = importlib.util.find_spec("pyroute2")
    remedy = f"Install it with `{sys.executable} -m pip install 'pyroute2>=0.7.2,<0.10'`."
    if not found or not found.origin:
        raise TcrError("The controller lacks pyroute2, which it sends to devices", remedy)
    with suppress(metadata.PackageNotFoundError):
        release = metadata.version("pyroute2")
        if not (0, 7, 2) <= tuple(map(int, re.findall(r"\d+", release))) < (0, 10):
            raise TcrError(f"The controller has pyroute2 {release}, and devices need 0.7.2 to 0.9", remedy)
    return Path(found.origin).parent


def _our_files() -> Iterator[tuple[str, bytes]]:
    for path in sorted(_OURS.rglob("*.py")):
        yield f"_tcr/{path.relative_to(_OURS)}", path.read_bytes()


def _pyroute2_files() -> Iterator[tuple[str, bytes]]:
    """Its own __init__ imports the whole library, and so is left empty."""
    root = _pyroute2()
    paths = [path for folder in _PYROUTE2_FOLDERS for path in (root / folder).glob("*.py")]
    for path in sorted([*paths, *(root / "netlink/rtnl").rglob("*.py")]):
        if path.stem not in _PYROUTE2_UNUSED:
            yield f"pyroute2/{path.relative_to(root)}", b"" if path == root / "__init__.py" else path.read_bytes()


@cache
def version() -> str:
    """It follows our sources alone, so controllers with different pyroute2 releases do not reinstall in turn."""
    total = hashlib.sha256()
    for name, content in _our_files():
        total.update(f"{name} {len(content)} ".encode() + content)
    return total.hexdigest()[:16]


@cache
def sources() -> bytes:
    """The zip file, compressed as a whole, which is a quarter smaller than file by file."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in (*_our_files(), *_pyroute2_files()):
            archive.writestr(zipfile.ZipInfo(name), content)
    return zlib.compress(packed.getvalue(), 9)
