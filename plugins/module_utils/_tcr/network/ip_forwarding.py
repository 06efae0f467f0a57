"""The kernel's forwarding switches, and what they were before we turned them on.

Forwarding is all or nothing, so where it was off the firewall keeps the device's other links apart as they were.
"""

from __future__ import annotations

import os
from collections.abc import Collection
from typing import Any, Optional

from ..host import files, paths
from ..host.routes import LINK_PREFIX

# For one IP version: the links that forwarded, the device's own bridges, and the links that took router adverts.
# With `is_router`, the device's sysctl files ask for forwarding too.
Before = dict[str, Any]
Switches = dict[int, Optional[Before]]  # for each version in use; None where the device was a router already

SWITCH = {4: "net.ipv4.ip_forward", 6: "net.ipv6.conf.all.forwarding"}
_SYSCTL_FOLDERS = ("/lib/sysctl.d", "/usr/lib/sysctl.d", "/run/sysctl.d", "/etc/sysctl.d")  # a later one's file wins


def _setting(version: int, link: str, name: str) -> str:
    return f"/proc/sys/net/ipv{version}/conf/{link}/{name}"


def _is_on(version: int) -> bool:
    return files.read_text(_setting(version, "all", "forwarding")) not in ("", "0")


def _links_with(version: int, name: str) -> list[str]:
    links = (link for link in files.list_folder(f"/proc/sys/net/ipv{version}/conf") if link not in ("all", "lo"))
    return [
        link
        for link in links
        if not link.startswith(LINK_PREFIX) and files.read_text(_setting(version, link, name)) == "1"
    ]


def _remembered() -> dict[int, Before]:
    return {int(version): before for version, before in (files.read_json(paths.FORWARDING) or {}).items()}


def _is_configured(version: int) -> bool:
    """The kernel cannot tell us that someone else has turned on what was on already."""
    by_name = {name: f"{folder}/{name}" for folder in _SYSCTL_FOLDERS for name in files.list_folder(folder)}
    is_on = False
    for path in [*(path for name, path in sorted(by_name.items()) if name.endswith(".conf")), "/etc/sysctl.conf"]:
        for line in files.read_text(path).splitlines() if os.path.isfile(path) else ():
            key, _equals, value = line.partition("=")
            if key.strip().lstrip("-").replace("/", ".") in (SWITCH[version], f"net.ipv{version}.conf.all.forwarding"):
                is_on = value.split()[:1] != ["0"]
    return is_on


def wanted(versions: Collection[int]) -> Switches:
    remembered = _remembered()
    found = {version: remembered.get(version) if _is_on(version) else _as_it_is(version) for version in versions}
    return {version: before and {**before, "is_router": _is_configured(version)} for version, before in found.items()}


def _as_it_is(version: int) -> Before:
    own = (link for link in files.list_folder("/sys/class/net") if not link.startswith(LINK_PREFIX))
    return {
        "forwarding": _links_with(4, "forwarding") if version == 4 else [],
        "bridges": [link for link in own if os.path.isdir(f"/sys/class/net/{link}/bridge")],
        "accept_ra": _links_with(6, "accept_ra") if version == 6 else [],
    }


def needs_turning_on(switches: Switches) -> bool:
    return not all(map(_is_on, switches))


def needs_turning_off(switches: Switches) -> bool:
    return bool(set(_remembered()) - set(switches))


def _set_where_present(version: int, links: list[str], name: str, value: int) -> None:
    for link in links:
        if os.path.exists(_setting(version, link, name)):
            files.write_setting(_setting(version, link, name), value)


def turn_on(switches: Switches) -> None:
    files.write_json(paths.FORWARDING, {**_remembered(), **{key: before for key, before in switches.items() if before}})
    for version, before in switches.items():
        if before and not _is_on(version):
            # A router ignores adverts at accept_ra=1, and would lose its IPv6 default route.
            _set_where_present(version, before["accept_ra"], "accept_ra", 2)
            files.write_setting(_setting(version, "all", "forwarding"), 1)


def turn_off_unused(switches: Switches) -> None:
    remembered = _remembered()
    for version in set(remembered) - set(switches):
        before = remembered.pop(version)
        if _is_configured(version):
            continue
        files.write_setting(_setting(version, "all", "forwarding"), 0)
        _set_where_present(version, before["forwarding"], "forwarding", 1)
        _set_where_present(version, before["accept_ra"], "accept_ra", 1)
    files.write_json(paths.FORWARDING, remembered)
