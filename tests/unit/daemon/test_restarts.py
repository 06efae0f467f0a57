"""Restart policies and pauses."""

import itertools

import pytest
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.daemon import restarts


def test_pauses_double_to_a_cap_and_start_afresh_after_a_good_run():
    pauses = list(itertools.accumulate(range(12), lambda pause, _: restarts.pause(pause, uptime=0), initial=0))[1:]
    assert (pauses[:3], pauses[-2:]) == ([0.1, 0.2, 0.4], [60, 60])
    assert restarts.pause(60, uptime=10) == 0.1


@pytest.mark.parametrize(
    ("policy", "retries", "code", "so_far", "again"),
    [
        ("no", None, 1, 0, False),
        ("always", None, 0, 99, True),
        ("unless-stopped", None, 0, 0, True),
        ("on-failure", None, 0, 0, False),
        ("on-failure", None, None, 99, True),
        ("on-failure", 2, 1, 1, True),
        ("on-failure", 2, 1, 2, False),
    ],
)
def test_policies(policy, retries, code, so_far, again):
    assert restarts.wanted(policy, retries, code, so_far) == again
