"""`capabilities` and `cap_drop`."""

from __future__ import annotations

from ....host.errors import TcrError

ALL = "ALL"
_BY_NUMBER = """
    CHOWN DAC_OVERRIDE DAC_READ_SEARCH FOWNER FSETID KILL SETGID SETUID SETPCAP LINUX_IMMUTABLE NET_BIND_SERVICE
    NET_BROADCAST NET_ADMIN NET_RAW IPC_LOCK IPC_OWNER SYS_MODULE SYS_RAWIO SYS_CHROOT SYS_PTRACE SYS_PACCT SYS_ADMIN
    SYS_BOOT SYS_NICE SYS_RESOURCE SYS_TIME SYS_TTY_CONFIG MKNOD LEASE AUDIT_WRITE AUDIT_CONTROL SETFCAP MAC_OVERRIDE
    MAC_ADMIN SYSLOG WAKE_ALARM BLOCK_SUSPEND AUDIT_READ PERFMON BPF CHECKPOINT_RESTORE
"""
KNOWN = [f"CAP_{name}" for name in _BY_NUMBER.split()]


def parse(items: list[str]) -> list[str]:
    parsed = set()
    for item in items:
        name = item.strip().upper().removeprefix("CAP_")
        if name != ALL and f"CAP_{name}" not in KNOWN:
            raise TcrError(f"{item!r} is not a capability", "Use a name from capabilities(7), like NET_ADMIN, or ALL.")
        parsed.add(ALL if name == ALL else f"CAP_{name}")
    return sorted(parsed)
