"""The jail's first process. To crun and tcrd it is the workload: it has its output, takes its signals, and ends with
its exit code. All that the guest sends is read here, without privileges, and nowhere else on the device.
"""

from __future__ import annotations

import fcntl
import itertools
import json
import os
import signal
import socket
import subprocess
import threading
from contextlib import suppress
from typing import Any, NoReturn

from ...daemon import protocol
from ...host import files
from ...host.errors import TcrError
from . import places, qemu, wire

_VIRTIOFSD = "/usr/lib/qemu/virtiofsd"
_EXT4_MAGIC, _EXT4_MAGIC_AT = b"\x53\xef", 1080
_KEPT_CONSOLE = 4096
_CRASHED = 255
_FORWARDED = set(signal.valid_signals()) - {signal.SIGKILL, signal.SIGSTOP, signal.SIGCHLD, signal.SIGPIPE}


def _open_disk(disk: dict[str, Any]) -> int:
    fd = os.open(disk["path"], os.O_RDONLY if disk["read_only"] else os.O_RDWR)
    try:
        fcntl.flock(fd, (fcntl.LOCK_SH if disk["read_only"] else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except BlockingIOError:
        raise TcrError(f"the disk {disk['source']} is in use", "Stop its other container.") from None
    if disk["serial"] == "layer" and os.pread(fd, 2, _EXT4_MAGIC_AT) != _EXT4_MAGIC:
        subprocess.run(
            ["/sbin/mke2fs", "-qF", "-t", "ext4", "-m", "0", "-E", "lazy_journal_init=1", disk["path"]], check=True
        )
    return fd


def _serve_files() -> socket.socket:
    """virtiofsd stays root, to act for any user in the guest, and shuts itself into the share."""
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(f"{places.PRIVATE}/virtiofs")
        listener.listen(1)
        options = f"source={places.SHARE},sandbox=chroot,cache=auto,announce_submounts,log_level=err"
        argv = [
            _VIRTIOFSD,
            f"--fd={listener.fileno()}",
            "--rlimit-nofile=0",
            "-o",
            options,
            "-o",
            "modcaps=-mknod:-setfcap",
        ]
        subprocess.Popen(
            argv, pass_fds=[listener.fileno()], stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, env={}
        )
        client = socket.socket(socket.AF_UNIX)
        client.connect(listener.getsockname())
    return client


def _start_machine(machine: dict[str, Any]) -> dict[str, socket.socket]:
    """Our ends of its console, agent and qmp sockets."""
    disks = [_open_disk(disk) for disk in machine["disks"]]
    pairs = {name: socket.socketpair() for name in ("console", "agent", "qmp")}
    theirs = {**{name: pair[1] for name, pair in pairs.items()}, "share": _serve_files()}
    numbers = {name: each.fileno() for name, each in theirs.items()}
    subprocess.Popen(
        qemu.argv(machine, numbers, disks),
        pass_fds=[*numbers.values(), *disks],
        stdin=subprocess.DEVNULL,
        stdout=numbers["console"],
        stderr=numbers["console"],
        env={},
        user=machine["user"],
        group=machine["user"],
        extra_groups=[],
    )
    for each in theirs.values():
        each.close()
    return {name: pair[0] for name, pair in pairs.items()}


class Monitor:
    def __init__(self, machine: dict[str, Any]) -> None:
        self._heartbeat = os.open(places.HEARTBEAT, os.O_RDWR | os.O_NONBLOCK)
        self._control = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self._control.bind(places.CONTROL)
        self._control.listen(16)
        self._sockets = _start_machine(machine)
        os.setgroups([])
        os.setgid(machine["user"] + 1)  # not QEMU's user, so QEMU cannot reach into this process
        os.setuid(machine["user"] + 1)
        self._link = wire.Link(self._sockets["agent"].fileno())
        self._channels = {wire.MAIN: wire.Channel(self._link, wire.MAIN)}
        self._console = b""
        self._has_started = False
        self._qmp = self._sockets["qmp"].makefile("rwb")
        self._asking_qemu = threading.Lock()

    def run(self) -> NoReturn:
        signal.pthread_sigmask(signal.SIG_BLOCK, _FORWARDED)
        for work in (self._forward_signals, self._keep_console, self._accept):
            wire.in_background(work)
        main = self._channels[wire.MAIN]
        wire.in_background(lambda: os._exit(main.deliver({wire.STDOUT: os.dup(1), wire.STDERR: os.dup(2)})))
        try:
            for message in self._link.messages():
                self._take(*message)
            cause = "the virtual machine has stopped"
        except (wire.Violation, OSError) as error:
            cause = f"the guest was cut off: {error}"
        threading.Event().wait(0.2)  # for its last words, or for an exit that is on its way out
        wire.write_all(2, self._console + f"\ntcr: {cause}\n".encode())
        os._exit(_CRASHED)

    def _take(self, kind: int, number: int, payload: bytes) -> None:
        if kind in (wire.BEAT, wire.OUT_OF_MEMORY):
            with suppress(BlockingIOError):
                os.write(self._heartbeat, protocol.BEAT if kind == wire.BEAT else protocol.OUT_OF_MEMORY)
            if not self._has_started:
                self._has_started = True
                wire.in_background(self._channels[wire.MAIN].send_until, {0: wire.STDIN}, os.pipe()[0])
        elif kind not in (wire.STDOUT, wire.STDERR, wire.ACK, wire.EXIT):
            raise wire.Violation(f"a message of kind {kind}")
        elif channel := self._channels.get(number):
            channel.receive(kind, payload)

    def _forward_signals(self) -> None:
        while number := int(signal.sigwait(_FORWARDED)):
            if not self._has_started:  # nothing has run yet, so there is nothing to flush
                os._exit(128 + (signal.SIGKILL if number == places.KILL_SIGNAL else number))
            self._link.send(wire.SIGNAL, payload=bytes([signal.SIGKILL if number == places.KILL_SIGNAL else number]))

    def _keep_console(self) -> None:
        while data := self._sockets["console"].recv(_KEPT_CONSOLE):
            self._console = (self._console + data)[-_KEPT_CONSOLE:]

    def _accept(self) -> None:
        for number in itertools.count(1):
            wire.in_background(self._serve, self._control.accept()[0], number)

    def _machine_state(self) -> str:
        with self._asking_qemu:
            self._qmp.write(b'{"execute": "qmp_capabilities"}\n{"execute": "query-status"}\n')
            self._qmp.flush()
            replies = (json.loads(line).get("return") for line in self._qmp)
            return next(reply["status"] for reply in replies if reply)

    def _serve(self, client: socket.socket, number: int) -> None:
        """A relay hands over its request and its standard streams. If it goes away, so does its process."""
        with client, suppress(OSError):
            request, (stdin, stdout, stderr), *_rest = socket.recv_fds(client, wire.LARGEST, 3)
            channel = self._channels[number] = wire.Channel(self._link, number)
            if json.loads(request)["do"] == "state":
                channel.receive(wire.STDOUT, self._machine_state().encode())
                channel.receive(wire.EXIT, b"\0")
            else:
                self._link.send(wire.REQUEST, number, request)
            wire.in_background(self._attend, channel, number, stdin, client.dup())
            code = channel.deliver({wire.STDOUT: stdout, wire.STDERR: stderr})
            del self._channels[number]
            channel.close()
            client.send(bytes([code]))

    def _attend(self, channel: wire.Channel, number: int, stdin: int, client: socket.socket) -> None:
        with client, suppress(OSError):
            channel.send_until({stdin: wire.STDIN}, client.fileno())
            client.recv(1)
        os.close(stdin)
        if number in self._channels:
            self._link.send(wire.KILL, number)


def main() -> int:
    try:
        Monitor(files.read_json(places.MACHINE)).run()
    except TcrError as error:
        os.write(2, f"tcr: {error}\n".encode())
        return _CRASHED
