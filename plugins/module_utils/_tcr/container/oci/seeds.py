"""Making a volume from a folder of the controller, for the container that writes to it."""

from __future__ import annotations

from collections.abc import Mapping

from ...host import rooted
from ...image import contents
from ...image.model import Image
from ..model import Container
from ..storage import volumes
from . import supplied_files, users


def plant(volume: str, seed: Mapping[str, object], container: Container, image: Image) -> None:
    """An image that starts as root may go on as another user, and says which by the owner of its own folder."""
    root = contents.rootfs(image.mount_point)
    user = users.resolve(root, container.spec.user or contents.defaults(image.mount_point).user)
    target = next(each["target"] for each in container.spec.all_mounts() if each.get("source") == volume)
    covered = None if user.uid else rooted.stat_of(root, target)
    owner = (covered.st_uid, covered.st_gid) if covered else (user.uid, user.gid)
    volumes.make_from(volume, seed, lambda folder: supplied_files.copy_out({"sha256": seed["listing"]}, folder, owner))
