"""A container's network namespace, kept at /run/netns/tcr-<id> so that it can be wired before anything runs in it."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress

from ..host import files, kernel, mounts, paths
from ..host.errors import TcrError

_OWN = "/proc/thread-self/ns/net"


@contextmanager
def _returning() -> Iterator[None]:
    with open(_OWN, "rb") as home:
        try:
            yield
        finally:
            kernel.setns(home.fileno(), kernel.CLONE_NEWNET)


@contextmanager
def entered(container_id: str) -> Iterator[None]:
    with _returning(), open(paths.netns(container_id), "rb") as namespace:
        kernel.setns(namespace.fileno(), kernel.CLONE_NEWNET)
        yield


def exists(container_id: str) -> bool:
    try:
        return os.stat(paths.netns(container_id)).st_dev == os.stat(_OWN).st_dev
    except FileNotFoundError:
        return False


def create(container_id: str, running_pid: int | None) -> None:
    """A new namespace; or, if only the name of a running container's was deleted, that name again."""
    path = paths.netns(container_id)
    files.make_folder(paths.NETNS, 0o755)
    os.close(os.open(path, os.O_RDONLY | os.O_CREAT, 0o444))
    if running_pid:
        kernel.mount(f"/proc/{running_pid}/ns/net", path, flags=kernel.MS_BIND)
        return
    with _returning():
        kernel.unshare(kernel.CLONE_NEWNET)
        kernel.mount(_OWN, path, flags=kernel.MS_BIND)


def remove(container_id: str) -> None:
    mounts.unmount_below(paths.netns(container_id))
    with suppress(FileNotFoundError):
        os.unlink(paths.netns(container_id))


def set_sysctls(settings: Mapping[str, str]) -> None:
    """In the namespace that this thread is in."""
    for key, value in settings.items():
        try:
            files.write_setting("/proc/sys/" + key.replace(".", "/"), value)
        except OSError as error:
            raise TcrError(
                f"sysctls: the kernel refused {key}={value} ({error.strerror})",
                "Check the name and the value, and that a network namespace has this setting.",
            ) from error
