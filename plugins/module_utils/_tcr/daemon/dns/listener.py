"""The UDP and TCP sockets on one gateway address."""

from __future__ import annotations

import _socket

from . import addresses, wire
from .connection import Connection
from .forwarder import Request

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable

    from ..loop import Loop, Timer
    from .fair_slots import FairSlots
    from .forwarder import Lookup
    from .zone import Zone

_IP_FREEBIND, _IPV6_FREEBIND = 15, 78
_BACKLOG = 64
_DATAGRAMS_PER_TURN = 32  # then the rest of tcrd has its turn
_ACCEPT_PAUSE_SECONDS = 1.0


class Listener:
    def __init__(
        self,
        loop: Loop,
        endpoint: tuple[bytes, int],
        zone: Zone,
        resolve: Callable[[Zone, Request], None],
        connection_slots: FairSlots,
    ) -> None:
        self.zone = zone
        self._loop = loop
        self._resolve = resolve
        self._slots = connection_slots
        self._pending: set[Lookup] = set()
        self._connections: set[Connection] = set()
        self._pause: Timer | None = None
        self._udp = _bind(endpoint, stream=False)
        try:
            self._tcp = _bind(endpoint, stream=True)
        except OSError:
            self._udp.close()
            raise
        loop.watch(self._udp.fileno(), self._on_datagrams)
        self._watch_for_connections()

    def close(self) -> None:
        if self._pause:
            self._pause.cancel()
        for connection in list(self._connections):
            connection.close()
        for lookup in list(self._pending):
            lookup.cancel()
        for sock in (self._udp, self._tcp):
            self._loop.unwatch(sock.fileno())
            sock.close()

    def _on_datagrams(self) -> None:
        for _turn in range(_DATAGRAMS_PER_TURN):
            try:
                packet, peer = self._udp.recvfrom(wire.LARGEST_QUERY + 1)
            except OSError:
                return
            self._on_datagram(packet, peer)

    def _on_datagram(self, packet: bytes, peer: tuple[str, int]) -> None:
        client = addresses.pack(peer[0])
        if self.zone.serves(client) and (query := wire.parse_query(packet)):
            self._resolve(
                self.zone, Request(query, client, False, lambda reply: self._send(reply, peer), self._pending)
            )

    def _send(self, reply: bytes, peer: tuple[str, int]) -> None:
        try:
            self._udp.sendto(reply, peer)
        except OSError:
            return  # a full buffer or a vanished bridge: to the client, one more lost datagram

    def _watch_for_connections(self) -> None:
        self._loop.watch(self._tcp.fileno(), self._on_connection)

    def _on_connection(self) -> None:
        try:
            fd, peer = self._tcp._accept()  # type: ignore[attr-defined]
        except (BlockingIOError, ConnectionError):
            return
        except OSError:
            # Out of descriptors. The socket stays readable, so watching it would spin.
            self._loop.unwatch(self._tcp.fileno())
            self._pause = self._loop.call_later(_ACCEPT_PAUSE_SECONDS, self._watch_for_connections)
            return
        sock = _socket.socket(self._tcp.family, _socket.SOCK_STREAM, 0, fd)
        client = addresses.pack(peer[0])
        if not self.zone.serves(client) or not self._slots.make_room(client):
            sock.close()
            return
        connection = Connection(self._loop, sock, client, self._on_stream_request, self._on_closed)
        self._connections.add(connection)
        self._slots.take(client, connection)

    def _on_stream_request(self, request: Request) -> None:
        self._resolve(self.zone, request)

    def _on_closed(self, connection: Connection) -> None:
        self._connections.remove(connection)
        self._slots.release(connection.client, connection)


def _bind(endpoint: tuple[bytes, int], stream: bool) -> _socket.socket:
    address, port = endpoint
    sock = addresses.open_socket(address, stream)
    try:
        # The bridge may get its address later, or be deleted and made again.
        if sock.family == _socket.AF_INET:
            sock.setsockopt(_socket.IPPROTO_IP, _IP_FREEBIND, 1)
        else:
            sock.setsockopt(_socket.IPPROTO_IPV6, _IPV6_FREEBIND, 1)
        if stream:  # on UDP it would let a second process share the port unnoticed
            sock.setsockopt(_socket.SOL_SOCKET, _socket.SO_REUSEADDR, 1)
        sock.bind((addresses.unpack(address), port))
        if stream:
            sock.listen(_BACKLOG)
    except OSError:
        sock.close()
        raise
    return sock
