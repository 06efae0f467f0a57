"""Small OCI images for tests. The same arguments always give the same digests."""

from __future__ import annotations

import gzip
import hashlib
import io
import json
import platform
import subprocess
import tarfile
from dataclasses import dataclass
from pathlib import Path

from .commands import SYSTEM_PATH
from .debian import debian_rootfs

__all__ = ["ARCH", "INDEX_PAGE", "Entry", "busybox_layout", "debian_rootfs", "layer_tar", "write_oci_layout"]

ARCH = {"x86_64": "amd64", "aarch64": "arm64", "armv7l": "arm"}.get(platform.machine(), platform.machine())
INDEX_PAGE = "hello from busybox\n"
_BUSYBOX = Path("/bin/busybox")
_MEDIA = "application/vnd.oci.image"
_TAG = "org.opencontainers.image.ref.name"
_MTIME = 1700000000


@dataclass(frozen=True)
class Entry:
    """A member of a layer: a file if it has `content`, a symlink if it has `link`, and otherwise a folder."""

    content: str | bytes | None = None
    mode: int | None = None
    link: str | None = None
    uid: int = 0
    gid: int = 0


def layer_tar(files: dict) -> bytes:
    """Pack {path: text, bytes or Entry}. Parent folders are added, and scripts and programs are made executable."""
    entries = {path.strip("/"): value if isinstance(value, Entry) else Entry(value) for path, value in files.items()}
    for path in list(entries):
        for parent in list(Path(path).parents)[:-1]:
            entries.setdefault(str(parent), Entry(mode=0o1777 if str(parent) == "tmp" else None))
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as tar:
        for path, entry in sorted(entries.items()):
            tar.addfile(*_member(path, entry))
    return buffer.getvalue()


def write_oci_layout(dest, layers, config=None, tag: str = "latest", arch: str = ARCH) -> Path:
    """Write an image to the layout `dest`, beside any other tags in it.

    A layer is a dict for `layer_tar`, the bytes of a tar, or the path of one. `config` holds Cmd, Env, User and so on.
    """
    dest = Path(dest)
    (dest / "blobs/sha256").mkdir(parents=True, exist_ok=True)
    tars = [_as_tar(layer) for layer in layers]
    image = {
        "created": "2023-11-14T22:13:20Z",
        "architecture": arch,
        "os": "linux",
        "config": config or {},
        "rootfs": {"type": "layers", "diff_ids": [_digest(tar) for tar in tars]},
    }
    manifest = {
        "schemaVersion": 2,
        "mediaType": f"{_MEDIA}.manifest.v1+json",
        "config": _store(dest, "config.v1+json", _to_json(image)),
        "layers": [_store(dest, "layer.v1.tar+gzip", gzip.compress(tar, 1, mtime=0)) for tar in tars],
    }
    index = dest / "index.json"
    earlier = json.loads(index.read_text())["manifests"] if index.exists() else []
    manifests = [other for other in earlier if other["annotations"][_TAG] != tag]
    manifests.append({**_store(dest, "manifest.v1+json", _to_json(manifest)), "annotations": {_TAG: tag}})
    index.write_bytes(_to_json({"schemaVersion": 2, "manifests": manifests}))
    (dest / "oci-layout").write_bytes(_to_json({"imageLayoutVersion": "1.0.0"}))
    return dest


def busybox_layout(
    dest, files=None, config=None, tag: str = "latest", arch: str = ARCH, busybox: Path = _BUSYBOX
) -> Path:
    """A BusyBox web server on port 80. `files` become a second layer, and `config` overrides single keys.

    `busybox` is the program, for an `arch` that is not this machine's.
    """
    applets = subprocess.run([_BUSYBOX, "--list"], check=True, capture_output=True, text=True).stdout.split()
    base = {
        **{f"bin/{applet}": Entry(link="busybox") for applet in applets},
        "bin/busybox": busybox.read_bytes(),
        "etc/passwd": (
            "root:x:0:0:root:/root:/bin/sh\n"
            "app:x:1000:1000:app:/home/app:/bin/sh\n"
            "nobody:x:65534:65534:nobody:/:/bin/false\n"
        ),
        "etc/group": "root:x:0:\napp:x:1000:\nextra:x:2000:app\nnogroup:x:65534:\n",
        "home/app": Entry(uid=1000, gid=1000),
        "root": Entry(mode=0o700),
        "tmp": Entry(mode=0o1777),
        "www/index.html": INDEX_PAGE,
    }
    defaults = {"Cmd": ["httpd", "-f", "-p", "80", "-h", "/www"], "Env": [f"PATH={SYSTEM_PATH}"]}
    return write_oci_layout(dest, [base, files] if files else [base], {**defaults, **(config or {})}, tag, arch)


def _member(path: str, entry: Entry) -> tuple[tarfile.TarInfo, io.BytesIO | None]:
    info = tarfile.TarInfo(path)
    info.mtime, info.uid, info.gid = _MTIME, entry.uid, entry.gid
    data = entry.content.encode() if isinstance(entry.content, str) else entry.content
    if entry.link is not None:
        info.type, info.linkname, info.mode = tarfile.SYMTYPE, entry.link, 0o777
    elif data is None:
        info.type, info.mode = tarfile.DIRTYPE, 0o755
    else:
        info.size, info.mode = len(data), 0o755 if data.startswith((b"#!", b"\x7fELF")) else 0o644
    if entry.mode is not None:
        info.mode = entry.mode
    return info, io.BytesIO(data) if data else None


def _as_tar(layer) -> bytes:
    if isinstance(layer, dict):
        return layer_tar(layer)
    return layer if isinstance(layer, bytes) else Path(layer).read_bytes()


def _store(layout: Path, kind: str, blob: bytes) -> dict:
    digest = _digest(blob)
    (layout / "blobs" / digest.replace(":", "/")).write_bytes(blob)
    return {"mediaType": f"{_MEDIA}.{kind}", "digest": digest, "size": len(blob)}


def _digest(blob: bytes) -> str:
    return f"sha256:{hashlib.sha256(blob).hexdigest()}"


def _to_json(value) -> bytes:
    return json.dumps(value, sort_keys=True).encode()
