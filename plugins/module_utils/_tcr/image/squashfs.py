"""Mounting a squashfs file, with a reason that the user can act on when the kernel will not."""

from __future__ import annotations

import errno
import json
import os
import struct
from typing import Any, Callable

from ..host import children, kernel, mounts
from ..host.errors import TcrError
from . import contents

_COMPRESSORS = {1: "gzip", 2: "lzma", 3: "lzo", 4: "xz", 5: "lz4", 6: "zstd"}
_SUPERBLOCK = struct.Struct("<4s16xH18xQ48x")


def _compressor(path: str) -> str:
    with open(path, "rb") as stream:
        head = stream.read(_SUPERBLOCK.size)
        size = os.fstat(stream.fileno()).st_size
    if not head.startswith(b"hsqs"):
        raise TcrError("it is not a squashfs image", "Give a .sqfs file made by tcr_image_build.")
    _magic, compressor, length = _SUPERBLOCK.unpack(head.ljust(_SUPERBLOCK.size, b"\xff"))
    if size < length:
        raise TcrError(f"it is truncated: only {size} bytes are there", "Copy or build it again.")
    return _COMPRESSORS.get(compressor, f"number {compressor}")


def mount(path: str, target: str) -> None:
    compressor = _compressor(path)
    try:
        mounts.mount_file(path, target, "squashfs", kernel.MS_RDONLY | kernel.MS_NODEV)
    except OSError as error:
        if error.errno == errno.ENODEV:
            raise TcrError(
                "the kernel has no squashfs support", "Run `modprobe squashfs`, or use a kernel with CONFIG_SQUASHFS."
            ) from error
        if error.errno not in (errno.EINVAL, errno.EIO):
            raise
        option = "ZLIB" if compressor == "gzip" else compressor.upper()
        raise TcrError(
            f"the kernel cannot mount it: the file is damaged, or the kernel lacks {compressor} "
            f"(CONFIG_SQUASHFS_{option})",
            "Build it again; `compression: gzip` suits nearly every kernel.",
        ) from error


def _read_unseen(path: str, read: Callable[[str], dict[str, Any]]) -> dict[str, Any]:
    """From a mount that nobody else sees."""

    def look() -> None:
        try:
            fd = os.open(path, os.O_RDONLY)
            kernel.unshare_mounts()
            mount(f"/proc/self/fd/{fd}", "/run")
            answer = {"found": read("/run")}
        except TcrError as error:
            answer = {"error": {"problem": error.problem, "remedy": error.remedy}}
        except OSError as error:
            answer = {"error": {"problem": f"it cannot be read ({error.strerror})", "remedy": contents.REBUILD}}
        os.write(1, json.dumps(answer).encode())

    code, output = children.capture(look)
    if code:
        raise TcrError(f"it cannot be read ({output})", contents.REBUILD)
    answer = json.loads(output)
    if "error" in answer:
        raise TcrError(**answer["error"])
    return answer["found"]


def examine(path: str) -> dict[str, Any]:
    """The image's identity, once all that we will need from it has been read."""

    def read(mount_point: str) -> dict[str, Any]:
        contents.rootfs(mount_point)
        contents.defaults(mount_point)
        return contents.identity(mount_point)

    return _read_unseen(path, read)


def defaults(path: str) -> contents.Defaults:
    return contents.Defaults(**_read_unseen(path, lambda mount_point: vars(contents.defaults(mount_point))))
