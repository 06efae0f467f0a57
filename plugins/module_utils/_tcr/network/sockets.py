"""The sockets of the device, which a forward or a new subnet could take away, and those of a container."""

from __future__ import annotations

import errno
import os
import socket
import struct
from collections.abc import Collection, Iterator
from typing import NamedTuple

from ..host import files
from .forwards import ANY, ANY6, Forward

_ESTABLISHED, _UNCONNECTED, _LISTENING = "01", "07", "0A"
_DONE = ("05", "06", _UNCONNECTED, _LISTENING)  # FIN_WAIT2 and TIME_WAIT have nothing left to send


class _Socket(NamedTuple):
    ip: str
    port: int
    peer: str
    state: str
    inode: str


def _address(words: str) -> str:
    count = len(words) // 8
    packed = struct.pack(f"={count}I", *struct.unpack(f">{count}I", bytes.fromhex(words)))
    return socket.inet_ntop(socket.AF_INET if count == 1 else socket.AF_INET6, packed).removeprefix("::ffff:")


def _sockets(protocol: str, pid: int | str = "self") -> Iterator[_Socket]:
    for table in (protocol, f"{protocol}6"):
        for line in files.read_text(f"/proc/{pid}/net/{table}").splitlines()[1:]:
            fields = line.split()
            ip, port = fields[1].split(":")
            yield _Socket(_address(ip), int(port, 16), _address(fields[2].split(":")[0]), fields[3], fields[9])


def _owner(inode: str) -> int | None:
    for pid in filter(str.isdecimal, os.listdir("/proc")):
        try:
            if any(os.readlink(fd.path) == f"socket:[{inode}]" for fd in os.scandir(f"/proc/{pid}/fd")):
                return int(pid)
        except OSError:  # it ended, or closed a descriptor, as we looked
            continue
    return None


def holder(forward: Forward, leaving: Collection[int]) -> str | None:
    """The service that listens where `forward` would. DNAT binds nothing, so the kernel would not object."""
    waiting = _LISTENING if forward.protocol == "tcp" else _UNCONNECTED
    for found in _sockets(forward.protocol):
        ip = ANY if found.ip == ANY6 else found.ip  # a socket on :: usually takes IPv4 too
        is_in_the_way = found.state == waiting and forward.takes(found.port) and forward.takes_address(ip)
        if not is_in_the_way or (pid := _owner(found.inode)) in leaving:
            continue
        program = files.read_text(f"/proc/{pid}/comm")
        if program != "tcrd":  # containers reach it by port 53, and a packet is redirected only once
            return f"{program} (pid {pid})" if pid else "a service"
    return None


def peers() -> set[str]:
    """Who is connected now, the controller among them."""
    return {found.peer for found in _sockets("tcp") if found.state == _ESTABLISHED}


def _from_outside(pid: int) -> list[_Socket]:
    return [found for found in _sockets("tcp", pid) if not found.ip.startswith("127.") and found.ip != "::1"]


def listening_ports(pid: int) -> set[int]:
    """For TCP, in that process's network namespace."""
    return {found.port for found in _from_outside(pid) if found.state == _LISTENING}


def has_clients(pid: int) -> bool:
    ports = listening_ports(pid)
    return any(found.port in ports and found.state not in _DONE for found in _from_outside(pid))


def is_local(ip: str) -> bool:
    with socket.socket(socket.AF_INET6 if ":" in ip else socket.AF_INET, socket.SOCK_DGRAM) as probe:
        try:
            probe.bind((ip, 0))
        except OSError as error:
            if error.errno not in (errno.EADDRNOTAVAIL, errno.EINVAL):
                raise
            return False
    return True
