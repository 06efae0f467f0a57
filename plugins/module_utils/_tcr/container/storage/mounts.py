"""The user's and the image's mounts: making their sources ready, and their OCI form."""

from __future__ import annotations

import os
import stat
from contextlib import suppress
from typing import Any

from ...host import files, kernel, mount_table, mounts, paths, rooted
from ...host.errors import TcrError
from ...image.contents import Defaults
from ..model import Container
from ..options.parsers import values
from ..options.parsers.mounts import Mount
from . import layer, volumes

_FOLLOWING = {"slave", "rslave"}
_RESTRICTIONS = {
    "ro": kernel.MS_RDONLY,
    "nosuid": kernel.MS_NOSUID,
    "nodev": kernel.MS_NODEV,
    "noexec": kernel.MS_NOEXEC,
}


def bind(source: str, target: str, *flags: str) -> dict[str, Any]:
    private = [] if _FOLLOWING.intersection(flags) else ["rprivate"]
    return {"destination": target, "type": "bind", "source": source, "options": ["rbind", *private, *flags]}


def tmpfs(target: str, *options: str) -> dict[str, Any]:
    return {"destination": target, "type": "tmpfs", "source": "tmpfs", "options": list(options)}


def placed(entries: list[dict[str, Any]], root: str) -> list[dict[str, Any]]:
    """With each target's symlinks followed inside the image: crun cannot mount on one that dangles."""
    leads_to: dict[str, str] = {}
    for target in sorted(entry["destination"] for entry in entries):
        above = max((outer for outer in leads_to if target.startswith(f"{outer}/")), key=len, default=None)
        leads_to[target] = leads_to[above] + target[len(above) :] if above else rooted.resolve(root, target)
        if leads_to[target] == "/" or (
            f"{leads_to[target]}/".startswith(("/proc/", "/sys/")) and leads_to[target] != target
        ):
            raise TcrError(f"in the image, {target} is a link to {leads_to[target]}", "Mount it elsewhere.")
    return [{**entry, "destination": leads_to[entry["destination"]]} for entry in entries]


def wanted(container: Container, image: Defaults) -> list[Mount]:
    asked = container.spec.all_mounts()
    declared = {values.path("/" + target) for target in image.volumes} - {"/"} - {mount["target"] for mount in asked}
    declared -= set(container.spec.supplied_targets())
    declared = {target for target in declared if not f"{target}/".startswith(("/dev/", "/proc/", "/sys/"))}
    # An untrusted image must not get uncapped disk by declaring a volume. It is left in the capped layer, or where
    # the root is read-only put in RAM, under the memory limit.
    spec = container.spec
    if spec.isolation == "vm" or (spec.security_profile == "restricted" and spec.disk_limit and not spec.read_only):
        return asked
    kind = "tmpfs" if spec.security_profile == "maximum" else "volume"
    unnamed = [{"type": kind, "target": target, "flags": []} for target in declared]
    return sorted(asked + unnamed, key=lambda mount: mount["target"])


def _volume_folder(container: Container, mount: Mount) -> str:
    if "source" in mount:
        return volumes.path(mount["source"])
    name = container.unnamed_volume(mount["target"])
    if not container.volatile:
        return volumes.path(name)
    in_layer = f"{container.layer_home}/volumes/{name}"  # where release 0.1.0 has put it
    return in_layer if os.path.isdir(in_layer) else f"{container.volatile_volumes}/{name}"


def _staged(container: Container, index: int) -> str:
    return f"{container.bundle}/mounts/{index}"


def _tmpfs(mount: Mount, flags: list[str], image_root: str) -> dict[str, Any]:
    covered = rooted.stat_of(image_root, mount["target"])
    settings = {"mode": "1777"}
    if covered and stat.S_ISDIR(covered.st_mode):
        settings = {
            "mode": f"{stat.S_IMODE(covered.st_mode):o}",
            "uid": str(covered.st_uid),
            "gid": str(covered.st_gid),
        }
    settings |= {key: mount[key] for key in ("size", "mode", "uid", "gid") if key in mount}
    return tmpfs(mount["target"], *flags, *(f"{key}={value}" for key, value in settings.items()))


def _flags(container: Container, mount: Mount) -> list[str]:
    forced = [] if container.spec.security_profile == "default" else ["nosuid", "nodev"]
    return sorted({*mount["flags"], *forced} - {"nocopy"})


def source_of(container: Container, mount: Mount) -> str:
    return _volume_folder(container, mount) if mount["type"] == "volume" else mount["source"]


def _is_staged(container: Container, mount: Mount) -> bool:
    """Whether we mount it in the bundle first: a disk, a subpath, and in a user namespace a volume or a file."""
    if "subpath" in mount:
        return True
    if mount["type"] == "tmpfs" or not container.id_base:
        return mount["type"] == "disk"
    return mount["type"] != "bind" or not os.path.isdir(mount["source"])


def _recursive(container: Container, flags: list[str]) -> list[str]:
    """For a folder. The plain flags leave out what is mounted below; in a user namespace, crun 1.8 even drops them."""
    if container.id_base or kernel.has_mount_setattr():
        return [f"r{flag}" for flag in flags if flag in _RESTRICTIONS]
    return []


def require_same_kind(source: str, target: str, image_root: str, targets: list[str], shown_as: str) -> None:
    covered = rooted.stat_of(image_root, target)
    is_nested = any(target.startswith(f"{each}/") for each in targets)
    is_folder = os.path.isdir(source) or not os.path.exists(source)
    if covered and not is_nested and stat.S_ISDIR(covered.st_mode) != is_folder:
        theirs, ours = ("a file", "a folder") if is_folder else ("a folder", "a file")
        ours = ours if os.path.exists(source) else "missing"
        raise TcrError(
            f"{target} is {theirs} in the image, and {shown_as} is {ours}", f"Put {theirs} there, or correct a path."
        )


def prepare(container: Container, planned: list[Mount], image_root: str) -> list[dict[str, Any]]:
    """What is staged waits for `mount_late`: the container that this one replaces may still hold a disk."""
    entries = []
    targets = [*(mount["target"] for mount in planned), *container.spec.supplied_targets()]
    for index, mount in enumerate(planned):
        if mount["type"] == "tmpfs":
            entries.append(_tmpfs(mount, _flags(container, mount), image_root))
            continue
        source = source_of(container, mount)
        if mount["type"] != "disk":
            require_same_kind(source, mount["target"], image_root, targets, source)
        if mount["type"] == "volume":
            volumes.fill(
                source, image_root, None if "nocopy" in mount["flags"] or "subpath" in mount else mount["target"]
            )
        elif not os.path.exists(source):
            files.make_folder(source, 0o755)
        flags = _flags(container, mount)
        flags += _recursive(container, flags) if mount["type"] == "disk" or os.path.isdir(source) else []
        source = _staged(container, index) if _is_staged(container, mount) else source
        entries.append(bind(source, mount["target"], *flags))
    return entries


def _stage(container: Container, mount: Mount, staged: str) -> None:
    """In a user namespace, disks and volumes are shifted, so that their owners read as they are on disk."""
    source = source_of(container, mount)
    if mount["type"] == "bind":
        files.make_folder(os.path.dirname(staged))
        files.write_atomic(staged, b"")
        kernel.mount(source, staged, flags=kernel.MS_BIND)
        restrictions = sum(_RESTRICTIONS.get(flag, 0) for flag in _flags(container, mount))
        kept = os.statvfs(staged).f_flag & sum(_RESTRICTIONS.values())  # these four have the same bits in both calls
        kernel.mount("", staged, flags=kernel.MS_REMOUNT | kernel.MS_BIND | kept | restrictions)
        return
    if mount["type"] == "disk":
        from . import disks

        disks.mount(source, staged, mount.get("filesystem"), "ro" in mount["flags"])
        source = staged
    if "subpath" in mount:
        files.make_folder(staged)
        with rooted.made_folder(source, mount["subpath"]) as inner:  # whoever shares the volume may put links in it
            kernel.mount(inner, staged, flags=kernel.MS_BIND)
        source = staged
    if container.id_base and not layer.mount_shifted(source, staged, container.id_base):
        raise TcrError(
            f"security_profile: maximum needs an idmapped mount for {mount['target']} and got none",
            "Use Linux 5.12 or later with ext4, xfs or btrfs, or use a tmpfs.",
        )


def replaced_subpaths(container: Container, planned: list[Mount]) -> list[str]:
    """Those that whoever shares the volume has removed or moved since they were staged."""

    def is_replaced(index: int, mount: Mount) -> bool:
        now = rooted.stat_of(source_of(container, mount), mount["subpath"])
        return not now or not os.path.samestat(now, os.stat(_staged(container, index)))

    return [each["subpath"] for index, each in enumerate(planned) if "subpath" in each and is_replaced(index, each)]


def _pass_later_mounts_on(source: str) -> None:
    """systemd shares all mounts at boot, and other init systems share none."""
    real, table = os.path.realpath(source), mount_table.read()
    for each in [
        mount_table.holding(real, table),
        *(each for each in table if mount_table.is_within(each.point, real)),
    ]:
        if not each.propagates and not mount_table.is_within(each.point, os.path.realpath(paths.RUN)):
            with suppress(FileNotFoundError):  # it is hidden under a later mount
                kernel.mount("", each.point, flags=kernel.MS_SHARED)


def mount_late(container: Container, planned: list[Mount]) -> None:
    mounts.unmount_below(f"{container.bundle}/mounts")
    for index, mount in enumerate(planned):
        if _FOLLOWING.intersection(mount["flags"]):
            _pass_later_mounts_on(mount["source"])
        if _is_staged(container, mount):
            _stage(container, mount, _staged(container, index))
