"""Which devices a rollout updates next."""

import pytest
from ansible_collections.tcr.fleet.plugins.plugin_utils._fleet import batches, progress


def roll_out(releases, sizes="1,25%", max_failed=0, outcomes=None):
    """Each of `releases` is a device: its images, and after a dash its options. Gives the batches, by position."""
    settings = {"batches": sizes, "soak": 0, "max_failed": max_failed}
    fleet = [
        {**progress.met(str(number), {}, True), "images": release.partition("-")[0], "specs": f"specs {release}"}
        for number, release in enumerate(releases)
    ]
    assert batches.mistake(settings) == ""
    done = []
    while (batch := batches.next_batch(fleet, settings))["devices"]:
        for number in map(int, batch["devices"]):
            fleet[number] = progress.updated(fleet[number], batch, [])
            fleet[number]["result"] = (outcomes or {}).get(number, "updated")
        done.append(list(map(int, batch["devices"])))
    return done


@pytest.mark.parametrize(
    ("sizes", "expected"),
    [("1,25%", [1, 2, 2, 2, 2]), ([2, 3], [2, 3, 3, 1]), ("[1, '100%']", [1, 8]), (0, [9]), ("1%", [1] * 9)],
)
def test_sizes_are_read_as_serial_reads_them(sizes, expected):
    assert list(map(len, roll_out("a" * 9, sizes))) == expected


def test_each_release_has_a_canary_before_the_others_get_it():
    assert roll_out(["a", "a", "b", "b", "a-x", "a-x"], "1,100%") == [[0], [2, 4], [1, 3, 5]]
    assert roll_out("aabbcc", "1,2") == [[0], [2, 4], [1, 3], [5]]


def test_many_releases_do_not_make_the_first_batches_larger():
    assert list(map(len, roll_out([f"a-{number // 2}" for number in range(100)], "1,5,25%")))[:3] == [1, 5, 25]


def test_options_of_its_own_do_not_make_a_device_a_canary():
    assert roll_out([f"a-{number}" for number in range(4)], "1,100%") == [[0], [1, 2, 3]]


def test_it_stops_beyond_the_tolerance_and_another_takes_a_failed_canary_s_place():
    failures = {0: "failed", 2: "failing"}
    assert roll_out("aaaaaa", "1,2", 0, failures) == [[0]]
    assert roll_out("aaaaaa", "1,2", 1, failures) == [[0], [1], [2, 3]]
    assert roll_out("aaaaaa", "1,2", 2, failures) == [[0], [1], [2, 3], [4, 5]]


def test_only_a_canary_s_silence_stops_it():
    assert roll_out("aaa", 1, 5, {0: "lost"}) == [[0]]
    assert roll_out("aaa", 1, 0, {1: "lost"}) == [[0], [1], [2]]


def test_a_device_that_went_silent_during_its_update_has_not_proved_the_release():
    batch = {"canaries": ["a"], "number": 0}
    answered = {"containers": [{"id": "1", "stack": "one", "restarts": 0, "started_at": None}]}
    device = progress.updated(progress.met("a", {}, True), batch, [{"results": [answered, {"unreachable": True}]}])
    assert progress.seen(device, {})["result"] == "lost"
    device = progress.seen(progress.updated(device, batch, [answered]), {"unreachable": True})
    assert (device["result"], progress.seen(device, {})["result"]) == ("lost", "updated")
