"""Removing, copying and hashing folder trees."""

import os
import tracemalloc

import pytest
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.host import trees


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
