"""Health verdicts."""

import pytest
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.daemon import health

CHECK = {"interval": 30, "retries": 3, "start_period": 0, "start_interval": 1}


@pytest.mark.parametrize(("start_period", "earliest"), [(0, 90), (100, 160)])
def test_early_probes_make_a_slow_starter_unhealthy_no_sooner_than_docker_would(start_period, earliest):
    verdicts, now = health.Verdicts({**CHECK, "start_period": start_period}, started=0), 0
    while verdicts.state == health.STARTING:
        now += verdicts.next_pause()
        verdicts.record(False, now)
    assert (verdicts.state, earliest <= now < earliest + 4) == (health.UNHEALTHY, True)


def test_a_pass_forgives_earlier_failures():
    verdicts, states = health.Verdicts(CHECK, started=0), []
    for now, passed in enumerate([True, False, False, True, False, False, False, True]):
        verdicts.record(passed, now)
        states.append(verdicts.state)
    assert states == [health.HEALTHY] * 6 + [health.UNHEALTHY, health.HEALTHY]
