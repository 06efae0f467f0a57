"""Starting one real container, made as all others are, from the device's own shell and where nobody else sees it."""

from __future__ import annotations

import os

from ..container.model import CREATED, Container
from ..container.oci import capabilities
from ..container.oci import config as oci_config
from ..container.options.spec import Spec
from ..container.storage.mounts import bind
from ..daemon import protocol
from ..host import cgroups, children, crun, files, kernel, paths
from ..network.model import HOST

_PROGRAM_FOLDERS = ("/bin", "/lib", "/lib32", "/lib64", "/usr")
_GREETING = "it runs"


def _run(container: Container) -> None:
    kernel.unshare_mounts()
    kernel.unshare(kernel.CLONE_NEWNET)
    kernel.mount("tcr", os.path.realpath("/run"), "tmpfs")
    for folder in (paths.RUN, container.rootfs):
        files.make_folder(folder, 0o755)
    process = {
        "user": {"uid": 0, "gid": 0},
        "args": ["/bin/sh", "-c", 'echo "$0"', _GREETING],
        "cwd": "/",
        "capabilities": capabilities.oci_sets(container.spec),
    }
    mounts = [bind(folder, folder, "ro") for folder in _PROGRAM_FOLDERS if os.path.isdir(folder)]
    files.write_json(f"{container.bundle}/{protocol.CONFIG}", oci_config.config(container, process, mounts, False))
    crun.become("run", "--bundle", container.bundle, container.id)


def failure() -> str | None:
    """What crun said, unless the container ran."""
    container = Container("doctor", os.urandom(6).hex(), "", "", Spec(network=HOST), CREATED, "")
    try:
        code, output = children.capture(lambda: _run(container))
    finally:
        cgroups.remove(cgroups.name(container.id))
    return None if code == 0 and _GREETING in output else crun.plain(output) or f"exit code {code}"
