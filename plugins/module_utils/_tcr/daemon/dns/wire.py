"""DNS messages (RFC 1035) with EDNS (RFC 6891): as much as it takes to answer a few names and relay the rest."""

from __future__ import annotations

import struct

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    Name = tuple[bytes, ...]  # lower-case labels, since a label may itself hold a dot
    Record = tuple[int, bytes]  # type and data; the owner is always the name in the question

A, PTR, AAAA, OPT, IXFR, AXFR, ANY = 1, 12, 28, 41, 251, 252, 255
CLASS_IN = 1
NOERROR, FORMERR, SERVFAIL, NXDOMAIN, NOTIMP, REFUSED, BADVERS = 0, 1, 2, 3, 4, 5, 16

HEADER_SIZE = 12
LARGEST_MESSAGE = 65535
LARGEST_QUERY = 4096  # far above any real one; it bounds what a client can make us hold
PLAIN_UDP_SIZE = 512
EDNS_UDP_SIZE = 1232  # fits the smallest IPv6 MTU
TTL, BRIEF_TTL = 10, 1

_RESPONSE, _OPCODE, _AUTHORITATIVE, _TRUNCATED = 0x8000, 0x7800, 0x0400, 0x0200
_RECURSION_DESIRED, _RECURSION_AVAILABLE, _CHECKING_DISABLED = 0x0100, 0x0080, 0x0010
_DNSSEC_OK = 0x8000
_LONGEST_LABEL, _LONGEST_NAME, _POINTER = 63, 255, 0xC0
_NAME_IN_QUESTION = bytes([_POINTER, HEADER_SIZE])
_HEADER = struct.Struct("!2sHHHHH")
_RECORD = struct.Struct("!HHIH")


class Query:
    """A client's message. Unless `error` is NOERROR, that code is the whole answer."""

    __slots__ = ("dnssec_ok", "edns", "error", "flags", "name", "packet", "qclass", "qtype", "question", "udp_size")

    def __init__(self, packet: bytes) -> None:
        self.packet = packet
        self.flags = int.from_bytes(packet[2:4], "big")
        self.question = b""  # as it was sent, to echo its case
        self.name: Name = ()
        self.qtype = self.qclass = 0
        self.edns = self.dnssec_ok = False
        self.udp_size = PLAIN_UDP_SIZE
        self.error = NOERROR


def parse_query(packet: bytes) -> Query | None:
    """None for what must get no reply: a runt, or a response, which could start an endless exchange."""
    if len(packet) < HEADER_SIZE:
        return None
    query = Query(packet)
    if query.flags & _RESPONSE:
        return None
    try:
        _read_sections(query)
    except (ValueError, IndexError, struct.error):
        query.error = FORMERR
    if query.flags & _OPCODE or (not query.error and query.qtype in (AXFR, IXFR)):
        query.error = NOTIMP
    return query


def _read_sections(query: Query) -> None:
    packet = query.packet
    _id, _flags, questions, answers, authorities, additionals = _HEADER.unpack_from(packet)
    if questions > 1 or len(packet) > LARGEST_QUERY:
        raise ValueError("more than one question, or too long")
    offset = _read_question(query) if questions else HEADER_SIZE
    for number in range(answers + authorities + additionals):
        owned_by_root = packet[offset] == 0
        offset = _skip_name(packet, offset)
        kind, size, ttl, length = _RECORD.unpack_from(packet, offset)
        offset += _RECORD.size + length
        if kind != OPT:
            continue
        repeated, query.edns = query.edns, True
        if repeated or not owned_by_root or number < answers + authorities:
            raise ValueError("misplaced OPT record")
        query.udp_size = max(size, PLAIN_UDP_SIZE)
        query.dnssec_ok = bool(ttl & _DNSSEC_OK)
        if ttl >> 16 & 0xFF:
            query.error = BADVERS
        else:
            _check_options(packet[offset - length : offset])
    if offset != len(packet) or not questions:
        raise ValueError("wrong length, or no question")


def _read_question(query: Query) -> int:
    packet, offset, labels = query.packet, HEADER_SIZE, []
    while length := packet[offset]:
        # The first name of a message has nothing before it to point to.
        if length > _LONGEST_LABEL or offset + length + 2 - HEADER_SIZE > _LONGEST_NAME:
            raise ValueError("bad name")
        labels.append(packet[offset + 1 : offset + 1 + length].lower())
        offset += 1 + length
    query.qtype, query.qclass = struct.unpack_from("!HH", packet, offset + 1)
    query.name = tuple(labels)
    query.question = packet[HEADER_SIZE : offset + 5]
    return offset + 5


def _skip_name(packet: bytes, offset: int) -> int:
    while length := packet[offset]:
        if length >= _POINTER:
            return offset + 2
        if length > _LONGEST_LABEL:
            raise ValueError("bad label")
        offset += 1 + length
    return offset + 1


def _check_options(options: bytes) -> None:
    offset = 0
    while offset < len(options):
        offset += 4 + struct.unpack_from("!HH", options, offset)[1]
    if offset != len(options):
        raise ValueError("an option runs past its record")


def parse_name(text: str) -> Name | None:
    """None for a name that DNS cannot carry."""
    name = tuple(text.rstrip(".").encode("utf-8", "replace").lower().split(b"."))
    fits = all(0 < len(label) <= _LONGEST_LABEL for label in name) and len(pack_name(name)) <= _LONGEST_NAME
    return name if fits else None


def pack_name(name: Name) -> bytes:
    return b"".join(bytes([len(label)]) + label for label in name) + b"\0"


def build_reply(
    query: Query, rcode: int, records: Sequence[Record] = (), stream: bool = False, ttl: int = TTL
) -> bytes:
    """Our own answer. It keeps the records that fit, since musl before 1.2.4 does not retry over TCP."""
    flags = _RESPONSE | _RECURSION_AVAILABLE | query.flags & (_OPCODE | _RECURSION_DESIRED | _CHECKING_DISABLED)
    if rcode in (NOERROR, NXDOMAIN):
        flags |= _AUTHORITATIVE
    opt = _opt_record(query, rcode)
    limit = LARGEST_MESSAGE if stream else min(query.udp_size, EDNS_UDP_SIZE)
    room = limit - HEADER_SIZE - len(query.question) - len(opt)
    answers = []
    for kind, data in records:
        record = _NAME_IN_QUESTION + _RECORD.pack(kind, CLASS_IN, ttl, len(data)) + data
        room -= len(record)
        if room < 0:
            flags |= _TRUNCATED
            break
        answers.append(record)
    header = _HEADER.pack(query.packet[:2], flags | rcode & 0xF, bool(query.question), len(answers), 0, query.edns)
    return b"".join([header, query.question, *answers, opt])


def _opt_record(query: Query, rcode: int) -> bytes:
    if not query.edns:
        return b""
    return b"\0" + _RECORD.pack(OPT, EDNS_UDP_SIZE, rcode >> 4 << 24 | (_DNSSEC_OK if query.dnssec_ok else 0), 0)


def rcode_of(message: bytes) -> int:
    return message[3] & 0xF


def relay_reply(query: Query, sent_id: bytes, response: bytes, stream: bool) -> bytes | None:
    """An upstream's `response` as the client must see it, or None if it does not answer what we sent."""
    if len(response) < HEADER_SIZE:
        return None
    response_id, flags, questions = _HEADER.unpack_from(response)[:3]
    if response_id != sent_id or flags & (_RESPONSE | _OPCODE) != _RESPONSE:
        return None
    client_id, question = query.packet[:2], query.question
    if questions == 0 and rcode_of(response) in (FORMERR, SERVFAIL, NOTIMP, REFUSED):
        # Old servers refuse with a bare header. Clients want the question, and read "no OPT" as "no EDNS".
        return _HEADER.pack(client_id, flags, 1, 0, 0, 0) + question
    end = HEADER_SIZE + len(question)
    echoed = response[HEADER_SIZE:end]
    if questions != 1 or echoed[:-4].lower() != question[:-4].lower() or echoed[-4:] != question[-4:]:
        return None
    if not stream and len(response) > query.udp_size:
        header = _HEADER.pack(client_id, flags | _TRUNCATED, 1, 0, 0, query.edns)
        return header + question + _opt_record(query, NOERROR)
    return client_id + response[2:HEADER_SIZE] + question + response[end:]


def frame(message: bytes) -> bytes:
    """A message as TCP carries it."""
    return len(message).to_bytes(2, "big") + message


def framed_size(received: bytes | bytearray) -> int:
    """How many bytes the first frame takes, as far as `received` tells."""
    return 2 + int.from_bytes(received[:2], "big") if len(received) >= 2 else 2
