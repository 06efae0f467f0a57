"""Records, trees, paths inside a root, and chunks."""

import errno
import io
import itertools
import json
import os
import random
import shutil
import tracemalloc
from pathlib import Path

import pytest
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.engine import state
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.host import files, paths, records, rooted, trees
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.host.errors import TcrError
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.image import chunks


@pytest.fixture
def store(tmp_path, monkeypatch):
    for name, place in (("STATE", ""), ("RECORDS", "records"), ("RESERVE", "reserve")):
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
    assert loaded.endpoint(web).ip6 == "fd00:88::2"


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


def test_a_wide_tree_is_removed_without_a_listing_of_it(tmp_path):
    for number in range(12_000):
        os.mknod(tmp_path / f"{number:0250}")
    for number in range(5000):
        (tmp_path / f"{number}/inner").mkdir(parents=True)
    tracemalloc.start()
    trees.remove(str(tmp_path))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (tmp_path.exists(), peak < 1 << 20) == (False, True)


def test_a_tree_of_any_depth_is_removed_and_its_links_are_not_followed(tmp_path):
    (tmp_path / "outside").mkdir()
    (tmp_path / "outside/kept").touch()
    (tmp_path / "tree").mkdir()
    here = os.open(tmp_path / "tree", os.O_RDONLY)
    for _level in range(2500):
        os.symlink(tmp_path / "outside", "link", dir_fd=here)
        os.mkdir("deeper", dir_fd=here)
        os.dup2(deeper := os.open("deeper", os.O_RDONLY, dir_fd=here), here)
        os.close(deeper)
    os.close(here)
    trees.remove(str(tmp_path / "tree"))
    assert [path.name for path in tmp_path.rglob("*")] == ["outside", "kept"]


@pytest.mark.parametrize(
    "change",
    [
        lambda root: (root / "d/file").write_text("abd"),
        lambda root: (root / "d/file").chmod(0o600),
        lambda root: (root / "d/file").rename(root / "d/other"),
        lambda root: (root / "d/empty").mkdir(),
        lambda root: os.chown(root / "d", 1, -1),
        lambda root: os.setxattr(root / "d", "user.note", b"2"),
        lambda root: (root / "whiteout").unlink(),
    ],
)
def test_a_copy_has_the_digest_of_its_tree_and_any_change_has_another(tmp_path, change):
    root = tmp_path / "root"
    (root / "d").mkdir(parents=True)
    (root / "d/file").write_text("abc")
    (root / "link").symlink_to("/nowhere")
    os.setxattr(root / "d", "user.note", b"1")
    os.mknod(root / "whiteout", 0o020000, 0)
    trees.copy(str(root), str(tmp_path / "copy"))
    assert trees.digest(str(root)) == trees.digest(str(tmp_path / "copy"))
    change(root)
    assert trees.digest(str(root)) != trees.digest(str(tmp_path / "copy"))


def test_paths_resolve_inside_the_root_and_only_regular_files_are_read(tmp_path):
    (tmp_path / "etc").mkdir()
    (tmp_path / "etc/passwd").write_text("inside")
    for name, target in {"up": "../../../..", "absolute": "/etc", "loop": "loop"}.items():
        (tmp_path / name).symlink_to(target)
    os.mkfifo(tmp_path / "fifo")
    root = str(tmp_path)
    assert rooted.read(root, "/up/absolute/../etc/passwd") == b"inside"
    assert rooted.resolve(root, "up/missing/../absolute/new") == "/etc/new"
    assert rooted.read(root, "fifo") is None
    with pytest.raises(TcrError, match="loop"):
        rooted.read(root, "loop")


@pytest.mark.parametrize("seed", range(3))
def test_chunks_cover_the_file_and_survive_an_insertion(seed):
    data = random.Random(seed).randbytes(3 << 20) + bytes(1 << 20)
    before = list(chunks.split(io.BytesIO(data)))
    after = list(chunks.split(io.BytesIO(data[:1_000_000] + b"new" + data[1_000_000:])))
    assert b"".join(before) == data
    assert 1 <= len(set(after) - set(before)) <= 3
