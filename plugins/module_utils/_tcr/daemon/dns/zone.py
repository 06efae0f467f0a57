"""What one network's containers are told: their own names, and which questions stay on the device."""

from __future__ import annotations

from . import addresses, wire
from .resolv_conf import parse_upstreams

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .. import messages
    from .wire import Name, Record

# Every name also exists below this domain. With it first in a container's search list, glibc, musl and Go all
# find a sibling at the first try, whatever the other domains hold and whether or not an upstream is alive.
DOMAIN = (b"tcr", b"internal")
_DEVICE = (b"host", *DOMAIN)

_OCTETS = {b"%d" % value: value for value in range(256)}
_NIBBLES = {b"%x" % value: value for value in range(16)}
# For each reverse tree: its labels, the bits in a label, and the bits in an address.
_REVERSE_TREES: dict[Name, tuple[dict[bytes, int], int, int]] = {
    (b"in-addr", b"arpa"): (_OCTETS, 8, 32),
    (b"ip6", b"arpa"): (_NIBBLES, 4, 128),
}


class Zone:
    def __init__(self, config: messages.Zone) -> None:
        self.listen = [(addresses.pack(text), int(config["port"])) for text in config["listen"]]
        self.subnets = [addresses.Subnet(text) for text in config["subnets"]]
        self.internal = bool(config.get("internal"))
        self.upstreams = parse_upstreams(config.get("upstreams", ()))
        self.client_upstreams = {
            addresses.pack(client): parse_upstreams(servers)
            for client, servers in config.get("client_upstreams", {}).items()
        }
        self.client_zones = {
            addresses.pack(client): list(map(addresses.pack, gateways))
            for client, gateways in config.get("client_zones", {}).items()
        }
        self.client_links = {addresses.pack(each): Zone(own) for each, own in config.get("client_links", {}).items()}
        self.moving = set(map(addresses.pack, config.get("moving", ())))
        self._addresses: dict[Name, list[bytes]] = {}
        self._names: dict[bytes, Name] = {}
        for text, hosts in config.get("names", {}).items():
            if name := wire.parse_name(text):
                self._addresses[name] = list(dict.fromkeys(addresses.pack(host) for host in hosts))
                for address in self._addresses[name]:
                    self._names.setdefault(address, name)

    def serves(self, client: bytes) -> bool:
        return addresses.is_loopback(client) or any(client in subnet for subnet in self.subnets)

    def knows(self, name: Name) -> bool:
        """Every zone has a name for the device, which a client must get from the one that it asks."""
        return name != _DEVICE and self._records(name) is not None

    def answer(self, query: wire.Query, private: list[addresses.Subnet]) -> tuple[int, list[Record]] | None:
        """The code and records, or None to ask an upstream. No reverse lookup in a `private` subnet leaves."""
        records = self._records(query.name)
        if records is not None:
            wanted = query.qclass in (wire.CLASS_IN, wire.ANY)
            return wire.NOERROR, [record for record in records if wanted and query.qtype in (record[0], wire.ANY)]
        if query.name[-2:] == DOMAIN:
            return wire.NXDOMAIN, []
        if query.name[-2:] in _REVERSE_TREES:
            address, bits, exact = _reverse_prefix(query.name)
            if any(bits >= subnet.prefix_length and address in subnet for subnet in private):
                above_addresses = exact and bits < 8 * len(address)
                return (wire.NOERROR if above_addresses else wire.NXDOMAIN), []
        # musl takes no other refusal as final: after REFUSED or SERVFAIL it sits out its five seconds.
        return (wire.NXDOMAIN, []) if self.internal else None

    def _records(self, name: Name) -> list[Record] | None:
        found = self._addresses.get(name)
        if found is None and name[-2:] == DOMAIN:
            found = [] if name == DOMAIN else self._addresses.get(name[:-2])
        if found is not None:
            return [(wire.A if len(address) == 4 else wire.AAAA, address) for address in found]
        if name[-2:] in _REVERSE_TREES:
            address, bits, exact = _reverse_prefix(name)
            if exact and bits == 8 * len(address) and address in self._names:
                return [(wire.PTR, wire.pack_name(self._names[address]))]
        return None


def _reverse_prefix(name: Name) -> tuple[bytes, int, bool]:
    """The address that a reverse name begins to spell, how many bits it gives, and whether it says nothing else."""
    digits, digit_bits, address_bits = _REVERSE_TREES[name[-2:]]
    value = bits = 0
    for label in reversed(name[:-2]):
        if label not in digits or bits == address_bits:
            break
        value = value << digit_bits | digits[label]
        bits += digit_bits
    address = (value << address_bits - bits).to_bytes(address_bits // 8, "big")
    return address, bits, bits == digit_bits * (len(name) - 2)
