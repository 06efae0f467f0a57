"""The cached disk of a developer's machine: Debian after `make setup`, since the lab has no route to any packages."""

from __future__ import annotations

import shutil
import subprocess
from pathlib import Path

from . import debian
from .cache import cached
from .commands import CHECKOUT, VENV

USER = "developer"
GUEST_CHECKOUT = Path("/home", USER, "fleet")
_SYSTEM = ("apt", "dbus", "kmod", "libpam-systemd", "make", "systemd-sysv", "udev")
_DISK_SIZE = "8G"


def workstation_disk(vm_disk: Path) -> Path:
    """A raw disk that boots with the kernel of `vm_disk`, from which it takes the modules."""
    listed = (CHECKOUT / "tests/apt-packages.txt").read_text().splitlines()
    packages = sorted({*_SYSTEM, *(word for line in listed for word in line.partition("#")[0].split())})
    distributions = sorted(path.name for path in VENV.glob("lib/*/site-packages/*.dist-info"))
    recipe = [vm_disk, packages, distributions, Path(__file__).read_bytes()]
    return cached("workstation", recipe, lambda folder: _build(folder, packages, vm_disk)) / "disk.raw"


def _build(folder: Path, packages: list[str], vm_disk: Path) -> None:
    root = folder / "root"
    debian.bootstrap(root, packages)
    _run("debugfs", "-R", "rdump /usr/lib/modules .", vm_disk, cwd=root / "usr/lib")
    _configure(root)
    _add_user(root)
    eager = "lazy_itable_init=0,lazy_journal_init=0"
    _run("mke2fs", "-q", "-t", "ext4", "-E", eager, "-d", root, folder / "disk.raw", _DISK_SIZE)
    shutil.rmtree(root)


def _configure(root: Path) -> None:
    # The lab's sshd_config turns PAM off, and without PAM a login gets no scope from logind.
    (root / "etc/default/ssh").write_text("SSHD_OPTS=-oUsePAM=yes\n")
    (root / "etc/machine-id").write_text("7463726c61620000000000000000000b\n")
    # The initramfs has set eth0 up, so udev must not rename it.
    (root / "etc/systemd/network/99-default.link").symlink_to("/dev/null")
    # Each would start processes in the middle of a test.
    for unit in ("docker-registry.service", "getty.target", "timers.target"):
        (root / "etc/systemd/system" / unit).symlink_to("/dev/null")


def _add_user(root: Path) -> None:
    _run("chroot", root, "useradd", "--create-home", "--shell=/bin/bash", "--password=*", USER)
    (root / "home" / USER).chmod(0o700)  # as Debian's installer leaves it
    (root / "etc/sudoers.d" / USER).write_text(f"{USER} ALL=(ALL:ALL) NOPASSWD: ALL\n")
    _copy_venv(root / GUEST_CHECKOUT.relative_to("/") / ".venv")
    _run("chroot", root, "chown", "--recursive", f"{USER}:", GUEST_CHECKOUT)


def _copy_venv(dest: Path) -> None:
    shutil.copytree(VENV, dest, symlinks=True)
    for script in (dest / "bin").iterdir():
        if script.is_file() and not script.is_symlink():
            first, _, rest = script.read_bytes().partition(b"\n")
            if first.startswith(b"#!") and b"python" in first:
                script.write_bytes(f"#!{GUEST_CHECKOUT}/.venv/bin/python\n".encode() + rest)


def _run(*argv, **options) -> None:
    subprocess.run(argv, check=True, **options)
