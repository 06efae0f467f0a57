"""Messages, zones and resolv.conf, with dnspython as the second opinion on the wire format."""

import subprocess
import sys
from pathlib import Path

import dns.flags
import dns.message
import dns.opcode
import dns.rcode
import dns.reversename
import pytest
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.daemon.dns import addresses, resolv_conf, wire
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.daemon.dns.zone import Zone

from tests.dns_rig import answer_to, question, values, zone

PLAIN = question("web", id=7).to_wire()
OPT = b"\0\0\x29\x04\xd0\0\0\0\0\0\0"


def reply_bytes(packet, **changes):
    served, query = Zone(zone(**changes)), wire.parse_query(packet)
    answer = (query.error, []) if query.error else served.answer(query, served.subnets)
    return answer and wire.build_reply(query, *answer)


def reply(query, **changes):
    packet = reply_bytes(query.to_wire(), **changes)
    return packet and dns.message.from_wire(packet)


def with_counts(questions, answers, additionals, body):
    return PLAIN[:4] + bytes([0, questions, 0, answers, 0, 0, 0, additionals]) + body


def reverse(address):
    return dns.reversename.from_address(address).to_text()


@pytest.mark.parametrize(
    ("name", "kind", "expected"),
    [
        ("web", "A", ["10.88.0.2"]),
        ("WeB", "AAAA", ["fd00:1::2"]),
        ("web", "ANY", ["10.88.0.2", "fd00:1::2"]),
        ("web", "HTTPS", []),
        ("db.prod", "AAAA", []),
        ("web.TCR.internal", "A", ["10.88.0.2"]),
        ("db.prod.tcr.internal", "A", ["10.88.0.3"]),
        ("host.tcr.internal", "A", ["10.88.0.1"]),
        ("tcr.internal", "SOA", []),
        ("nobody.tcr.internal", "A", "NXDOMAIN"),
        (reverse("10.88.0.2"), "PTR", ["web."]),
        (reverse("fd00:1::2").upper(), "PTR", ["web."]),
        (reverse("10.88.0.2"), "TXT", []),
        (reverse("10.88.0.77"), "PTR", "NXDOMAIN"),
        (reverse("fd00:1::77"), "PTR", "NXDOMAIN"),
        ("0.88.10.in-addr.arpa", "SOA", []),
        ("02.0.88.10.in-addr.arpa", "PTR", "NXDOMAIN"),
        ("1.2.0.88.10.in-addr.arpa", "PTR", "NXDOMAIN"),
        ("lb._dns-sd._udp.0.0.88.10.in-addr.arpa", "PTR", "NXDOMAIN"),
    ],
)
def test_local_answers(name, kind, expected):
    query = question(name, kind)
    response = reply(query)
    assert query.is_response(response)
    assert response.question[0].name.labels == query.question[0].name.labels
    assert dns.flags.to_text(response.flags) == "QR AA RD RA"
    assert (dns.rcode.to_text(response.rcode()) if response.rcode() else values(response)) == expected


@pytest.mark.parametrize(
    "name", [".", "printer", "web.example.org", r"db\.prod", "88.10.in-addr.arpa", "ip6.arpa", reverse("10.88.1.2")]
)
def test_other_names_are_forwarded_unless_the_network_is_internal(name):
    assert reply(question(name)) is None
    assert reply(question(name), internal=True).rcode() == dns.rcode.NXDOMAIN


def test_another_class_gets_no_address():
    assert values(reply(question("web", rdclass="CH"))) == []


def test_a_name_too_long_for_dns_is_left_out():
    names = {"x" * 64: ["10.88.0.2"], "a..b": ["10.88.0.2"], "short": ["10.88.0.2"]}
    assert values(reply(question(reverse("10.88.0.2"), "PTR"), names=names)) == ["short."]


@pytest.mark.parametrize(("payload", "limit"), [(None, 512), (100, 512), (800, 800), (4096, 1232)])
def test_a_truncated_answer_fills_the_client_s_size(payload, limit):
    packet = reply_bytes(question("pool", payload=payload).to_wire())
    response = dns.message.from_wire(packet)
    assert limit - 16 < len(packet) <= limit
    assert response.flags & dns.flags.TC
    assert response.edns == (-1 if payload is None else 0)


def test_edns_echoes_the_dnssec_bit_and_refuses_later_versions():
    assert reply(question("web", want_dnssec=True)).ednsflags == dns.flags.DO
    response = reply(question("web", use_edns=1))
    assert (response.rcode(), response.edns, response.answer) == (dns.rcode.BADVERS, 0, [])


@pytest.mark.parametrize(
    "packet",
    [
        pytest.param(with_counts(0, 0, 0, b""), id="no question"),
        pytest.param(with_counts(2, 0, 0, PLAIN[12:] * 2), id="two questions"),
        pytest.param(PLAIN[:-1], id="cut short"),
        pytest.param(PLAIN + b"\0", id="trailing byte"),
        pytest.param(with_counts(1, 0, 0, b"\xc0\x0c\0\1\0\1"), id="pointer to itself"),
        pytest.param(with_counts(1, 0, 0, b"\x40" + b"x" * 64 + b"\0\0\1\0\1"), id="long label"),
        pytest.param(with_counts(1, 0, 0, b"\1x" * 126 + b"\2xx\0\0\1\0\1"), id="name of 256 bytes"),
        pytest.param(with_counts(1, 0, 1, PLAIN[12:]), id="missing record"),
        pytest.param(with_counts(1, 0, 2, PLAIN[12:] + OPT * 2), id="two OPT"),
        pytest.param(with_counts(1, 1, 0, PLAIN[12:] + OPT), id="OPT as an answer"),
        pytest.param(with_counts(1, 0, 1, PLAIN[12:] + b"\1x" + OPT), id="OPT with a name"),
        pytest.param(with_counts(1, 0, 1, PLAIN[12:] + OPT[:-1] + b"\4\0\1\0\1"), id="option overruns"),
    ],
)
def test_malformed_queries_get_formerr(packet):
    response = dns.message.from_wire(reply_bytes(packet))
    assert (response.id, response.rcode()) == (7, dns.rcode.FORMERR)


def test_the_longest_name_is_legal():
    assert not wire.parse_query(with_counts(1, 0, 0, b"\1x" * 127 + b"\0\0\1\0\1")).error


def test_other_opcodes_and_zone_transfers_get_notimp():
    notify = question("web", "SOA")
    notify.set_opcode(dns.opcode.NOTIFY)
    for query in (notify, question("example.org", "AXFR")):
        assert query.is_response(reply(query))
        assert reply(query).rcode() == dns.rcode.NOTIMP


def test_runts_and_responses_get_no_reply():
    assert wire.parse_query(PLAIN[:11]) is None
    assert wire.parse_query(answer_to(question("web")).to_wire()) is None


def test_a_relayed_answer_has_the_client_s_id_and_case():
    query = wire.parse_query(question("ExAmple.org", id=7).to_wire())
    response = answer_to(question("example.org", id=9)).to_wire()
    relayed = dns.message.from_wire(wire.relay_reply(query, b"\0\x09", response, stream=False))
    assert (relayed.id, relayed.question[0].name.to_text(), values(relayed)) == (7, "ExAmple.org.", ["203.0.113.7"])


def test_a_type_is_not_compared_as_if_it_were_a_letter():
    query = wire.parse_query(question("example.org", "TYPE65").to_wire())
    response = dns.message.make_response(question("example.org", "TYPE97", id=9)).to_wire()
    assert wire.relay_reply(query, b"\0\x09", response, stream=False) is None


def test_a_bare_header_counts_only_as_a_refusal():
    query = wire.parse_query(question("example.org", use_edns=0).to_wire())
    relayed = dns.message.from_wire(wire.relay_reply(query, b"id", b"id\x81\x01" + bytes(8), stream=False))
    assert (relayed.rcode(), relayed.edns, len(relayed.question)) == (dns.rcode.FORMERR, -1, 1)
    assert wire.relay_reply(query, b"id", b"id\x81\x03" + bytes(8), stream=False) is None


def servers(upstreams):
    return [f"{addresses.unpack(address)}%{scope}".rstrip("%") for address, scope in upstreams]


def test_odd_lines_of_resolv_conf_are_skipped():
    content = (
        b"\xef\xbb\xbfnameserver 192.0.2.1\r\n# nameserver 192.0.2.8\n; nameserver 192.0.2.9\nsearch example.org\n"
        b"nameserver\nnameserver dns.example.org\nnameserver 192.0.2.300\nnameserver \xff\0\nnameserver fe80::2\n"
        b"nameserver 224.0.0.251\n  nameserver\t192.0.2.2#office\nnameserver ::ffff:192.0.2.1\n"
        b"nameserver fe80::1%eth0 ; router\nnameserver 2001:DB8:0::1%eth0"
    )
    assert servers(resolv_conf.parse(content)) == ["192.0.2.1", "192.0.2.2", "fe80::1%eth0", "2001:db8::1"]


def test_resolv_conf_is_followed_through_a_symlink(tmp_path):
    link, target, staged = tmp_path / "resolv.conf", tmp_path / "target", tmp_path / "staged"
    link.symlink_to(target)
    followed = resolv_conf.ResolvConf(str(link))
    assert followed.upstreams() == []
    for server in ("192.0.2.1", "192.0.2.2"):
        staged.write_text(f"nameserver {server}\n")
        staged.rename(target)
        assert servers(followed.upstreams()) == [server]
    target.unlink()
    target.mkdir()
    assert followed.upstreams() == []


def test_the_service_imports_nothing_heavy():
    script = (
        "import __future__, _socket, errno, os, select, struct, sys, time\n"
        "sys.path.insert(0, sys.argv[1]); before = set(sys.modules)\n"
        "import _tcr.daemon.dns.service\n"
        "print(*{name.split('.')[0] for name in set(sys.modules) - before})"
    )
    runtime = str(Path(wire.__file__).parents[3])
    assert subprocess.check_output([sys.executable, "-ISB", "-c", script, runtime], text=True).split() == ["_tcr"]
