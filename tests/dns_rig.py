"""tcrd's name service in a network namespace of its own, with a clock and upstreams that the test drives."""

import contextlib
import ctypes
import os
import select
import socket
import subprocess

import dns.message
import dns.rcode
import dns.rrset
import pytest
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.daemon.dns.service import DnsService
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.daemon.loop import Loop

from tests.lab.commands import wait_until

CLONE_NEWNET = 0x40000000
PORT = 28053
GATEWAY, GATEWAY6 = "10.88.0.1", "fd00:1::1"
CLIENT, CLIENT6, SIBLING = "10.88.0.5", "fd00:1::5", "10.88.0.6"
HOSTS6 = (GATEWAY6, CLIENT6, "fd00:2::5", "2001:db8::53")
RTF_LOCAL = 0x80000000
FIRST, SECOND, THIRD = "192.0.2.1", "192.0.2.2", "192.0.2.3"


def zone(**changes):
    return {
        "listen": [GATEWAY, GATEWAY6],
        "port": PORT,
        "subnets": ["10.88.0.0/24", "fd00:1::/64"],
        "internal": False,
        "upstreams": [],
        "client_upstreams": {},
        "names": {
            "web": ["10.88.0.2", "fd00:1::2"],
            "tcr-web": ["10.88.0.2", "fd00:1::2"],
            "db.prod": ["10.88.0.3"],
            "pool": [f"10.88.0.{host}" for host in range(100, 200)],
            "host.tcr.internal": [GATEWAY, GATEWAY6],
        },
        **changes,
    }


def ip(*commands):
    subprocess.run(["ip", "-batch", "-"], input="\n".join(commands), text=True, check=True)
    # Even with nodad, the kernel adds an IPv6 address's local route later, from a work queue.
    added = {each.split()[2].partition("/")[0] for each in commands if each.endswith(" nodad")}
    wait_until(lambda: added <= local_routes6(), "the IPv6 addresses", interval=0.001)


def local_routes6():
    with open("/proc/thread-self/net/ipv6_route") as table:
        rows = [row.split() for row in table]
    return {socket.inet_ntop(socket.AF_INET6, bytes.fromhex(row[0])) for row in rows if int(row[8], 16) & RTF_LOCAL}


@contextlib.contextmanager
def private_network():
    """Move this thread, and so the programs that it starts, to a namespace with nothing but loopback."""
    libc = ctypes.CDLL(None, use_errno=True)
    with open("/proc/thread-self/ns/net") as home:
        if libc.unshare(CLONE_NEWNET) != 0:
            pytest.fail("making a network namespace needs root")
        try:
            ip(
                "link set lo up",
                *(f"address add {net} dev lo" for net in ("10.88.0.1/24", "10.89.0.1/24", "192.0.2.1/24")),
                *(f"address add {host} dev lo nodad" for host in HOSTS6),
            )
            yield
        finally:
            if libc.setns(home.fileno(), CLONE_NEWNET) != 0:
                raise OSError(ctypes.get_errno(), "cannot return to the first network namespace")


def open_descriptors():
    return len(os.listdir("/proc/self/fd"))


def frame(packet):
    return len(packet).to_bytes(2, "big") + packet


def question(name, kind="A", **options):
    return dns.message.make_query(name, kind, **options)


def answer_to(query, address="203.0.113.7", rcode=dns.rcode.NOERROR):
    response = dns.message.make_response(query)
    response.set_rcode(rcode)
    if rcode == dns.rcode.NOERROR:
        response.answer.append(dns.rrset.from_text(query.question[0].name, 60, "IN", "A", address))
    return response


def values(response):
    return sorted(item.to_text() for rrset in response.answer for item in rrset)


class Peer:
    """A socket of a client or a mock upstream. The service runs until it is idle around each step."""

    def __init__(self, rig, sock):
        self.rig = rig
        self.socket = sock
        self.stream = sock.type == socket.SOCK_STREAM
        self.sender = None
        self.closed = False
        self._received = b""
        sock.setblocking(False)
        if self.stream:
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def send(self, message):
        packet = message if isinstance(message, bytes) else message.to_wire(max_size=65535)
        self.write(frame(packet) if self.stream else packet)

    def write(self, data):
        if self.sender:
            self.socket.sendto(data, self.sender)
        else:
            while data:
                data = data[self.socket.send(data) :]
                self.rig.settle()
        self.rig.settle()

    def receive_bytes(self):
        """The next message, or None if there is none yet."""
        self.rig.settle()
        if not self.stream:
            with contextlib.suppress(BlockingIOError):
                packet, self.sender = self.socket.recvfrom(65535)
                return packet
            return None
        with contextlib.suppress(BlockingIOError):
            while not self.closed:
                try:
                    data = self.socket.recv(65536)
                except ConnectionResetError:
                    data = b""
                self._received += data
                self.closed = not data
                self.rig.settle()
        end = 2 + int.from_bytes(self._received[:2], "big")
        if len(self._received) < end:
            return None
        packet, self._received = self._received[2:end], self._received[end:]
        return packet

    def receive(self):
        packet = self.receive_bytes()
        return None if packet is None else dns.message.from_wire(packet)

    def drain(self):
        return list(iter(self.receive, None))

    def ask(self, message):
        self.send(message)
        return self.receive()

    def serve(self, **answer):
        query = self.receive()
        assert query is not None, "no query reached this upstream"
        self.send(answer_to(query, **answer))

    def accept(self):
        self.rig.settle()
        return Peer(self.rig, self.rig.cleanup.enter_context(self.socket.accept()[0]))


class Rig:
    def __init__(self, folder, cleanup):
        self.cleanup = cleanup
        self.time = 1000.0
        self.errors = []
        self.loop = Loop(lambda: self.time)
        self.loop.report = self.errors.append
        self.resolv_conf = folder / "resolv.conf"
        self.resolv_conf.write_text(f"nameserver {FIRST}\nnameserver {SECOND}\n")
        self.service = DnsService(self.loop, str(self.resolv_conf))

    def settle(self):
        for _ in range(10000):
            self.loop.run_once(0)
            if not select.select([self.loop._epoll], [], [], 0)[0]:
                return
        pytest.fail("the service spins")

    def wait(self, seconds):
        for _ in range(round(seconds * 4)):
            self.time += 0.25
            self.settle()

    def bound_socket(self, address, port=0, tcp=False):
        family = socket.AF_INET6 if ":" in address else socket.AF_INET
        sock = self.cleanup.enter_context(socket.socket(family, socket.SOCK_STREAM if tcp else socket.SOCK_DGRAM))
        sock.bind(socket.getaddrinfo(address, port, flags=socket.AI_NUMERICHOST)[0][4])
        return sock

    def client(self, address=CLIENT, tcp=False, gateway=None):
        sock = self.bound_socket(address, tcp=tcp)
        sock.connect((gateway or (GATEWAY6 if ":" in address else GATEWAY), PORT))
        self.settle()
        return Peer(self, sock)

    def upstream(self, address=FIRST, tcp=False):
        sock = self.bound_socket(address, 53, tcp)
        if tcp:
            sock.listen(128)
        return Peer(self, sock)

    def run(self, *argv):
        """Serve while a real client runs, and return its output."""
        with subprocess.Popen(["timeout", "20", *argv], stdout=subprocess.PIPE, text=True) as process:
            while process.poll() is None:
                self.loop.run_once(0.005)
            return process.stdout.read()


@contextlib.contextmanager
def running_service(folder):
    """A Rig that serves `zone()`. Leaving checks that the service raised nothing and left nothing."""
    with private_network(), contextlib.ExitStack() as cleanup:
        rig = Rig(folder, cleanup)
        cleanup.callback(rig.loop._epoll.close)
        cleanup.callback(rig.service.close)
        rig.service.configure([zone()])
        yield rig
        rig.service.close()
        assert (rig.errors, rig.loop._timers, rig.loop._watched) == ([], set(), {})
