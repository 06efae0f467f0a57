"""Where things are inside the jail and inside the guest. Both have the kit as their root."""

from __future__ import annotations

KIT_FORMAT = 1
KIT_INFO, KERNEL, INITRAMFS = "/tcr/kit.json", "/tcr/kernel", "/tcr/initramfs"
PYTHON = "/usr/bin/python3"

JAIL = "/tcr/jail"
JAIL_RUNTIME = f"{JAIL}/runtime"
PRIVATE = f"{JAIL}/private"  # root's alone, so QEMU has only the descriptors that it is given
MACHINE = f"{PRIVATE}/machine.json"
HEARTBEAT = f"{PRIVATE}/pulse"
CONTROL = f"{PRIVATE}/control"
SHARE = f"{PRIVATE}/share"  # what virtiofs serves; the guest has it at GUEST

GUEST = "/tcr/guest"
GUEST_SETTINGS = "settings.json"
GUEST_BUNDLE = "/run/bundle"
GUEST_GROUP = "/work"

REQUEST_VARIABLE = "TCR_REQUEST"
KILL_SIGNAL = 64  # asks the monitor for a SIGKILL inside the guest, which then still flushes its disks
