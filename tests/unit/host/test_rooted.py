"""Paths inside a container's root."""

import os

import pytest
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.host import rooted
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.host.errors import TcrError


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
