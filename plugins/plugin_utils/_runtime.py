"""The device runtime's sources: our `_tcr` package, and the part of pyroute2 that it uses."""

from __future__ import annotations

import base64
import hashlib
import importlib.util
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from ..module_utils._tcr.engine.messages import NeededRuntime
from ..module_utils._tcr.host.errors import TcrError
from ..module_utils._tcr.setup import parcel

_OURS = Path(__file__).parent.parent / "module_utils" / "_tcr"
# What network/netlink.py imports, in any release from 0.7 to 0.9.
_PYROUTE2_FILES = (
    *("common.py", "conntrack.py", "process.py", "statsd.py", "config/__init__.py", "netns/__init__.py"),
    *("requests/__init__.py", "requests/main.py", "netlink/*.py", "netlink/rtnl/ifinfmsg/**/*.py"),
    *(f"netlink/nfnetlink/{name}.py" for name in ("__init__", "nfctsocket")),
    *(f"netlink/rtnl/{name}.py" for name in ("__init__", "ifaddrmsg", "iw_event", "rtmsg")),
)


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
    yield "pyroute2/__init__.py", b""
    for path in (path for pattern in _PYROUTE2_FILES for path in sorted(root.glob(pattern))):
        yield f"pyroute2/{path.relative_to(root)}", path.read_bytes()


@cache
def version() -> str:
    """It follows our sources alone, so controllers with different pyroute2 releases do not reinstall in turn."""
    total = hashlib.sha256()
    for name, content in _our_files():
        total.update(f"{name} {len(content)} ".encode() + content)
    return total.hexdigest()[:16]


def files() -> dict[str, bytes]:
    return dict((*_our_files(), *_pyroute2_files()))


def sources(needed: NeededRuntime) -> str:
    return base64.b64encode(parcel.packed(files(), set(needed["held"]), needed["with_xz"])).decode()
