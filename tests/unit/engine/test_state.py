"""Loading and committing records."""

import errno
import itertools
import json
import shutil
from pathlib import Path

import pytest
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.engine import state
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.host import files, paths, records
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.host.errors import TcrError


@pytest.fixture
def store(tmp_path, monkeypatch):
    for name, place in (("STATE", ""), ("RECORDS", "records")):
        monkeypatch.setattr(paths, name, str(tmp_path / place))
    monkeypatch.setattr(records, "_JOURNAL", str(tmp_path / "records/journal.json"))
    return tmp_path / "records"


def test_records_of_format_1_open_whole(store):
    """They were written by release 0.1.0. Never edit them: add a folder for each later format."""
    shutil.copytree(Path(__file__).with_name("records_format_1"), store)
    loaded = state.load()
    web = loaded.containers["web"]
    assert loaded.damaged == set()
    assert (web.spec.env, web.spec.memory, web.spec.restart_policy) == ({"A": "1"}, 64 << 20, "always")
    assert [str(each.forward) for each in loaded.published()] == ["0.0.0.0:8080:80/tcp", "0.0.0.0:9000:80/udp"]
    assert loaded.images[web.image].tags == ["docker.io/library/web:1"]
    assert loaded.endpoints(web)[0].ip6 == "fd00:88::2"


def test_a_commit_that_runs_out_of_space_midway_is_still_whole(store, monkeypatch):
    records.commit({"networks/a": {"n": 1}, "networks/b": {"n": 1}, "networks/c": {"n": 1}})
    write = files.write_atomic

    def full_for_b(path, *arguments, **options):
        if path.endswith("b.json"):
            raise OSError(errno.ENOSPC, "full")
        write(path, *arguments, **options)

    with monkeypatch.context() as fault:
        fault.setattr(files, "write_atomic", full_for_b)
        records.commit({"networks/a": {"n": 2}, "networks/b": {"n": 2}, "networks/c": None})
        assert records.read_all() == dict.fromkeys(["networks/a", "networks/b"], records.sealed({"n": 2}))
    records.commit({"networks/a": None})
    assert [path.name for path in store.rglob("*.json")] == ["b.json"]
    assert records.read_all() == {"networks/b": records.sealed({"n": 2})}


def test_a_record_with_an_option_from_a_newer_release_is_refused(store):
    records.commit({"networks/a": {"name": "a", "subnet": "10.0.0.0/24", "gateway": "10.0.0.1", "vlan": 5}})
    with pytest.raises(TcrError, match=r"newer tcr\.fleet: it has vlan"):
        state.load()


@pytest.mark.parametrize("key", ["containers/web", "networks/app"])
def test_any_flipped_bit_is_damage_and_the_copy_stands_in(store, key):
    shutil.copytree(Path(__file__).with_name("records_format_1"), store)
    state.save(whole := state.load())
    file = store / f"{key}.json"
    stored, noticed = file.read_bytes(), 0
    for place, bit in itertools.product(range(min(len(stored), 120)), range(8)):
        file.write_bytes(stored[:place] + bytes([stored[place] ^ 1 << bit]) + stored[place + 1 :])
        loaded = state.load()
        assert (loaded.objects(), loaded.damaged) == (whole.objects(), set()), file.read_bytes()
        noticed += loaded.from_copy == {key}
    assert noticed > 900  # the rest turn one white space into another


def test_a_record_that_is_edited_by_hand_wins_over_its_copy(store):
    shutil.copytree(Path(__file__).with_name("records_format_1"), store)
    state.save(state.load())
    file = store / "networks/app.json"
    edited = {key: value for key, value in json.loads(file.read_text()).items() if key != "crc32"}
    file.write_text(json.dumps({**edited, "mtu": 1400}))
    state.save(state.load())
    file.write_text("")
    assert state.load().networks["app"].mtu == 1400
