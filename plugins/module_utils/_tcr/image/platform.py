"""CPU platforms: their many spellings, this machine's, and which can run which."""

from __future__ import annotations

import os
import re
import sys
from collections import namedtuple

from ..host.errors import TcrError

# What uname, Debian and Go call an architecture, as OCI's (architecture, variant).
_ALIASES = {
    "x86_64": ("amd64", ""),
    "x86-64": ("amd64", ""),
    "x86": ("386", ""),
    "i386": ("386", ""),
    "i486": ("386", ""),
    "i586": ("386", ""),
    "i686": ("386", ""),
    "aarch64": ("arm64", ""),
    "armhf": ("arm", "v7"),
    "armel": ("arm", "v5"),
    "ppc64el": ("ppc64le", ""),
    "mipsel": ("mipsle", ""),
    "mips64el": ("mips64le", ""),
    "loongarch64": ("loong64", ""),
}
_BASELINE_VARIANT = {"amd64": "v1", "arm64": "v8", "arm": "v7"}
_32_BIT_SIBLING = {"amd64": "386", "arm64": "arm"}
_OTHER_SYSTEMS = ("windows", "darwin", "freebsd", "wasi", "wasip1", "unknown")


class Platform(namedtuple("Platform", "os architecture variant")):
    """`variant` is empty for the baseline of amd64 (v1) and arm64 (v8), and when none was given."""

    __slots__ = ()

    def __str__(self) -> str:
        return "/".join(part for part in self if part)


def parse_platform(text: str) -> Platform:
    """Read `[os/]architecture[/variant]`, in OCI's, uname's or Debian's spelling."""
    parts = text.strip().lower().split("/")
    has_system = len(parts) == 3 or parts[0] == "linux" or (len(parts) == 2 and parts[0] in _OTHER_SYSTEMS)
    system = parts.pop(0) if has_system else "linux"
    if not 1 <= len(parts) <= 2 or not all(re.fullmatch(r"[a-z0-9_.-]+", part) for part in (system, *parts)):
        raise TcrError(f"{text!r} is not a platform", "Write it like linux/amd64, linux/arm64 or linux/arm/v7.")

    uname_arm = re.fullmatch(r"arm(v\d)[a-z]*", parts[0])
    architecture, variant = ("arm", uname_arm[1]) if uname_arm else _ALIASES.get(parts[0], (parts[0], ""))
    if len(parts) == 2:
        variant = f"v{parts[1]}" if parts[1][0].isdigit() else parts[1]
    if architecture != "arm" and variant.removesuffix(".0") == _BASELINE_VARIANT.get(architecture):
        variant = ""
    return Platform(system, architecture, variant)


def device_platform() -> str:
    """The platform whose images suit this machine best."""
    machine = os.uname().machine
    return platform_of(machine, sys.maxsize > 2**32, sys.byteorder, _cpuinfo() if machine.startswith("arm") else "")


def kernel_platform() -> str:
    """What the kernel can run, which under a 32-bit system may be more than `device_platform`."""
    machine = os.uname().machine
    if machine == "armv8l":  # arm64, seen from a 32-bit personality
        return "linux/arm64"
    return platform_of(machine, True, sys.byteorder, _cpuinfo() if machine.startswith("arm") else "")


def normalised(text: str) -> str:
    return str(parse_platform(text))


def for_this_device(asked: str | None) -> str:
    """The platform to fetch images for. Refuses one that cannot run here."""
    device = device_platform()
    if not asked:
        return device
    if not can_run(kernel_platform(), asked):
        offered = " or ".join(dict.fromkeys([device, kernel_platform()]))
        raise TcrError(f"this device cannot run platform {normalised(asked)}", f"Use {offered}, or leave it out.")
    is_any_arm = normalised(asked) == "linux/arm" and device.startswith("linux/arm/")
    return device if is_any_arm else normalised(asked)


def is_of(asked: str | None, image: str) -> bool:
    """Whether an image is what `platform` asks for. An older variant will do, but no other architecture."""
    return not asked or (can_run(asked, image) and parse_platform(asked)[1] == parse_platform(image)[1])


def require_of(asked: str | None, image: str) -> None:
    if not is_of(asked, image):
        raise TcrError(f"it is for {normalised(image)}, and `platform` asks for {asked}", "Correct `platform`.")


def platform_of(machine: str, is_64_bit: bool, byteorder: str = "little", cpuinfo: str = "") -> str:
    """The platform of a kernel's `uname -m` under a userland of the given width."""
    system, architecture, variant = parse_platform(machine)
    if not is_64_bit and architecture in _32_BIT_SIBLING:
        # Raspberry Pi OS boots a 64-bit kernel under its 32-bit userland. As Docker does, follow the userland.
        architecture, variant = _32_BIT_SIBLING[architecture], "v8" if architecture == "arm64" else ""
    if architecture == "arm" and "ARMv6-compatible" in cpuinfo:
        # The ARM1176 of the Pi Zero and Pi 1 claims "CPU architecture: 7".
        variant = "v6"
    if architecture in ("mips", "mips64") and byteorder == "little":
        architecture += "le"
    return str(Platform(system, architecture, variant))


def rank(device: str, image: str) -> tuple[int, ...] | None:
    """How well an image suits a device, higher being better, or None when the device cannot run it."""
    ours, theirs = parse_platform(device), parse_platform(image)
    if ours.os != theirs.os:
        return None
    if ours.architecture != theirs.architecture:
        return (0, *_level(theirs)) if _32_BIT_SIBLING.get(ours.architecture) == theirs.architecture else None
    if theirs.architecture == "arm" and not theirs.variant:
        # Old ARM images name no variant, so any board may try one, after those that are known to fit.
        return (1,)
    return (1, *_level(theirs)) if _level(theirs) <= _level(ours) else None


def can_run(device: str, image: str) -> bool:
    return rank(device, image) is not None


def best_platform(device: str, offered: list[str]) -> int | None:
    """The position of the offer that suits the device best (the first of equals), or None when none runs."""
    ranked = [(score, -position) for position, image in enumerate(offered) if (score := rank(device, image))]
    return -max(ranked)[1] if ranked else None


def _level(platform: Platform) -> tuple[int, ...]:
    variant = platform.variant or _BASELINE_VARIANT.get(platform.architecture, "")
    return tuple(int(number) for number in re.findall(r"\d+", variant))


def _cpuinfo() -> str:
    try:
        with open("/proc/cpuinfo", encoding="ascii", errors="replace") as file:
            return file.read()
    except OSError:
        return ""
