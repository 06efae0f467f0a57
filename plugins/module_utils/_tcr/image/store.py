"""The image files on a device, and their mounts."""

from __future__ import annotations

import os
from contextlib import suppress

from ..host import files, kernel, mounts, paths, trees
from ..host.errors import TcrError
from . import squashfs
from .model import Image

# Files get this time once verified, so any later write shows, whatever the device's clock says.
_VERIFIED_AT = 1_000_000_000
_HEADROOM = 1 << 20


def is_intact(image: Image, rehash: bool = False) -> bool:
    try:
        found = os.stat(image.path)
        if found.st_size != image.size:
            return False
        return (found.st_mtime == _VERIFIED_AT and not rehash) or trees.file_sha256(image.path) == image.sha256
    except OSError:
        return False


def open_volatile_area() -> None:
    """A tmpfs of its own: /run is often too small for an image."""
    if not os.path.ismount(paths.VOLATILE):
        files.make_folder(paths.VOLATILE)
        kernel.mount("tcr", paths.VOLATILE, "tmpfs", kernel.MS_NODEV, "mode=711")


def close_volatile_area_if_empty() -> None:
    if os.path.ismount(paths.VOLATILE) and not os.listdir(paths.VOLATILE):
        mounts.unmount_below(paths.VOLATILE)


def free_bytes(volatile: bool = False) -> int:
    folder = paths.VOLATILE if volatile else paths.STATE
    if volatile and not os.path.ismount(folder):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2  # what a new tmpfs may take
    while not os.path.isdir(folder):
        folder = os.path.dirname(folder)
    space = os.statvfs(folder)
    return space.f_bavail * space.f_frsize


def require_space(size: int, volatile: bool) -> None:
    free = free_bytes(volatile)
    if free < size + _HEADROOM:
        place = "the device's RAM" if volatile else paths.STATE
        raise TcrError(
            f"not enough space: it needs {(size + _HEADROOM) / 1e6:.1f} MB in {place}, and {free / 1e6:.1f} MB is free",
            "Run tcr_prune, or free space on the device.",
            lacks_space=not volatile,
        )


def admit(image: Image, verified_file: str) -> None:
    """Link a file on the same filesystem into the store. Its old name stays until the record is safe."""
    os.chmod(verified_file, 0o600)
    os.utime(verified_file, (_VERIFIED_AT, _VERIFIED_AT))
    files.sync(verified_file)
    folder = os.path.dirname(image.path)
    files.make_folder(folder)
    files.remove(image.path)
    os.link(verified_file, image.path)
    files.sync(folder)


def mount(image: Image) -> None:
    try:
        if not is_intact(image):
            cause = "it was volatile, and went with the reboot" if image.volatile else "its file is missing or damaged"
            raise TcrError(cause, "Run its tcr_image task again.")
        files.make_folder(paths.IMAGE_MOUNTS)
        files.make_folder(image.mount_point)
        squashfs.mount(image.path, image.mount_point)
    except TcrError as error:
        raise error.about(f"Image {image.label}") from error


def unmount(sha256: str) -> None:
    mounts.unmount_below(f"{paths.IMAGE_MOUNTS}/{sha256}")
    with suppress(FileNotFoundError):
        os.rmdir(f"{paths.IMAGE_MOUNTS}/{sha256}")
