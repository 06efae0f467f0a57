"""How the installed runtime is started: `tcr` and tcrd are both a package in one zip file, which is kept twice."""

from __future__ import annotations

import os
import sys

from . import paths

SPARE = ".spare"
SEAL_SIZE = 8

# The link is resolved once, so a process keeps its own version when an upgrade moves the link.
# Nothing can be imported before the choice, so this spells out `is_sound`.
_CHOOSE = """\
import os, sys, zlib
def is_sound(path):
    try:
        with open(path, "rb") as stream:
            data = stream.read()
    except OSError:
        return False
    return data[-{size}:] == b"%08x" % zlib.crc32(data[:-{size}])
current = os.path.realpath({current!r})
sound = next(filter(is_sound, (current, current + {spare!r})), None)
sys.path.insert(0, sound or current)
"""
_RUN = "from _tcr.{package}.main import main; sys.exit(main(sys.argv[1:]))"


def seal_of(archive: bytes) -> bytes:
    """The zip's comment, its last bytes, is this checksum of the rest: Python checks nothing that it imports."""
    import zlib

    return b"%08x" % zlib.crc32(memoryview(archive)[:-SEAL_SIZE])


def is_sound(path: str) -> bool:
    try:
        with open(path, "rb") as stream:
            data = stream.read()
    except OSError:
        return False
    return data.endswith(seal_of(data))


def interpreter() -> str:
    """By the name most likely to last: not a virtual environment's, and not one with a minor version in it."""
    real = os.path.realpath(sys.executable)
    return next(
        (name for name in ("/usr/bin/python3", "/usr/local/bin/python3") if os.path.realpath(name) == real), real
    )


def launcher(package: str, archive: str | None = None) -> str:
    """With no `archive`, it takes a sound copy of the installed one."""
    choose = _CHOOSE.format(current=paths.CURRENT_RUNTIME, spare=SPARE, size=SEAL_SIZE)
    return (f"import sys; sys.path.insert(0, {archive!r}); " if archive else choose) + _RUN.format(package=package)


def argv(package: str, *arguments: str, archive: str | None = None) -> list[str]:
    return [interpreter(), "-ISBc", launcher(package, archive), *arguments]


def installed() -> str | None:
    """The file name of the installed runtime, which identifies its version."""
    return os.readlink(paths.CURRENT_RUNTIME) if os.path.islink(paths.CURRENT_RUNTIME) else None


def has_started_sound() -> bool:
    """The launcher has looked at both copies, and says here what it found."""
    return bool(getattr(sys.modules["__main__"], "sound", None))


def runs_from_spare() -> bool:
    return sys.path[0].endswith(SPARE)
