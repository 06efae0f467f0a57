"""libseccomp's names for this device's processor, and for two actions."""

from __future__ import annotations

import re
import sys
from typing import NamedTuple

ALLOW = "SCMP_ACT_ALLOW"
ERRNO = "SCMP_ACT_ERRNO"


class Processor(NamedTuple):
    family: str  # a key of syscalls.BY_FAMILY
    profile_names: tuple[str, ...]  # what a profile's `arches` may call it
    abis: tuple[str, ...]  # libseccomp's names, the native one first
    rare_abis: tuple[str, ...] = ()  # no image is built for these, so only a user's profile turns them on
    native_socketcall: bool = False


def processor_of(machine: str) -> Processor:
    el = "EL" if sys.byteorder == "little" else ""  # uname does not tell the two kinds of MIPS apart
    if machine in ("x86_64", "amd64"):
        return Processor("x86", ("amd64",), ("X86_64", "X86"), ("X32",))
    if re.fullmatch("i[3-6]86", machine):
        return Processor("x86", ("x86", "386"), ("X86",), native_socketcall=True)
    if machine in ("aarch64", "arm64"):
        return Processor("arm", ("arm64",), ("AARCH64", "ARM"))
    if machine == "armv8l":  # a 64-bit kernel, seen from a 32-bit personality
        return Processor("arm", ("arm",), ("ARM", "AARCH64"))
    if machine.startswith("arm"):
        return Processor("arm", ("arm",), ("ARM",))
    if machine == "riscv64":
        return Processor("riscv", ("riscv64",), ("RISCV64",))
    if machine in ("ppc64le", "ppc64", "ppc"):
        return Processor("powerpc", (machine,), (machine.upper(),), native_socketcall=True)
    if machine == "s390x":
        return Processor("s390", ("s390x",), ("S390X", "S390"), native_socketcall=True)
    if machine == "mips64":
        names = ("mips64le", "mipsel64") if el else ("mips64",)
        return Processor("mips", names, (f"MIPS{el}64", f"MIPS{el}"), (f"MIPS{el}64N32",))
    if machine == "mips":
        return Processor("mips", ("mipsle", "mipsel") if el else ("mips",), (f"MIPS{el}",), native_socketcall=True)
    # With no ABI listed, crun filters its own.
    return Processor("", (machine,), ())
