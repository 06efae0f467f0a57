"""Stored output."""

import random
import time

import pytest
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.daemon import log_reader, logs


@pytest.fixture
def log(tmp_path):
    return {"path": str(tmp_path / "log"), "max_size": 200_000, "max_file": 3}


def test_any_bytes_come_back_on_their_stream_though_the_clock_jumps(log, monkeypatch):
    chance, reader = random.Random(1), log_reader.Reader(log)
    monkeypatch.setattr(time, "time", lambda: chance.choice([0, 1.7e9, 1.7e9 + 31_536_000]))
    written, read = ({"stdout": b"", "stderr": b""} for _ in range(2))
    for turn in range(3000):
        stream, data = chance.choice(list(written)), bytes(chance.choices(b"\x1e.oe1 \n", k=chance.randrange(600)))
        logs.append(log, stream, data)
        written[stream] += data
        for stream, data in reader.read() if turn % 500 == 499 else ():
            read[stream] += data
    reader.close()
    assert read == written


def test_the_tail_joins_split_lines_and_a_torn_write_spoils_nothing_after_it(log):
    for data in (b"one\ntw", b"o\n"):
        logs.append(log, "stdout", data)
    with open(log["path"], "ab") as file:
        file.write(b"\x1eo17")
    logs.append(log, "stderr", b"\nthree\nfour")
    assert log_reader.last_lines(log, 2) == "three\nfour"
    assert log_reader.last_lines(log, 9).startswith("one\ntwo\n")
    assert log_reader.last_lines(log, 0) == ""
