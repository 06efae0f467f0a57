"""Seeded fuzzing of the parser and of the whole service. TCR_FUZZ_SCALE and TCR_FUZZ_SEED give longer runs."""

import contextlib
import os
import random

import dns.edns
import dns.exception
import dns.message
import dns.reversename
import pytest
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.daemon.dns import resolv_conf, wire
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.daemon.dns.zone import Zone

from tests.dns_rig import FIRST, SECOND, frame, open_descriptors, question, running_service, values, zone

SCALE = int(os.environ.get("TCR_FUZZ_SCALE", "1"))
SEED = int(os.environ.get("TCR_FUZZ_SEED", "1"))
QUERIES = [
    query.to_wire()
    for query in (
        question("web", id=1),
        question("pool", "ANY", id=2, payload=700),
        question("db.prod.tcr.internal", "AAAA", id=3, want_dnssec=True),
        question("example.org", "MX", id=4),
        question("www.example.org", id=5, options=[dns.edns.GenericOption(10, b"12345678")]),
        question(dns.reversename.from_address("10.88.0.2"), "PTR", id=6),
        question(dns.reversename.from_address("fd00:1::2"), "PTR", id=7),
    )
]


def mutate(chance, packet):
    data = bytearray(packet)
    for _ in range(chance.choice([0, 1, 1, 1, 2, 5])):
        at = chance.randrange(len(data) + 1)
        data[at : at + chance.choice([0, 1, 1, 1, 1, 4, 999])] = chance.choice(
            [
                b"",
                chance.randbytes(1),
                bytes([chance.choice([0, 1, 2, 41, 63, 64, 192, 255])]),
                b"\xc0\x0c",
                chance.choice(QUERIES)[chance.randrange(12, 21) :],
                chance.randbytes(chance.randrange(300)),
            ]
        )
    return bytes(data)


def test_every_reply_is_well_formed_and_no_sound_query_is_refused():
    chance, served, rcodes = random.Random(SEED), Zone(zone()), set()
    for _ in range(6000 * SCALE):
        packet = mutate(chance, chance.choice(QUERIES))
        query = wire.parse_query(packet)
        if query is None:
            assert len(packet) < 12 or packet[2] & 0x80
            continue
        rcode, records = (query.error, []) if query.error else served.answer(query, served.subnets) or (2, [])
        reply = wire.build_reply(query, rcode, records)
        # dnspython reads the sections of an UPDATE by other rules, so it is shown the reply as a plain one.
        parsed = dns.message.from_wire(reply[:2] + bytes([reply[2] & 0x87]) + reply[3:])
        assert (reply[:2], parsed.rcode()) == (packet[:2], rcode)
        assert len(reply) <= query.udp_size
        rcodes.add(rcode)
        if rcode == wire.FORMERR:
            with contextlib.suppress(dns.exception.DNSException):
                sound = dns.message.from_wire(packet)
                # dnspython also reads pointers into the header, but would not write them.
                assert len(sound.question) != 1 or sound.to_wire() != packet, packet
    assert rcodes == {wire.NOERROR, wire.FORMERR, wire.SERVFAIL, wire.NXDOMAIN, wire.NOTIMP, wire.BADVERS}


def test_any_resolv_conf_parses():
    chance = random.Random(SEED)
    for _ in range(2000 * SCALE):
        upstreams = resolv_conf.parse(mutate(chance, b"nameserver 192.0.2.1\nnameserver fe80::1%eth0 # note\n"))
        assert all(len(address) in (4, 16) for address, _scope in upstreams)


def answer_badly(chance, upstream):
    while (query := upstream.receive_bytes()) and chance.random() < 0.9:
        response = query[:2] + bytes([0x81, chance.choice([0, 0, 1, 2, 3, 5])]) + query[4:]
        upstream.send(mutate(chance, response + bytes(chance.choice([0, 0, 2000]))))


@pytest.mark.skipif(os.geteuid() != 0, reason="making a network namespace needs root")
def test_the_service_outlives_bad_clients_and_bad_upstreams(tmp_path):
    chance = random.Random(SEED)
    with running_service(tmp_path) as rig:
        datagram_upstreams, stream_upstream = [rig.upstream(FIRST), rig.upstream(SECOND)], rig.upstream(tcp=True)
        clients = [rig.client(f"10.88.0.{host}") for host in (5, 6, 7)]
        before, streams = open_descriptors(), []
        for _ in range(4000 * SCALE):
            packet, step = mutate(chance, chance.choice(QUERIES)), chance.random()
            if step < 0.4:
                chance.choice(clients).send(packet)
            elif step < 0.5 or not streams:
                streams.append(rig.client(f"10.88.0.{chance.randrange(5, 25)}", tcp=True))
            elif step < 0.8:
                data = mutate(chance, frame(packet)) if step < 0.55 else frame(packet) * chance.choice([1, 1, 12])
                with contextlib.suppress(OSError):
                    chance.choice(streams).write(data)
            elif step < 0.88:
                answer_badly(chance, chance.choice(datagram_upstreams))
            elif step < 0.97:
                with contextlib.suppress(OSError):
                    streams.append(stream_upstream.accept())
                    answer_badly(chance, streams[-1])
            elif step < 0.998:
                rig.wait(chance.choice([0.25, 1]))
            else:
                rig.service.configure(chance.choice([[], [zone(internal=True)]]))
                rig.service.configure([zone()])
            while len(streams) > 60:
                streams.pop(chance.randrange(len(streams))).socket.close()
        for stream in streams:
            stream.socket.close()
        rig.wait(30)
        assert (open_descriptors(), rig.loop._timers) == (before, set())
        assert values(rig.client().ask(question("web"))) == ["10.88.0.2"]
