"""tcrd's name service: one zone for each network, answered on that network's gateway addresses."""

from __future__ import annotations

from ...host import paths
from . import addresses, wire
from .fair_slots import FairSlots
from .forwarder import Forwarder
from .listener import Listener
from .resolv_conf import ResolvConf
from .zone import Zone

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .. import messages
    from ..loop import Loop
    from .forwarder import Request
    from .resolv_conf import Upstream

MAX_CONNECTIONS = 32


class DnsService:
    def __init__(self, loop: Loop, resolv_conf: str = paths.RESOLV_CONF) -> None:
        self._loop = loop
        self._resolv_conf = ResolvConf(resolv_conf)
        self._forwarder = Forwarder(loop)
        self._connection_slots = FairSlots(MAX_CONNECTIONS)
        self._listeners: dict[tuple[bytes, int], Listener] = {}
        self._gateways: dict[bytes, Zone] = {}
        self._subnets: list[addresses.Subnet] = []

    def configure(self, zones: list[messages.Zone]) -> None:
        """Serve exactly these zones. A listener whose address and port stay keeps its sockets and queries.

        OSError names each address that could not be bound; the rest are served, and a repeat tries again.
        """
        parsed = [Zone(config) for config in zones]
        wanted = {endpoint: zone for zone in parsed for endpoint in zone.listen}
        self._gateways = {address: zone for (address, _port), zone in wanted.items()}
        self._subnets = [subnet for zone in parsed for subnet in zone.subnets]
        for endpoint in self._listeners.keys() - wanted.keys():
            self._listeners.pop(endpoint).close()
        failures: dict[str, OSError] = {}
        for endpoint, zone in wanted.items():
            if endpoint in self._listeners:
                self._listeners[endpoint].zone = zone
                continue
            try:
                self._listeners[endpoint] = Listener(self._loop, endpoint, zone, self._resolve, self._connection_slots)
            except OSError as error:
                failures[f"{addresses.unpack(endpoint[0])} port {endpoint[1]}"] = error
        if failures:
            causes = "; ".join(f"{where}: {error.strerror}" for where, error in failures.items())
            raise OSError(next(iter(failures.values())).errno, f"cannot serve DNS on {causes}")

    def close(self) -> None:
        self.configure([])

    def _resolve(self, zone: Zone, request: Request) -> None:
        query = request.query
        joined = [self._gateways[each] for each in zone.client_zones.get(request.client, ())]
        joined[:0] = filter(None, [zone.client_links.get(request.client)])
        source = zone if query.error else next((each for each in joined if each.knows(query.name)), zone)
        answer = (query.error, []) if query.error else source.answer(query, self._subnets)
        if answer is None:
            self._forwarder.forward(request, self._upstreams(zone, request.client))
        else:
            ttl = wire.BRIEF_TTL if any(data in source.moving for _kind, data in answer[1]) else wire.TTL
            request.respond(wire.build_reply(query, answer[0], answer[1], request.stream, ttl))

    def _upstreams(self, zone: Zone, client: bytes) -> list[Upstream]:
        return (
            self._without_gateways(zone.client_upstreams.get(client, []))
            or self._without_gateways(zone.upstreams)
            or self._without_gateways(self._resolv_conf.upstreams())
        )

    def _without_gateways(self, upstreams: list[Upstream]) -> list[Upstream]:
        """Port 53 of a gateway is redirected to us, so a query sent there would go round for ever."""
        return [upstream for upstream in upstreams if upstream[0] not in self._gateways]
