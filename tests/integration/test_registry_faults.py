"""Registries that falter, stall, meter their manifests or move a tag during a run."""

import random
import time
from types import SimpleNamespace

import pytest
from ansible_collections.tcr.fleet.plugins.module_utils._build import api
from ansible_collections.tcr.fleet.plugins.module_utils._build.sources import skopeo
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.host.errors import TcrError

from tests.lab.faulty_front import FaultyFront
from tests.lab.images import ARCH
from tests.lab.registry import Registry
from tests.unit.build import kit

NOISE = random.Random(0).randbytes(400_000)
KINDS = ("ping", "token", "manifest", "config", "layer")
long = pytest.mark.long


@pytest.fixture(scope="module")
def registry(lab, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pushed")
    with Registry(lab) as registry:
        registry.push(kit.layout_of(folder / "single", kit.tar(kit.file("f", NOISE)), platform=ARCH), "single:1")
        layout = kit.Layout(folder / "multi")
        registry.push(layout.tag(layout.multi_platform(ARCH, "s390x")), "multi:1")
        yield registry


@pytest.fixture
def front(registry):
    with FaultyFront(registry) as front:
        yield front


@pytest.fixture
def pauses(monkeypatch):
    """The backoff, which is noted and not slept."""
    slept = []
    monkeypatch.setattr(skopeo, "time", SimpleNamespace(sleep=slept.append, monotonic=time.monotonic))
    return slept


@pytest.fixture
def pull(lab, front, pauses, tmp_path):
    def run(name="single:1"):
        with lab.inside():
            return api.ensure(api.BuildRequest(f"{front.host}/{name}", tls_verify=False), tmp_path / "out.sqfs")

    return run


@pytest.fixture
def impatient(monkeypatch):
    """With retries to spare, since a busy machine can look like a stall."""
    monkeypatch.setenv("TCR_REGISTRY_TIMEOUT", "1")
    monkeypatch.setenv("TCR_REGISTRY_RETRIES", "40")


@pytest.mark.parametrize("kind", KINDS)
def test_a_request_that_fails_is_tried_again(front, pull, tmp_path, kind, monkeypatch):
    monkeypatch.setenv("TCR_REGISTRY_RETRIES", "8")
    front.faults[kind] = [503, "reset", 500, 502, 504, *(["cut halfway"] if kind != "ping" else [])]
    front.faults[kind] += [429] if kind == "token" else []  # skopeo waits out the others' itself
    pull()
    assert (front.faults[kind], kit.Built(tmp_path / "out.sqfs").files) == ([], {"f": NOISE})


@pytest.mark.parametrize(
    ("kind", "fault"),
    [
        ("manifest", "stall"),
        ("layer", "stall halfway"),
        *(pytest.param(k, "stall", marks=long) for k in KINDS if k != "manifest"),
    ],
)
def test_a_request_that_stalls_is_tried_again(front, pull, impatient, tmp_path, kind, fault):
    front.faults[kind] = [fault]
    pull()
    assert (front.faults[kind], kit.Built(tmp_path / "out.sqfs").files) == ([], {"f": NOISE})


@long
def test_a_slow_layer_is_no_stall(front, pull, impatient):
    front.faults["layer"] = ["slow"] * 40
    assert pull().changed


def test_retry_after_is_waited_out_though_it_is_longer_than_the_time_out(front, pull, impatient, monkeypatch):
    monkeypatch.setenv("TCR_REGISTRY_TIMEOUT", "2")
    front.faults["manifest"] = [(429, 4)]
    pull()
    refused, repeated = front.times("manifest")[:2]
    assert repeated - refused >= 4


def test_retries_back_off_and_end_and_a_refusal_gets_none(front, pull, pauses):
    with pytest.raises(TcrError, match="Check the image's name and tag"):
        pull("single:2")
    assert pauses == []
    front.faults["manifest"] = [503] * 9
    with pytest.raises(TcrError, match=r"in 5 attempts.*503.*try again later"):
        pull()
    assert pauses == [1, 2, 4, 8]


def test_a_stall_that_lasts_names_the_setting_and_a_bad_setting_is_refused(front, pull, monkeypatch, tmp_path):
    monkeypatch.setenv("TCR_REGISTRY_TIMEOUT", "1")
    monkeypatch.setenv("TCR_REGISTRY_RETRIES", "0")
    front.faults["layer"] = ["stall halfway"]
    with pytest.raises(TcrError, match=r"stalled.*raise TCR_REGISTRY_TIMEOUT"):
        pull()
    assert list(tmp_path.iterdir()) == []
    monkeypatch.setenv("TCR_REGISTRY_TIMEOUT", "1m")
    with pytest.raises(TcrError, match=r"TCR_REGISTRY_TIMEOUT is '1m'.*whole number"):
        pull()


@pytest.mark.parametrize("name", ["single:1", "multi:1"])
def test_a_build_takes_three_manifests_and_an_unchanged_one_takes_one(front, pull, name):
    assert (pull(name).changed, front.count("manifest")) == (True, 3)
    assert (pull(name).changed, front.count("manifest")) == (False, 4)


@pytest.fixture(scope="module")
def fleet(lab):
    devices = [lab.add_device(f"puller{number}") for number in range(2)]
    yield "puller*"
    for device in devices:
        device.remove()


@pytest.fixture
def run(lab, front, fleet, tmp_path):
    """Each list of tasks is a play, which takes the devices one at a time. It returns tcr_image's results."""

    def play(*plays, cache="cache", retries=0, hosts=fleet):
        front.requests.clear()
        listed = [{"hosts": hosts, "gather_facts": False, "serial": 1, "tasks": tasks} for tasks in plays]
        env = {"TCR_CACHE": tmp_path / cache, "TCR_REGISTRY_RETRIES": retries}
        return [each["result"] for each in lab.playbook(listed, env=env).tasks if each["name"] == "pull"]

    return play


def pulling(name):
    return {"name": "pull", "tcr.fleet.tcr_image": {"name": name, "tls_verify": False}, "ignore_errors": True}


def test_a_first_pull_takes_three_manifests_and_an_unchanged_run_takes_one(front, run):
    task = pulling(f"{front.host}/multi:1")
    assert (run([task], hosts="puller0")[0]["changed"], front.count("manifest")) == (True, 3)
    assert (run([task], hosts="puller0", cache="empty")[0]["changed"], front.count("manifest")) == (False, 1)


def test_a_run_keeps_its_first_answer_and_the_next_asks_afresh(registry, front, run, tmp_path):
    one, two = (kit.layout_of(tmp_path / text, kit.tar(kit.file(text)), platform=ARCH) for text in ("one", "two"))
    task = pulling(front.push(one, "moving:1"))
    copy = ["skopeo", "copy", "--dest-tls-verify=false", f"oci:{two}", f"docker://{registry.host}/moving:1"]
    move = {"command": {"argv": copy}, "delegate_to": "localhost"}
    (old,) = {each["image"]["digest"] for each in run([task, move], [task])}
    assert front.count("manifest") == 3

    front.faults["manifest"] = [503]
    kept = run([task])
    assert ([each["image"]["digest"] for each in kept], front.count("manifest")) == ([old, old], 1)

    front.faults["manifest"] = [503]
    (new,) = {each["image"]["digest"] for each in run([task], retries=1)}
    assert new != old


def test_a_registry_that_is_down_and_a_download_that_fails_are_tried_once_in_a_run(front, run):
    front.faults["ping"] = [503] * 9
    results = run([pulling(f"{front.host}/{name}") for name in ("single:1", "other:1")])
    assert (["is failing" in each["msg"] for each in results], front.count("ping")) == ([True] * 4, 1)

    front.faults = {"layer": [503]}
    results = run([pulling(f"{front.host}/single:1")])
    assert (["503" in each["msg"] for each in results], front.count("layer")) == ([True] * 2, 1)


@long
def test_a_device_does_not_pass_on_its_old_image_once_the_tag_is_known_to_have_moved(front, run, tmp_path):
    one, two = (kit.layout_of(tmp_path / text, kit.tar(kit.file(text)), platform=ARCH) for text in ("old", "new"))
    task = pulling(front.push(one, "canary:1"))
    run([task])
    front.push(two, "canary:1")
    front.faults["config"] = [503]
    assert ["503" in each["msg"] for each in run([task])] == [True, True]
