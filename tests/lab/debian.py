"""Debian roots, made by mmdebstrap from this machine's own apt sources."""

from __future__ import annotations

import re
import subprocess
from pathlib import Path

from .cache import cached
from .commands import CommandFailed, LabError

_APT = Path("/etc/apt")
_SLIM = ("/usr/share/doc/*", "/usr/share/info/*", "/usr/share/locale/*", "/usr/share/man/*")
# mmdebstrap copies these from this machine, and they mean nothing on the lab's LAN.
_FORGET_THIS_MACHINE = (
    'rm -f "$1"/etc/apt/sources.list "$1"/etc/apt/sources.list.d/0* "$1"/etc/hostname',
    ': > "$1"/etc/resolv.conf',
)


def suite() -> str:
    return re.search(r"^VERSION_CODENAME=(\w+)", Path("/etc/os-release").read_text(), re.MULTILINE)[1]


def apt_sources() -> list[str]:
    sources = [str(path) for path in (_APT / "sources.list.d/debian.sources", _APT / "sources.list") if path.exists()]
    if not sources:
        raise LabError(f"found no Debian sources in {_APT}")
    return sources


def bootstrap(target: Path, packages, *options: str) -> None:
    """Install Debian's essential set and `packages` into a tar or a folder."""
    _mmdebstrap(
        target,
        "--variant=essential",
        *([f"--include={','.join(packages)}"] if packages else []),
        *options,
        *(f"--customize-hook={command}" for command in _FORGET_THIS_MACHINE),
    )


def unpack(target: Path, architectures, packages, *options: str) -> None:
    """As `bootstrap`, but none of the packages' programs is run, so the first of `architectures` may be any."""
    _mmdebstrap(
        target,
        "--variant=extract",
        f"--architectures={','.join(architectures)}",
        # mmdebstrap does not split a list that starts with a pattern.
        f"--include=?and(?essential,?architecture({architectures[0]}))",
        f"--include={','.join(packages)}",
        *options,
        *(f"--extract-hook={command}" for command in _FORGET_THIS_MACHINE),
    )


def _mmdebstrap(target: Path, *options: str) -> None:
    argv = [
        # Its mounts stay in a namespace of their own, even if it is killed.
        *("unshare", "--mount", "mmdebstrap", "--mode=root"),
        *(f"--dpkgopt=path-exclude={pattern}" for pattern in _SLIM),
        *options,
        *(suite(), str(target), *apt_sources()),
    ]
    done = subprocess.run(argv, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    if done.returncode:
        raise CommandFailed(done.returncode, argv, done.stdout, done.stderr[-4000:])


def debian_rootfs(name: str, packages=()) -> Path:
    """A cached tar of a root filesystem. Treat it as read-only."""
    packages = sorted(packages)
    return cached(name, (suite(), packages), lambda folder: bootstrap(folder / "rootfs.tar", packages)) / "rootfs.tar"
