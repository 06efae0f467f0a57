"""The runtime's sources on their way to a device, less the files that its installed runtime has already."""

from __future__ import annotations

import hashlib
import io
import json
import zipfile
import zlib
from collections.abc import Collection, Mapping
from contextlib import suppress

from ..host import entry, paths

_XZ = b"\xfd7zXZ"


def has_xz() -> bool:
    """Python can be built without it."""
    try:
        import lzma
    except ImportError:
        return False
    return bool(lzma)


def fingerprint(source: bytes) -> str:
    return hashlib.sha256(source).hexdigest()[:12]


def _by_fingerprint(file: str | io.BytesIO) -> dict[str, bytes]:
    with zipfile.ZipFile(file) as archive:
        sources = [archive.read(name) for name in archive.namelist() if name.endswith(".py")]
    return {fingerprint(source): source for source in sources}


def listing(archive: bytes) -> bytes:
    """For RUNTIME_LISTING, which a shell can print. It is only a hint: `as_zip` looks for itself."""
    return "\n".join(_by_fingerprint(io.BytesIO(archive))).encode() + b"\n"


def held() -> list[str]:
    with suppress(OSError), open(paths.RUNTIME_LISTING, errors="replace") as stream:
        return stream.read().split()
    return []


def packed(sources: Mapping[str, bytes], left_out: Collection[str], with_xz: bool) -> bytes:
    marks = {name: mark for name, source in sources.items() if (mark := fingerprint(source)) in left_out}
    texts = {name: source.decode() for name, source in sources.items() if name not in marks}
    whole = json.dumps({"held": marks, "sent": texts}).encode()
    if not (with_xz and has_xz()):
        return zlib.compress(whole, 9)
    import lzma

    return lzma.compress(whole, filters=[{"id": lzma.FILTER_LZMA2, "preset": 6, "dict_size": 2 << 20}])


def _installed() -> dict[str, bytes]:
    copies = (f"{paths.RUNTIME}/{entry.installed()}{suffix}" for suffix in ("", entry.SPARE))
    sound = next(filter(entry.is_sound, copies), None)
    return _by_fingerprint(sound) if sound else {}


def as_zip(parcel: bytes) -> bytes | None:
    """None if it takes something that this device lacks."""
    if not parcel.startswith(_XZ):
        parts = json.loads(zlib.decompress(parcel))
    elif has_xz():
        import lzma

        parts = json.loads(lzma.decompress(parcel))
    else:
        return None
    own = _installed() if parts["held"] else {}
    if not own.keys() >= set(parts["held"].values()):
        return None
    sources = {**parts["sent"], **{name: own[mark] for name, mark in parts["held"].items()}}
    whole = io.BytesIO()
    with zipfile.ZipFile(whole, "w") as archive:
        for name in sorted(sources):
            archive.writestr(zipfile.ZipInfo(name), sources[name])
    return whole.getvalue()
