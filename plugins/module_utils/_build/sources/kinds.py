"""Telling what `src` is, by its content rather than by its name."""

from __future__ import annotations

import contextlib
import enum
import os
import posixpath
import re
import stat
import tarfile
from dataclasses import dataclass

from ..._tcr.host.errors import TcrError
from ..._tcr.image.reference import parse_reference
from ..documents import DAMAGED
from ..files.content import Content, OpenFile
from ..files.decompress import compression_of, is_tar, read_once
from ..files.tar_reader import read_members
from ..formats import squashfs_reader, stim

_PATH_TRANSPORTS = ("oci", "oci-archive", "docker-archive", "dir")
_STORE_TRANSPORTS = ("docker-daemon", "containers-storage")
_LOOKS_LIKE_PATH = r"^[/~.]|/$|^[^:@]*\.(sqfs|squashfs|s?tim|tar|t[gx]z|gz|xz|bz2|zst|oci)$"
_IMAGE_MEMBER = rb"oci-layout|index\.json|manifest\.json|repositories|blobs|[a-f0-9]{64}(\.json|\.tar(\.gz)?)?|"
# An image archive may hold a few stray files. This many, with no sign of an image, make a root filesystem.
_STRAY_MEMBERS = 64
_ACCEPTED = "Give a .sqfs, TIM or STIM, a `docker save` or OCI archive, a Containerfile, or a root filesystem."
CONTAINERFILES = ("Containerfile", "Dockerfile")
_FIRST_INSTRUCTION = rb"(\xef\xbb\xbf)?(\s|#[^\n\0]*\n)*(FROM|ARG)[ \t]"
_LONGEST_PREAMBLE = 1 << 16
_SIGNS_OF_A_ROOT = ("bin/sh", "bin/busybox", "usr/bin", "usr/lib", "etc/passwd", "etc/os-release")


class SourceKind(str, enum.Enum):
    SQFS = "sqfs"
    TIM = "tim"
    STIM = "stim"
    IMAGE = "image"  # An OCI layout, `docker save` output or skopeo's dir:, as a folder or an archive.
    ROOTFS = "rootfs"  # A folder or a tar.
    REMOTE = "remote"  # Whatever skopeo has to fetch.
    CONTAINERFILE = "containerfile"


@dataclass(frozen=True)
class Location:
    """`where` is a path, or a reference for skopeo. `selector` picks one of several images at a path."""

    kind: SourceKind
    where: str
    selector: str | None = None


def split_transport(src: str) -> tuple[str, str, str]:
    """`oci:PATH:TAG` and its like as (transport, path, selector). Anything else is ("", src, "")."""
    transport, colon, rest = src.partition(":")
    if not colon or transport not in _PATH_TRANSPORTS:
        return "", src, ""
    path, _colon, selector = (rest, "", "") if transport == "dir" else rest.partition(":")
    return transport, path, selector


def locate(src: str) -> Location:
    if src.startswith("docker://"):
        return Location(SourceKind.REMOTE, f"docker://{parse_reference(src[len('docker://') :])}")
    if ":" in src and src.partition(":")[0] in _STORE_TRANSPORTS:
        return Location(SourceKind.REMOTE, src)

    transport, path, selector = split_transport(src)
    path = os.path.expanduser(path)
    looks_like_path = transport or re.search(_LOOKS_LIKE_PATH, src)
    if looks_like_path and not os.path.lexists(path):
        os.stat(path)  # Raises the true cause, which may be a folder that this user cannot enter.
    if not looks_like_path and not _is_local(path):
        return Location(SourceKind.REMOTE, f"docker://{parse_reference(src)}")

    path = (not transport and _containerfile_in(path)) or path
    kind = _kind_of_folder(path) if os.path.isdir(path) else _kind_of_file(path)
    if transport and kind is not SourceKind.IMAGE:
        raise TcrError(f"it holds no image that {transport}: could read", f"Check the path, or leave {transport}: out.")
    return Location(kind, path, selector or None)


def _containerfile_in(folder: str) -> str | None:
    """A root filesystem may still have the one that it was built from."""
    if any(os.path.lexists(f"{folder}/{sign}") for sign in (*_SIGNS_OF_A_ROOT, "oci-layout")):
        return None
    return next(filter(os.path.isfile, (os.path.join(folder, name) for name in CONTAINERFILES)), None)


def _is_local(path: str) -> bool:
    """A folder `nginx` that happens to lie in the working directory must not be taken for the image `nginx`."""
    if not os.path.isdir(path):
        return os.path.exists(path)
    names = os.listdir(path)
    return _is_image(set(map(os.fsencode, names))) or not {"bin", "sbin", "usr"}.isdisjoint(names)


def _kind_of_folder(path: str) -> SourceKind:
    names = set(os.listdir(os.fsencode(path)))
    if not names:
        raise TcrError("the folder is empty", _ACCEPTED)
    return SourceKind.IMAGE if _is_image(names) else SourceKind.ROOTFS


def _is_image(names: set[bytes]) -> bool:
    has_blobs = b"blobs" in names or any(re.match(rb"(sha256:)?[a-f0-9]{64}", name) for name in names)
    return b"oci-layout" in names or (has_blobs and not names.isdisjoint((b"manifest.json", b"index.json")))


def _kind_of_file(path: str) -> SourceKind:
    if not stat.S_ISREG(os.stat(path).st_mode):
        raise TcrError("it is neither a regular file nor a folder", _ACCEPTED)
    with contextlib.ExitStack() as cleanup:
        content = OpenFile(path, cleanup)
        head = content.read_at(0, tarfile.BLOCKSIZE)
        if head.startswith(squashfs_reader.MAGIC) and not is_tar(head):
            squashfs_reader.Squashfs(content, path)
            return SourceKind.SQFS
        if head.startswith(stim.MAGIC) and not is_tar(head):
            stim.Stim(content)
            return SourceKind.STIM
        if not is_tar(head) and re.match(_FIRST_INSTRUCTION, content.read_at(0, _LONGEST_PREAMBLE), re.IGNORECASE):
            return SourceKind.CONTAINERFILE
        if not is_tar(read_once(content).read_at(0, tarfile.BLOCKSIZE)):
            raise TcrError("the file is empty" if not head else "the file is in no known image format", _ACCEPTED)
        last_block = content.read_at(max(0, content.size - tarfile.BLOCKSIZE), tarfile.BLOCKSIZE)
        if compression_of(content) is None and last_block.strip(b"\0"):
            raise TcrError("the tar file is truncated: it has no end marker", DAMAGED)
        return _kind_of_tar(content)


def _kind_of_tar(content: Content) -> SourceKind:
    tops: set[bytes] = set()
    strays = 0
    for path, _item in read_members(read_once(content)):
        top = posixpath.normpath(b"/" + path.lstrip(b"/"))[1:].partition(b"/")[0]
        tops.add(top)
        if not strays and tops >= {b"config.json", b"rootfs"}:
            return SourceKind.TIM
        if _is_image(tops):
            return SourceKind.IMAGE
        strays += top not in (b"config.json", b"rootfs") and not re.fullmatch(_IMAGE_MEMBER, top)
        if strays > _STRAY_MEMBERS:
            break
    return SourceKind.ROOTFS
