"""When tcr.fleet.rollback may take each device one step back."""

import pytest
from ansible_collections.tcr.fleet.plugins.plugin_utils._fleet import progress, restoring


def device(digest, *versions):
    stack = {"name": "site", "digest": digest, "version": versions[0], "versions": versions, "restored": False}
    return {"result": progress.NOT_REACHED, "before": {"stacks": [stack]}}


@pytest.mark.parametrize(
    ("one", "other", "said"),
    [
        (("c", "c", "b"), ("b", "b", "a"), "site is at b, c"),
        (("c", "2", "2~2", "1"), ("b", "2", "1"), "site would go to 1, 2~"),
        (("c", "2", "2~2", "1"), ("d", "2", "2~7"), None),
        (("b", "b-3", "b"), ("b", "b-5", "b-4"), None),
    ],
    ids=["halfway, unlabelled", "halfway, under one label", "each with its own values", "after a new secret"],
)
def test_devices_must_stand_at_one_version_and_go_to_one(one, other, said):
    found = restoring.disagreement([device(*one), device(*other)])
    assert said in found if said else not found
