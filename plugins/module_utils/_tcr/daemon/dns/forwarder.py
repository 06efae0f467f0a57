"""Finding an upstream that answers: failover, the memory of who failed, and the bound on queries in flight."""

from __future__ import annotations

from . import wire
from .exchange import Exchange
from .fair_slots import FairSlots

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable

    from ..loop import Loop, Timer
    from .resolv_conf import Upstream

    Respond = Callable[[bytes], None]

FAILOVER_SECONDS = 1.0
GIVE_UP_SECONDS = 4.5  # just inside the five seconds that glibc, musl and Go wait
FORGIVE_SECONDS = 300.0  # then a failed upstream has its place in the order back
MAX_UDP_LOOKUPS = 128
MAX_TCP_LOOKUPS = 32  # fewer, since each answer may take 64 KiB
MAX_EXCHANGES = 3  # sockets open for one lookup
_REMEMBERED_FAILURES = 64


class Forwarder:
    def __init__(self, loop: Loop) -> None:
        self.loop = loop
        self._udp_slots = FairSlots(MAX_UDP_LOOKUPS)
        self._tcp_slots = FairSlots(MAX_TCP_LOOKUPS)
        self._failed_at: dict[Upstream, float] = {}

    def forward(self, request: Request, upstreams: list[Upstream]) -> None:
        slots = self._tcp_slots if request.stream else self._udp_slots
        if slots.make_room(request.client):
            Lookup(self, slots, request, self._best_first(upstreams)).start()
        else:
            request.shed()

    def note_failure(self, upstream: Upstream) -> None:
        self._failed_at.pop(upstream, None)
        self._failed_at[upstream] = self.loop.now()
        if len(self._failed_at) > _REMEMBERED_FAILURES:
            del self._failed_at[next(iter(self._failed_at))]

    def note_success(self, upstream: Upstream) -> None:
        self._failed_at.pop(upstream, None)

    def _best_first(self, upstreams: list[Upstream]) -> list[Upstream]:
        forgiven = self.loop.now() - FORGIVE_SECONDS
        return sorted(upstreams, key=lambda upstream: max(self._failed_at.get(upstream, forgiven), forgiven))


class Request:
    """A client's query and the way back to it. `pending` is the set of its listener's or connection's lookups."""

    __slots__ = ("client", "pending", "query", "respond", "stream")

    def __init__(self, query: wire.Query, client: bytes, stream: bool, respond: Respond, pending: set[Lookup]) -> None:
        self.query = query
        self.client = client
        self.stream = stream
        self.respond = respond
        self.pending = pending

    def shed(self) -> None:
        """Under load a UDP client gets nothing and asks again, where SERVFAIL would fail its lookup."""
        if self.stream:
            self.respond(wire.build_reply(self.query, wire.SERVFAIL))


class Lookup:
    """Asks one more upstream each second, or at once when one fails, and takes the first good answer from any."""

    __slots__ = (
        "_deadline",
        "_declined",
        "_exchanges",
        "_forwarder",
        "_refusal",
        "_request",
        "_slots",
        "_timer",
        "_untried",
    )

    def __init__(self, forwarder: Forwarder, slots: FairSlots, request: Request, upstreams: list[Upstream]) -> None:
        self._forwarder = forwarder
        self._slots = slots
        self._request = request
        self._untried = upstreams
        self._exchanges: list[Exchange] = []
        self._declined: list[Upstream] = []
        self._refusal = b""
        self._deadline = forwarder.loop.now() + GIVE_UP_SECONDS
        self._timer: Timer | None = None

    def start(self) -> None:
        self._slots.take(self._request.client, self)
        self._request.pending.add(self)
        self._ask_next()

    def cancel(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None  # it refers back to us, and cycles wait for the collector
        while self._exchanges:
            self._exchanges.pop().close()
        self._request.pending.remove(self)
        self._slots.release(self._request.client, self)

    def evict(self) -> None:
        self.cancel()
        self._request.shed()

    def _ask_next(self) -> None:
        loop, request = self._forwarder.loop, self._request
        while self._untried:
            upstream = self._untried.pop(0)
            try:
                self._exchanges.append(Exchange(loop, upstream, request.query, request.stream, self._on_outcome))
            except OSError:
                continue  # no route, for one; finding that out again costs the next query nothing
            if len(self._exchanges) > MAX_EXCHANGES:
                self._exchanges.pop(0).close()
            break
        if not self._exchanges:
            self._give_up()
            return
        if self._timer:
            self._timer.cancel()
        self._timer = loop.call_later(min(FAILOVER_SECONDS, self._deadline - loop.now()), self._on_silence)

    def _on_silence(self) -> None:
        self._forwarder.note_failure(self._exchanges[-1].upstream)
        if self._forwarder.loop.now() >= self._deadline:
            self._give_up()
            return
        all_asked = not self._untried
        self._ask_next()
        if all_asked:
            self._exchanges.append(self._exchanges.pop(0))
            self._exchanges[-1].repeat()

    def _on_outcome(self, exchange: Exchange, reply: bytes | None) -> None:
        if reply is None:
            self._forwarder.note_failure(exchange.upstream)
        elif wire.rcode_of(reply) in (wire.SERVFAIL, wire.REFUSED):
            self._declined.append(exchange.upstream)
            self._refusal = reply
        else:
            # SERVFAIL may be the name's fault. It counts against an upstream only when another did better.
            for upstream in self._declined:
                self._forwarder.note_failure(upstream)
            self._forwarder.note_success(exchange.upstream)
            self._finish(reply)
            return
        self._exchanges.remove(exchange)
        exchange.close()
        self._ask_next()

    def _give_up(self) -> None:
        self._finish(self._refusal or wire.build_reply(self._request.query, wire.SERVFAIL))

    def _finish(self, reply: bytes) -> None:
        self.cancel()
        self._request.respond(reply)
