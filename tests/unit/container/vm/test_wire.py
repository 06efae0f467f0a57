"""What a guest sends is untrusted."""

import os

import pytest
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.container.vm import wire


def received(data):
    reader, writer = os.pipe()
    os.write(writer, data)
    os.close(writer)
    try:
        return list(wire.Link(reader).messages())
    finally:
        os.close(reader)


def test_a_message_that_is_cut_short_is_dropped():
    whole = wire.HEADER.pack(wire.VERSION, wire.STDOUT, 7, 2) + b"hi"
    assert received(whole + whole[:-1]) == [(wire.STDOUT, 7, b"hi")]


@pytest.mark.parametrize(("version", "length", "said"), [(2, 0, "protocol 2"), (1, 1 << 30, "1073741824 bytes")])
def test_another_version_or_a_huge_message_is_refused(version, length, said):
    with pytest.raises(wire.Violation, match=said):
        received(wire.HEADER.pack(version, wire.STDOUT, 0, length))


def test_a_guest_cannot_make_the_monitor_buffer_without_bound():
    channel = wire.Channel(wire.Link(-1), wire.MAIN)
    with pytest.raises(wire.Violation, match="window"):
        for _message in range(wire.WINDOW + 2):
            channel.receive(wire.STDOUT, b"x")
