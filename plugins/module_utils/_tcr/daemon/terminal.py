"""A container's terminal. Two `cat`s hold it, and not tcrd, whose death would hang up on the container.

One copies the terminal to the log pipe. The other keeps its far end open, since the first would end whenever the
container closed it for a moment, as systemd does.
"""

from __future__ import annotations

import fcntl
import os
import signal
import socket
import time

from ..host import children, crun, files, processes, programs
from . import protocol

_TIOCGPTPEER = 0x20005441 if os.uname().machine.startswith(("mips", "ppc")) else 0x5441
_DRAIN_TIME = 1.0


def _cat(*stdio: int) -> processes.Identity:
    return processes.identify(children.fork(lambda: os.execve(programs.require("cat"), ["cat"], {}), stdio))


def run(bundle: str, arguments: list[str], container_id: str, interactive: bool) -> None:
    address = f"{bundle}/console.sock"
    files.remove(address)
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(address)
        listener.listen(1)
        pid = children.fork(lambda: crun.become(*arguments, "--console-socket", address, container_id))
        if os.waitpid(pid, 0)[1]:
            os._exit(1)
        listener.settimeout(5)
        terminal = socket.recv_fds(listener.accept()[0], 4096, 1)[1][0]
    if interactive:
        with socket.socket(socket.AF_UNIX) as client:
            client.connect(f"{bundle}/{protocol.CLIENT_CONSOLE}")
            socket.send_fds(client, [b"terminal"], [terminal])
    holder = _cat(*os.pipe(), fcntl.ioctl(terminal, _TIOCGPTPEER, os.O_RDWR | os.O_NOCTTY))
    copier = _cat(terminal, os.open(f"{bundle}/stdout", os.O_RDWR), os.open(os.devnull, os.O_WRONLY))
    files.write_json(f"{bundle}/{protocol.TERMINAL}", [holder, copier])


def _kill(process: processes.Identity) -> None:
    if pid := processes.living_pid(process):
        os.kill(pid, signal.SIGKILL)


def close(bundle: str) -> None:
    """Once the container has ended. Without the holder, the copier ends by itself when it has passed all on."""
    holder, copier = files.read_json(f"{bundle}/{protocol.TERMINAL}")
    _kill(holder)
    deadline = time.monotonic() + _DRAIN_TIME
    while processes.is_alive(copier) and time.monotonic() < deadline:
        time.sleep(0.002)
    _kill(copier)
    files.remove(f"{bundle}/{protocol.TERMINAL}")
