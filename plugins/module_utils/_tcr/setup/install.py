"""Putting the runtime on the device: one zip file, its spare, and a link that moves to it in one step."""

from __future__ import annotations

import os
from collections.abc import Collection
from typing import NamedTuple

from ..host import entry, files, paths, pipe
from ..host.explain import explained

_UNCHECKED_HASH = (1).to_bytes(4, "little")  # such bytecode does not depend on the device's clock


class Runtime(NamedTuple):
    """A runtime that came with the task, because the device has another or none."""

    name: str
    sources: bytes


def _with_bytecode(sources: bytes) -> bytes:
    """The sources stay in, so that the runtime still boots after an upgrade of Python."""
    import importlib.util
    import io
    import marshal
    import zipfile

    packed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(sources)) as sent, zipfile.ZipFile(packed, "w") as archive:
        for name in sent.namelist():
            archive.writestr(zipfile.ZipInfo(name), source := sent.read(name), zipfile.ZIP_DEFLATED)
            if name.endswith(".py"):
                code = compile(source, name, "exec", dont_inherit=True, optimize=2 if name.startswith("_tcr/") else 0)
                header = importlib.util.MAGIC_NUMBER + _UNCHECKED_HASH + importlib.util.source_hash(source)
                archive.writestr(zipfile.ZipInfo(name + "c"), header + marshal.dumps(code))
        archive.comment = bytes(entry.SEAL_SIZE)
    return packed.getvalue()[: -entry.SEAL_SIZE] + entry.seal_of(packed.getvalue())


def _copies() -> list[str]:
    return [f"{paths.RUNTIME}/{entry.installed()}{suffix}" for suffix in ("", entry.SPARE)]


def _script(name: str) -> tuple[str, bytes]:
    import shlex

    return pipe.script(name.partition("-")[0]), f"exec {shlex.join(entry.argv('operations'))}\n".encode()


def lacks_script() -> bool:
    """Or has one that is damaged, or names another Python. Without it, each task would need its module."""
    path, text = _script(entry.installed() or "")
    return bool(entry.installed()) and files.read_bytes(path) != text


def mend_script() -> None:
    files.write_atomic(*_script(entry.installed() or ""), 0o644, durable=True)


def is_in_place(runtime: Runtime) -> bool:
    """Another task may have installed it while this one waited for the lock."""
    return entry.installed() == runtime.name and any(map(entry.is_sound, _copies()))


def can_mend() -> bool:
    return sum(map(entry.is_sound, _copies())) == 1


def mend() -> None:
    damaged, sound = sorted(_copies(), key=entry.is_sound)
    files.write_atomic(damaged, files.read_bytes(sound) or b"", 0o644, durable=True)


def _keep_only(kept: Collection[str]) -> None:
    for path in (f"{paths.RUNTIME}/{name}" for name in os.listdir(paths.RUNTIME)):
        if path not in (*kept, paths.CURRENT_RUNTIME):
            files.remove(path)


def _files_of(name: str) -> list[str]:
    return [f"{paths.RUNTIME}/{name}", f"{paths.RUNTIME}/{name}{entry.SPARE}", _script(name)[0], paths.RUNTIME_LISTING]


def install(runtime: Runtime) -> None:
    """The one that is there stays whole until the link has moved."""
    from . import parcel

    files.make_folder(paths.STATE, 0o711)
    files.make_folder(paths.RUNTIME, 0o755)
    archive, old, new = _with_bytecode(runtime.sources), _files_of(entry.installed() or ""), _files_of(runtime.name)
    _keep_only(old)
    try:
        for copy in new[:2]:
            files.write_atomic(copy, archive, 0o644, durable=True)
        files.write_atomic(*_script(runtime.name), 0o644, durable=True)
        files.write_atomic(paths.RUNTIME_LISTING, parcel.listing(runtime.sources), 0o644)
        files.replace_symlink(paths.CURRENT_RUNTIME, runtime.name)
    except OSError as error:
        _keep_only(old)
        with explained(f"The runtime, which takes {2 * len(archive) / 1e6:.0f} MB"):
            raise error
    files.sync(paths.STATE)
    files.sync(os.path.dirname(paths.STATE))
    _keep_only([old[0], *new])  # processes that began with the old one still import from it
