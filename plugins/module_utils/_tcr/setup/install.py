"""Putting the runtime on the device: one zip file, its spare, and a link that moves to it in one step."""

from __future__ import annotations

import os
from typing import NamedTuple

from ..host import entry, files, paths, pipe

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


def _script(runtime: Runtime) -> tuple[str, bytes]:
    import shlex

    return pipe.script(runtime.name.partition("-")[0]), f"exec {shlex.join(entry.argv('operations'))}\n".encode()


def is_in_place(runtime: Runtime) -> bool:
    """Another task may have installed it while this one waited for the lock."""
    path, text = _script(runtime)
    return entry.installed() == runtime.name and any(map(entry.is_sound, _copies())) and files.read_bytes(path) == text


def can_mend() -> bool:
    return sum(map(entry.is_sound, _copies())) == 1


def mend() -> None:
    damaged, sound = sorted(_copies(), key=entry.is_sound)
    files.write_atomic(damaged, files.read_bytes(sound) or b"", 0o644, durable=True)


def install(runtime: Runtime) -> None:
    from . import parcel

    files.make_folder(paths.STATE, 0o711)
    files.make_folder(paths.RUNTIME, 0o755)
    previous = entry.installed()  # it stays: processes that began with it still import from it
    for name in os.listdir(paths.RUNTIME):
        if name not in (previous, os.path.basename(paths.CURRENT_RUNTIME)):
            files.remove(f"{paths.RUNTIME}/{name}")
    archive = _with_bytecode(runtime.sources)
    for suffix in ("", entry.SPARE):
        files.write_atomic(f"{paths.RUNTIME}/{runtime.name}{suffix}", archive, 0o644, durable=True)
    files.write_atomic(*_script(runtime), 0o644, durable=True)
    files.write_atomic(paths.RUNTIME_LISTING, parcel.listing(runtime.sources), 0o644)
    files.replace_symlink(paths.CURRENT_RUNTIME, runtime.name)
    files.sync(paths.STATE)
    files.sync(os.path.dirname(paths.STATE))
