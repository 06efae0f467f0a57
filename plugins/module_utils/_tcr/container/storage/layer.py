"""A container's root: its image below, its writable layer above."""

from __future__ import annotations

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager

from ...host import children, files, kernel, mounts, paths, programs, reserve, trees
from ...host.errors import TcrError
from ..model import Container
from ..options.profiles import ID_RANGE


def _is_mounted(path: str) -> bool:
    return os.path.realpath(path) in mounts.points_below(path)


def _make_disk(path: str, size: int) -> None:
    draft = f"{path}.new"
    with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb") as stream:
        stream.truncate(size)
    programs.run("mkfs.ext4", "-q", "-F", "-m", "0", "-E", "lazy_journal_init=1", draft)
    os.rename(draft, path)


def open_layer(container: Container) -> str:
    """The folder that holds `upper` and `work`. With `disk_limit` it is a filesystem of that size, in a file."""
    files.make_folder(container.layer_home)
    if not container.spec.disk_limit or container.kit:
        return container.layer_home
    disk, point = f"{container.layer_home}/layer.ext4", f"{container.bundle}/layer"
    if not _is_mounted(point):
        if not os.path.exists(disk):
            _make_disk(disk, container.spec.disk_limit)
        files.make_folder(point)
        mounts.mount_file(disk, point, "ext4", kernel.MS_NOATIME | kernel.MS_NODEV)
    return point


def id_mappings(container: Container) -> list[dict[str, int | None]]:
    return [{"containerID": 0, "hostID": container.id_base, "size": ID_RANGE}]


@contextmanager
def _user_namespace(id_base: int) -> Iterator[int]:
    made, tell = os.pipe()
    wait, release = os.pipe()

    def hold() -> None:
        kernel.unshare(kernel.CLONE_NEWUSER)
        os.write(1, b"!")
        os.read(0, 1)

    pid = children.fork(hold, [wait, tell, tell])
    try:
        os.close(tell)
        if (answer := os.read(made, 200)) != b"!":
            raise TcrError(
                f"security_profile: maximum needs a user namespace and got none ({answer.decode().strip()})",
                "Use a kernel with CONFIG_USER_NS, and user.max_user_namespaces above 0.",
            )
        for kind in ("uid", "gid"):
            files.write_setting(f"/proc/{pid}/{kind}_map", f"0 {id_base} {ID_RANGE}")
        with open(f"/proc/{pid}/ns/user", "rb") as namespace:
            yield namespace.fileno()
    finally:
        for fd in (made, wait, release):
            os.close(fd)
        os.waitpid(pid, 0)


def mount_shifted(source: str, target: str, id_base: int) -> bool:
    """Show `source` at `target` with the container's ids for owners. False if the kernel cannot, for that source."""
    files.make_folder(target)
    with _user_namespace(id_base) as namespace:
        try:
            kernel.mount_idmapped(source, target, namespace)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOSYS):
                raise
            return False
    return True


def _shift_owners(container: Container, id_base: int) -> None:
    """Before Linux 6.2 a squashfs cannot be shifted. With metacopy, a chown copies the inode and none of the data."""
    done = f"{container.layer_home}/shifted"
    if os.path.exists(done):
        return
    for relative, found in trees.walk(container.rootfs):
        if found.st_uid < ID_RANGE and found.st_gid < ID_RANGE:
            os.lchown(container.rootfs + relative, found.st_uid + id_base, found.st_gid + id_base)
    kernel.sync_filesystem(container.rootfs)
    files.write_atomic(done, b"", durable=True)


def _make_upper(upper: str, image_root: str, id_base: int) -> None:
    """The overlay's root takes its mode and owner from this folder, so it must have those of the image's."""
    root, draft = os.stat(image_root), f"{upper}.new"
    files.make_folder(draft)
    os.chown(draft, root.st_uid + id_base, root.st_gid + id_base)
    os.chmod(draft, stat.S_IMODE(root.st_mode))
    os.rename(draft, upper)


def is_read_only(container: Container) -> bool:
    """Whether its root was mounted with no room to write."""
    is_overlay = not container.kit and os.path.isdir(container.rootfs)
    return is_overlay and bool(os.statvfs(container.rootfs).f_flag & os.ST_RDONLY)


def _mount_overlay(container: Container, options: str) -> None:
    kernel.mount("overlay", container.rootfs, "overlay", kernel.MS_NOATIME | kernel.MS_NODEV, options)


def _mount_writable(container: Container, layer: str, lower: str, options: str) -> bool:
    """With no room in its work folder, the kernel refuses it, or mounts it read-only for good."""
    try:
        files.make_folder(f"{layer}/work")
        _mount_overlay(container, f"lowerdir={lower},upperdir={layer}/upper,workdir={layer}/work,{options}")
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        return False
    if not is_read_only(container):
        return True
    kernel.unmount(container.rootfs)
    return False


def _disk_of(container: Container) -> str:
    """A folder on the disk that holds its layer."""
    return f"{container.bundle}/layer" if container.spec.disk_limit else paths.STATE


def has_room(container: Container) -> bool:
    return bool(container.kit) or reserve.is_not_needed(_disk_of(container))


def _mount_somehow(container: Container, layer: str, lower: str, options: str, or_read_only: bool) -> None:
    is_mounted = _mount_writable(container, layer, lower, options)
    if not is_mounted:
        reserve.give_up(_disk_of(container))
        is_mounted = _mount_writable(container, layer, lower, options)
    reserve.keep(_disk_of(container))
    if not is_mounted and or_read_only:
        _mount_overlay(container, f"lowerdir={layer}/upper:{lower},{options}")
    elif not is_mounted and container.spec.disk_limit:
        raise TcrError("its writable layer has used up its disk_limit", "Set `recreate: true`, for an empty one.")
    elif not is_mounted:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def mount_root(container: Container, image_root: str, or_read_only: bool) -> None:
    """On a full disk, with nobody there to make room, a root that cannot be written is better than none."""
    if _is_mounted(container.rootfs):
        return
    layer, lower, id_base = open_layer(container), image_root, container.id_base
    if not os.path.isdir(f"{layer}/upper"):
        _make_upper(f"{layer}/upper", image_root, id_base or 0)
    files.make_folder(container.rootfs, 0o755)
    by_chown = os.path.exists(f"{container.layer_home}/shifted")
    if id_base and not by_chown:
        by_chown = not mount_shifted(image_root, f"{container.bundle}/lower", id_base)
        lower = image_root if by_chown else f"{container.bundle}/lower"
    try:
        _mount_somehow(container, layer, lower, f"index=off,metacopy={'on' if by_chown else 'off'}", or_read_only)
    except OSError as error:
        if error.errno not in (errno.ENODEV, errno.EINVAL):
            raise
        raise TcrError(
            f"its root cannot be mounted as an overlay ({error.strerror})",
            f"The kernel needs CONFIG_OVERLAY_FS, and {layer} must be on a filesystem like ext4, xfs, btrfs or f2fs.",
        ) from error
    if id_base and by_chown:
        _shift_owners(container, id_base)


def unmount_root(container: Container) -> None:
    for point in (container.rootfs, f"{container.bundle}/lower"):
        mounts.unmount_below(point)
