"""The runtime's files outside /var/lib/tcr: the `tcr` command, and what starts it at boot."""

from __future__ import annotations

import os
from contextlib import suppress
from typing import NamedTuple

from ..daemon.client import has_systemd
from ..host import entry, files, mount_table, paths, programs

_UNITS = "/etc/systemd/system"
_DAEMON_UNIT = """\
[Unit]
Description=tcr container supervisor and DNS
StartLimitIntervalSec=0
RequiresMountsFor={state}

[Service]
ExecStart={tcr} daemon
Restart=on-failure
RestartSec=200ms
RestartForceExitStatus=SIGHUP SIGINT SIGTERM
KillMode=process
OOMPolicy=continue
TasksMax=infinity
LimitNOFILE=524288

[Install]
WantedBy=multi-user.target
"""
_BOOT_UNIT = """\
[Unit]
Description=tcr containers
Wants=tcrd.service
After=tcrd.service nftables.service systemd-sysctl.service network.target docker.service
RequiresMountsFor={state}

[Service]
Type=oneshot
RemainAfterExit=yes
# One container that fails to start must not cost the others their graceful stop.
ExecStart=-{tcr} boot
ExecStop={tcr} shutdown
TimeoutStopSec=5min

[Install]
WantedBy=multi-user.target
"""
_NFTABLES_DROP_IN = """\
# nftables.service flushes the whole ruleset. Put the table of tcr back.
[Service]
ExecStartPost=-{tcr} restore-firewall
ExecReload=-{tcr} restore-firewall
ExecStopPost=-{tcr} restore-firewall
"""
_OPENRC_STARTED = "/run/openrc/started"
# Debian has no localmount, and never starts a service that needs it.
_OPENRC_SCRIPT = """\
#!/sbin/openrc-run
description="tcr containers"

depend() {{
    use localmount cgroups
    after net nftables firewall sysctl docker
}}

start() {{
    {tcr} boot || ewarn "Some containers did not start"
}}

stop() {{
    {tcr} shutdown
}}
"""
_INIT_SCRIPT = """\
#!/bin/sh
case "$1" in
start) exec {tcr} boot ;;
stop) exec {tcr} shutdown ;;
restart) {tcr} shutdown; exec {tcr} boot ;;
*) echo "usage: $0 start|stop|restart" >&2; exit 2 ;;
esac
"""


class _File(NamedTuple):
    path: str
    text: str
    mode: int = 0o644
    link: str | None = None  # that enables it


def init_system() -> str | None:
    if has_systemd():
        return "systemd"
    if os.path.isdir("/etc/runlevels/default"):
        return "openrc"
    return "busybox" if os.path.exists("/etc/init.d/rcS") and os.path.exists("/etc/inittab") else None


def command_path() -> str:
    """BusyBox's PATH has no /usr/local/bin."""
    return "/usr/local/bin/tcr" if os.path.isdir("/usr/local/bin") and init_system() != "busybox" else "/usr/bin/tcr"


def _wanted() -> list[_File]:
    values = {"tcr": command_path(), "state": paths.STATE}
    by_init = {
        "systemd": [
            _File(f"{_UNITS}/tcrd.service", _DAEMON_UNIT),
            _File(f"{_UNITS}/tcr.service", _BOOT_UNIT, link=f"{_UNITS}/multi-user.target.wants/tcr.service"),
            _File(f"{_UNITS}/nftables.service.d/tcr.conf", _NFTABLES_DROP_IN),
        ],
        "openrc": [_File("/etc/init.d/tcr", _OPENRC_SCRIPT, 0o755, "/etc/runlevels/default/tcr")],
    }
    scripts = by_init.get(init_system() or "", [_File("/etc/init.d/S95tcr", _INIT_SCRIPT, 0o755)])
    command = _File(values["tcr"], f"#!{entry.interpreter()} -ISB\n{entry.launcher('cli')}\n", 0o755)
    return [command, *(script._replace(text=script.text.format(**values)) for script in scripts)]


def _is_in_place(file: _File) -> bool:
    return files.read_bytes(file.path) == file.text.encode() and (not file.link or os.path.lexists(file.link))


def outdated() -> list[_File]:
    return [file for file in _wanted() if not _is_in_place(file) and files.can_write(file.path)]


def _unwritable() -> list[_File]:
    """On a read-only root, these must be part of the system image."""
    return [file for file in _wanted() if not _is_in_place(file) and not files.can_write(file.path)]


def why_nothing_lasts() -> list[str]:
    """Why containers are certain to stay down after a reboot."""
    found = []
    if stuck := [
        file.path for file in _unwritable() if not all(map(os.path.lexists, filter(None, (file.path, file.link))))
    ]:
        found.append(
            f"No container will start at boot. The root is read-only: build {', '.join(stuck)} into the system image."
        )
    if mount_table.holding(os.path.realpath(paths.STATE), mount_table.read()).filesystem in ("tmpfs", "ramfs"):
        found.append(f"No container will start at boot, since {paths.STATE} is in RAM. Mount lasting storage there.")
    return found


def why_no_boot() -> list[str]:
    unknown = [] if init_system() else ["This device's init is unknown: have it run `tcr boot` and `tcr shutdown`."]
    return unknown + why_nothing_lasts()


def installed() -> list[str]:
    return [path for file in _wanted() for path in (file.link, file.path) if path and os.path.lexists(path)]


def stop_services() -> None:
    """Not under the lock, which their own `tcr shutdown` takes."""
    if has_systemd() and os.path.exists(f"{_UNITS}/tcr.service"):
        programs.run("systemctl", "stop", "tcr.service", "tcrd.service")


def uninstall() -> None:
    for path in installed():
        files.remove(path)
    files.remove(f"{_OPENRC_STARTED}/tcr")
    with suppress(OSError):
        os.rmdir(f"{_UNITS}/nftables.service.d")
    if has_systemd():
        programs.run("systemctl", "daemon-reload")


def install() -> None:
    for file in outdated():
        files.make_folder(os.path.dirname(file.path), 0o755)
        files.write_atomic(file.path, file.text.encode(), file.mode, durable=True)
        if file.link:
            files.make_folder(os.path.dirname(file.link), 0o755)
            files.replace_symlink(file.link, file.path)
    if has_systemd() and not _unwritable():
        programs.run("systemctl", "daemon-reload")
        # Only an active unit is stopped at shutdown. It waits for our lock, and then finds nothing to do.
        programs.run("systemctl", "start", "--no-block", "tcr.service")
    elif os.path.isdir(_OPENRC_STARTED) and not _unwritable():
        # Only a started service is stopped at shutdown, and `rc-service tcr start` would wait for our lock.
        files.replace_symlink(f"{_OPENRC_STARTED}/tcr", "/etc/init.d/tcr")
