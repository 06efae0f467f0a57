"""The cached parts of a virtual machine: Debian's kernel, a small initramfs and an ext4 disk."""

from __future__ import annotations

import shlex
import shutil
import subprocess
from pathlib import Path

from . import debian
from .cache import cached
from .commands import SYSTEM_PATH

PC_KERNEL = "linux-image-cloud-amd64"
BASICS = ("iproute2", "kmod", "openssh-server", "procps", "python3", "sudo")
SYSTEMD = ("dbus", "systemd-sysv")
_GUEST = Path(__file__).with_name("guest")
_INSTALLABLE = ("crun", "nftables")
_BOOT_MODULES = ("virtio_pci", "virtio_mmio", "virtio_blk", "virtio_net", "virtio_rng", "crc32c_generic", "ext4")
_DISK_MB = 2048


def base_files() -> Path:
    """A folder with `kernel`, `disk.raw`, and `initramfs` as a folder."""
    return cached("vm", recipe(), _build)


def recipe() -> list:
    """What every disk depends on."""
    return [debian.suite(), *(path.read_bytes() for path in (Path(__file__), *sorted(_GUEST.glob("*.sh"))))]


def hook(stage: str, script: str, *arguments) -> str:
    """mmdebstrap's option to run a script in guest/ on the root."""
    return f'--{stage}-hook={shlex.quote(str(_GUEST / script))} "$1" {shlex.join(map(str, arguments))}'


def pack(root: Path, folder: Path, busybox: Path = Path("/bin/busybox")) -> None:
    """Turn `root` into the base files in `folder`. `busybox` runs the initramfs."""
    (kernel,) = root.glob("boot/vmlinuz-*")
    shutil.copy(kernel, folder / "kernel")
    _lay_out_initramfs(folder / "initramfs", root, kernel.name.removeprefix("vmlinuz-"), busybox)
    for key in root.glob("etc/ssh/ssh_host_*"):
        key.unlink()
    make_ext4(folder / "disk.raw", _DISK_MB, "-d", root)
    shutil.rmtree(root)


def make_ext4(dest: Path, size_mb: int, *options) -> None:
    eager = "lazy_itable_init=0,lazy_journal_init=0"  # or the guest would spend its first minutes zeroing
    _run("mke2fs", "-q", "-t", "ext4", "-E", eager, *options, dest, f"{size_mb}M")


def write_initramfs(dest: Path, identity: dict[str, str], base: Path | None = None) -> None:
    """Pack the cached initramfs with `identity`, the files that it copies into /etc at boot."""
    tree = shutil.copytree((base or base_files()) / "initramfs", dest.with_suffix(".tree"))
    shutil.copy(_GUEST / "init", tree)
    (tree / "identity/ssh").mkdir(parents=True)
    for name, text in identity.items():
        (tree / "identity" / name).write_text(text)
    for path in (tree / "identity", *tree.glob("identity/**/*")):
        path.chmod(0o755 if path.is_dir() else 0o600 if path.name.endswith("_key") else 0o644)
    names = "\n".join(str(path.relative_to(tree)) for path in sorted(tree.rglob("*")))
    _run("cpio", "--create", "--format=newc", "--quiet", "-O", dest, input=names, cwd=tree)
    shutil.rmtree(tree)


def _build(folder: Path) -> None:
    root = folder / "root"
    debian.bootstrap(
        root,
        (*BASICS, *SYSTEMD, "apt", "python3-apt"),
        hook("customize", "add-kernel.sh", PC_KERNEL),
        hook("customize", "add-repository.sh", *_INSTALLABLE),
        hook("customize", "add-admin.sh"),
        hook("customize", "trim-systemd.sh"),
    )
    _run("chroot", root, "apt-get", "update")
    pack(root, folder)


def _lay_out_initramfs(tree: Path, root: Path, release: str, busybox: Path) -> None:
    for name in ("bin", "dev", "modules", "proc", "root"):
        (tree / name).mkdir(parents=True)
    shutil.copy(busybox, tree / "bin/busybox")
    theirs = ("--dirname", root, "--config", root / "etc/modprobe.d", "--set-version", release)
    plan = _run("modprobe", *theirs, "--show-depends", "--all", *_BOOT_MODULES)
    modules = dict.fromkeys(
        line.removeprefix("insmod ").strip() for line in plan.splitlines() if line.startswith("insmod ")
    )
    for order, path in enumerate(modules):
        shutil.copy(path, tree / "modules" / f"{order:02}-{Path(path).name}")


def _run(*argv, **options) -> str:
    env = {"PATH": SYSTEM_PATH}
    return subprocess.run(argv, check=True, stdout=subprocess.PIPE, text=True, env=env, **options).stdout
