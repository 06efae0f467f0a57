"""What the runtime costs on the link, on its first trip and in an upgrade."""

import base64

import pytest
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.setup import parcel
from ansible_collections.tcr.fleet.plugins.plugin_utils import _runtime

from tests.integration.gateway import IMAGE, SERVER, Gateway, warnings_of

RUNTIME = "/var/lib/tcr/runtime"


def cost_of_installing(device, **options):
    device.task("ansible.builtin.raw", "true")
    before = device.link_bytes()
    result = device.task("tcr_network", {"name": "app"}, **options)
    cost = device.link_bytes() - before
    assert (result["changed"], result["failed"]) == (True, False), result
    assert device.path(f"{RUNTIME}/current").readlink().name.startswith(_runtime.version())
    assert "app" in device.run(["tcr", "network", "ls"]).stdout
    return cost


@pytest.fixture
def outdated(device):
    """One file of its runtime is not today's, and would break `tcr` if it stayed."""
    sources = {**_runtime.files(), "_tcr/cli/listing.py": b"raise SystemExit('the old file')"}
    sent = {"runtime": "older", "sources": base64.b64encode(parcel.packed(sources, (), False)).decode()}
    assert Gateway(device).module("tcr_network", name="old", _sent=sent)["changed"]
    return device


def test_a_bare_device_takes_under_600_kb(device):
    assert cost_of_installing(device) < 600_000


def test_a_python_without_xz_gets_it_too(device):
    (library,) = device.path("/usr/lib").glob("python3.*/lib-dynload/_lzma.*")
    library.unlink()
    assert cost_of_installing(device) > 600_000


@pytest.mark.parametrize(("env", "limit"), [({}, 250_000), ({"ANSIBLE_KEEP_REMOTE_FILES": "1"}, 450_000)])
def test_an_upgrade_sends_only_the_files_that_differ(outdated, env, limit):
    assert cost_of_installing(outdated, env=env) < limit


def test_an_upgrade_takes_nothing_from_a_damaged_runtime(outdated):
    for copy in outdated.path(RUNTIME).glob("older-*"):
        copy.write_bytes(copy.read_bytes()[:-1])
    assert cost_of_installing(outdated) > 500_000


@pytest.mark.parametrize("damage", ["rm current", "rm *", "truncate --size=0 *.sh", "truncate --size=250 *.sh"])
def test_any_task_mends_what_the_next_task_or_boot_needs(gateway, damage):
    web = {"name": "web", "image": IMAGE, "command": SERVER, "ports": ["8080:80"]}
    gateway.container(**web)
    gateway.run(["sh", "-c", damage], cwd=RUNTIME)
    assert gateway.task("tcr_container", web)["changed"]
    before = gateway.link_bytes()
    assert not gateway.task("tcr_container", web)["changed"]
    assert gateway.link_bytes() - before < 5000
    gateway.reboot()
    gateway.tcr("boot")
    assert gateway.page()


def test_an_upgrade_that_finds_no_space_leaves_the_old_runtime_whole(make_device):
    gateway = Gateway(make_device(disk_mb=32))
    gateway.ok("tcr_network", name="old")
    before = sorted(gateway.path(RUNTIME).iterdir())
    gateway.fill("blocks")
    newer = gateway.newer_runtime()
    assert "The runtime, which takes" in gateway.refused("tcr_network", name="new", _sent=newer)
    pruned = gateway.ok("tcr_prune", _sent=newer)
    assert (pruned["changed"], "Could not install the runtime" in warnings_of(pruned)) == (False, True)
    assert sorted(gateway.path(RUNTIME).iterdir()) == before
