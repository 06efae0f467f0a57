"""/dev/shm, where it is shared along with an IPC namespace."""

from __future__ import annotations

from typing import Any

from ...host import files, kernel, mounts
from ..model import Container
from ..options.parsers.sharing import SHAREABLE
from .mounts import bind

_TARGET = "/dev/shm"


def prepare(container: Container, owner: Container | None) -> list[dict[str, Any]]:
    """Its mount. A shareable one is made in the bundle, since none can be bound out of another container."""
    holder = owner or container
    if holder.spec.ipc_mode is None:
        return []
    source = f"{holder.bundle}/shm" if holder.spec.ipc_mode == SHAREABLE else _TARGET
    if container.spec.ipc_mode == SHAREABLE:
        mounts.unmount_below(source)
        files.make_folder(source)
        flags = kernel.MS_NOSUID | kernel.MS_NODEV | kernel.MS_NOEXEC
        kernel.mount("shm", source, "tmpfs", flags, f"mode=1777,size={container.spec.shm_size}")
    return [bind(source, _TARGET, "nosuid", "nodev", "noexec")]
