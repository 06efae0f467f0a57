"""Which capabilities a container has."""

from __future__ import annotations

from ...host import files
from ...host.errors import TcrError
from ..options.parsers.capabilities import ALL, KNOWN
from ..options.spec import Spec

_DOCKER_DEFAULTS = """
    AUDIT_WRITE CHOWN DAC_OVERRIDE FOWNER FSETID KILL MKNOD NET_BIND_SERVICE NET_RAW SETFCAP SETGID SETPCAP SETUID
    SYS_CHROOT
"""
DEFAULT = {f"CAP_{name}" for name in _DOCKER_DEFAULTS.split()}


def _grantable() -> set[str]:
    bounding = int(files.read_text("/proc/self/status").partition("CapBnd:")[2].split()[0], 16)
    return {name for number, name in enumerate(KNOWN) if bounding >> number & 1}


def granted(spec: Spec) -> list[str]:
    grantable = _grantable()
    if lacking := set(spec.capabilities) - grantable - {ALL}:
        raise TcrError(f"capabilities: the device itself lacks {', '.join(sorted(lacking))}", "Leave it out.")
    if spec.privileged or ALL in spec.capabilities:
        base = grantable
    elif ALL in spec.cap_drop or spec.security_profile != "default":
        base = set()
    else:
        base = DEFAULT & grantable
    return sorted((base - set(spec.cap_drop)) | (set(spec.capabilities) - {ALL}))


def oci_sets(spec: Spec) -> dict[str, list[str]]:
    """Only those added by name are ambient, so only they reach a user other than root."""
    held = granted(spec)
    named = [name for name in spec.capabilities if name != ALL]
    return {"bounding": held, "effective": held, "permitted": held, "inheritable": named, "ambient": named}
