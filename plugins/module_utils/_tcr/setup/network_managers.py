"""Telling the device's network managers to leave our links alone. They would take them off their bridges."""

from __future__ import annotations

import os
import re
import signal
from collections.abc import Iterator
from contextlib import suppress
from fnmatch import fnmatchcase
from functools import partial
from typing import Callable, NamedTuple

from ..daemon.client import has_systemd
from ..host import files, paths, processes, programs
from ..host.errors import TcrError
from ..host.routes import LINK_PREFIX
from ..network.model import bridge_of, veth_of

_OURS = f"{LINK_PREFIX}*"
_SAMPLES = (bridge_of("sample"), veth_of("0123456789ab", 0), veth_of("0123456789ab", 1))
_NETWORKD_FILE = "/0-tcr.network"  # the first file that matches a link wins, and this sorts before 00-
_NETWORKD = f"[Match]\nName={_OURS}\n\n[Link]\nUnmanaged=yes\n"
_NETWORK_MANAGER = (
    f"[keyfile]\nunmanaged-devices+=interface-name:{_OURS}\n\n"
    f"[device-tcr]\nmatch-device=interface-name:{_OURS}\nmanaged=0\n"
)
_CONNMAN_KEY = "NetworkInterfaceBlacklist"
_CONNMAN_LINE = f"{_CONNMAN_KEY}=vmnet,vboxnet,virbr,ifb,ve-,vb-,{LINK_PREFIX}"  # the setting replaces its defaults


class Manager(NamedTuple):
    name: str
    program: str  # as its processes are named
    places: tuple[str, ...]  # of its file. The first that can be written is used: /run is for a read-only root.
    edited: Callable[[str], str]  # the file's text, as it must be
    reload: Callable[[list[int]], bool]  # False if it goes on with the old settings
    setting: str  # for a person to add


def _dhcpcd_conf(text: str) -> str:
    """Ours goes first, since lines after `interface` hold for that link alone."""
    general = re.split(r"^\s*(?:interface|ssid|profile)\s", text, maxsplit=1, flags=re.M)[0]
    denied, allowed = (
        " ".join(re.findall(rf"^\s*{key}interfaces[ \t]+([^#\n]*)", general, re.M)).replace(",", " ").split()
        for key in ("deny", "allow")
    )

    def is_left_alone(link: str) -> bool:
        matches = partial(fnmatchcase, link)
        return any(map(matches, denied)) or (bool(allowed) and not any(map(matches, allowed)))

    return text if all(map(is_left_alone, _SAMPLES)) else f"denyinterfaces {_OURS}\n{text}"


def _connman_conf(text: str) -> str:
    for found in reversed(list(re.finditer(rf"^[ \t]*{_CONNMAN_KEY}[ \t]*=[ \t]*(.*?)[ \t,]*\r?$", text, re.M))):
        prefixes = tuple(filter(None, found[1].split(",")))
        if all(link.startswith(prefixes) for link in _SAMPLES):
            return text
        return text[: found.start(1)] + ",".join([*prefixes, LINK_PREFIX]) + text[found.end(1) :]
    edited, count = re.subn(r"^[ \t]*\[General\][ \t\r]*$", rf"\g<0>\n{_CONNMAN_LINE}", text, count=1, flags=re.M)
    return edited if count else f"[General]\n{_CONNMAN_LINE}\n{text}"


def _hang_up(pids: list[int]) -> bool:
    for pid in (each for each in pids if processes.parent(each) not in pids):  # not its helpers
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGHUP)
    return True


def _may_match_ours(path: str) -> bool:
    """Whether a .network file may. In doubt, it does."""
    section = _text(path).partition("[Match]")[2].partition("\n[")[0]
    pairs = re.findall(r"^\s*(\w+)\s*=[ \t]*([^!\s].*)", section, re.M)
    ours = {"Name": _SAMPLES, "Type": ("ether", "bridge"), "MACAddress": (), "PermanentMACAddress": (), "Path": ()}
    patterns = {key: " ".join(text for other, text in pairs if other == key).split() for key in ours}
    return all(
        not wanted or any(fnmatchcase(value, each) for each in wanted for value in ours[key])
        for key, wanted in patterns.items()
    )


def _reload_networkd(_pids: list[int]) -> bool:
    """A reload also applies files that others have changed, as netplan does at each reload of systemd."""
    from glob import glob

    theirs = (path for top in ("/etc", "/run", "/usr/lib", "/lib") for path in glob(f"{top}/systemd/network/*.network"))
    if not any(_may_match_ours(path) for path in theirs if not path.endswith(_NETWORKD_FILE)):
        return True
    try:
        programs.run("networkctl", "reload")
    except TcrError:  # it needs D-Bus
        return False
    return True


def _cannot_reload(_pids: list[int]) -> bool:
    """A restart would take the uplink down, and that is not for us to risk."""
    return False


def _present() -> Iterator[Manager]:
    has_networkd = any(os.path.exists(f"{top}/systemd/systemd-networkd") for top in ("/lib", "/usr/lib"))
    if (has_systemd() and has_networkd) or os.path.isdir("/run/systemd/netif"):
        places = tuple(f"{top}/systemd/network{_NETWORKD_FILE}" for top in ("/etc", "/run"))
        yield Manager("systemd-networkd", "systemd-network", places, lambda _text: _NETWORKD, _reload_networkd, "")
    if programs.find("NetworkManager"):
        places = tuple(f"{top}/NetworkManager/conf.d/zz-tcr.conf" for top in ("/etc", "/run"))
        yield Manager("NetworkManager", "NetworkManager", places, lambda _text: _NETWORK_MANAGER, _hang_up, "")
    if programs.find("dhcpcd"):
        yield Manager("dhcpcd", "dhcpcd", ("/etc/dhcpcd.conf",), _dhcpcd_conf, _hang_up, f"`denyinterfaces {_OURS}`")
    if programs.find("connmand"):
        setting = f"`{LINK_PREFIX}` to {_CONNMAN_KEY}"
        yield Manager("ConnMan", "connmand", ("/etc/connman/main.conf",), _connman_conf, _cannot_reload, setting)


def _text(path: str) -> str:
    return os.fsdecode(files.read_bytes(path) or b"")


def _writable_place(manager: Manager) -> str | None:
    return next(filter(files.can_write, map(os.path.realpath, manager.places)), None)


def _untold() -> list[Manager]:
    return [each for each in _present() if not any(each.edited(text) == text for text in map(_text, each.places))]


def to_tell() -> list[Manager]:
    return list(filter(_writable_place, _untold()))


def _pids(program: str) -> list[int]:
    """Those of the device itself, not of a container."""

    def is_it(pid: str) -> bool:
        try:
            is_named = files.read_text(f"/proc/{pid}/comm") == program
            return is_named and os.readlink(f"/proc/{pid}/ns/pid") == os.readlink("/proc/self/ns/pid")
        except OSError:  # it has ended
            return False

    return [int(pid) for pid in os.listdir("/proc") if pid.isdecimal() and is_it(pid)]


def _rewrite(path: str, text: str) -> None:
    before = os.stat(path) if os.path.exists(path) else None
    files.make_folder(os.path.dirname(path), 0o755)
    files.write_atomic(path, os.fsencode(text), before.st_mode & 0o7777 if before else 0o644, True)
    if before:
        os.chown(path, before.st_uid, before.st_gid)
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))  # or dhcpcd would drop the uplink's lease


def _without_ours(text: str) -> str:
    for added in (_NETWORKD, _NETWORK_MANAGER, f"denyinterfaces {_OURS}\n", f"\n{_CONNMAN_LINE}"):
        text = text.replace(added, "")
    text = re.sub(rf"^([ \t]*{_CONNMAN_KEY}.*?),?\b{LINK_PREFIX}\b", r"\1", text, flags=re.M)
    return "" if text == "[General]\n" else text


def untell() -> None:
    """They need no reload: there are no more links for them to mind."""
    for path in (os.path.realpath(place) for manager in _present() for place in manager.places):
        if (text := _without_ours(_text(path))) != _text(path) and files.can_write(path):
            _rewrite(path, text) if text else files.remove(path)


def tell(manager: Manager) -> None:
    path = _writable_place(manager) or manager.places[0]
    _rewrite(path, manager.edited(_text(path)))
    if (pids := _pids(manager.program)) and not manager.reload(pids):
        files.write_json(paths.UNAWARE_MANAGERS, {**_unaware(), manager.name: processes.identify(pids[0])})


def _unaware() -> dict[str, processes.Identity]:
    """Those that still run with the settings from before."""
    noted = files.read_json(paths.UNAWARE_MANAGERS) or {}
    return {name: process for name, process in noted.items() if processes.is_alive(process)}


def problems() -> Iterator[str]:
    for manager in _untold():
        by_hand = f"The root is read-only: add {manager.setting} in {manager.places[0]}, in the system image."
        remedy = "Run the role tcr.fleet.device." if _writable_place(manager) else by_hand
        yield f"{manager.name} may take the links {_OURS} from their containers. {remedy}"
    for name in _unaware():
        yield f"{name} may take the links {_OURS} from their containers until it is restarted. Restart it, or reboot."
