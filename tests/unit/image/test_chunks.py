"""Cutting an image into chunks for deltas."""

import io
import random

import pytest
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.image import chunks


@pytest.mark.parametrize("seed", range(3))
def test_chunks_cover_the_file_and_survive_an_insertion(seed):
    data = random.Random(seed).randbytes(3 << 20) + bytes(1 << 20)
    before = list(chunks.split(io.BytesIO(data)))
    after = list(chunks.split(io.BytesIO(data[:1_000_000] + b"new" + data[1_000_000:])))
    assert b"".join(before) == data
    assert 1 <= len(set(after) - set(before)) <= 3


def test_a_new_superblock_costs_no_more_than_itself():
    data = random.Random(0).randbytes(1 << 20)
    before, after = (set(chunks.split(io.BytesIO(each))) for each in (data, bytes(96) + data[96:]))
    assert after - before == {bytes(96)}
