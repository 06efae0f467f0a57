"""Fixtures for tests that need the lab. A missing prerequisite fails them. Only the lack of cgroup v1 skips any."""

import contextlib
import itertools

import pytest

from tests.lab import Lab
from tests.lab.cgroups import Cgroup
from tests.lab.ownership import hand_back_caches

_device_numbers = itertools.count(1)


@pytest.fixture(scope="session")
def lab():
    with Lab() as lab:
        yield lab


@pytest.fixture
def make_device(lab):
    """Takes the arguments of `Lab.add_device`, with the name optional. The devices go when the test ends."""
    with contextlib.ExitStack() as cleanup:

        def make(name=None, **options):
            device = lab.add_device(name or f"dev{next(_device_numbers)}", **options)
            cleanup.callback(device.remove)
            return device

        yield make


@pytest.fixture
def device(make_device):
    return make_device()


def pytest_runtest_setup(item):
    if item.get_closest_marker("cgroup_v1") and Cgroup.own().only_v2:
        pytest.skip("needs a device with cgroup v1 or hybrid, and this machine has only cgroup v2")


def pytest_unconfigure():
    hand_back_caches()


def pytest_collection_modifyitems(items):
    """The slowest files go first, so that no worker is left with one of them at the end."""
    slowest = (
        "test_options",
        "test_independence",
        "test_boards",
        "test_results",
        "test_faults_scenarios",
        "test_vm",
        "test_faults",
        "test_images",
        "test_survival",
        "test_rollout",
        "test_compose",
        "test_sites",
        "test_late_paths",
        "test_networks",
        "test_registry_faults",
        "test_data",
        "test_start_first",
        "test_releases",
        "test_how_to",
        "test_sequences",
        "test_upgrade",
    )
    items.sort(key=lambda item: slowest.index(item.path.stem) if item.path.stem in slowest else len(slowest))
