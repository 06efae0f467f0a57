"""Older releases of the build host's programs. Each stand-in is the real program, less what that release lacks."""

import shutil
import subprocess
import sys

import pytest
from ansible_collections.tcr.fleet.plugins.module_utils._build import api
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.host.errors import TcrError

from tests.unit.build import kit

STAND_IN = """#!{python}
import os, sys
words = sys.argv[1:]
if words in (["-version"], ["--version"]):
    sys.exit(print("{name} version {version}"))
open("{folder}/has-worked", "w").close()
if "-p" in words and "-noappend" not in words:  # before 4.5.1, pseudo files are ignored when appending
    del words[words.index("-p") : words.index("-p") + 2]
os.execv("{real}", ["{name}", *words])
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    def stand_in(name, version):
        fields = {"name": name, "version": version, "folder": tmp_path, "real": shutil.which(name)}
        (tmp_path / name).write_text(STAND_IN.format(python=sys.executable, **fields))
        (tmp_path / name).chmod(0o755)
        monkeypatch.setenv("PATH", str(tmp_path), prepend=":")

    return stand_in


def test_squashfs_tools_4_5_builds_the_same_image(install, tmp_path):
    layout = kit.layout_of(tmp_path / "oci", kit.tar(kit.file("f", b"data", uid=7, xattrs={"user.a": b"b"})))
    usual = kit.built(layout, tmp_path / "usual.sqfs")
    install("mksquashfs", "4.5 (2021/07/22)")
    older = kit.built(layout, tmp_path / "older.sqfs")
    assert older.path.read_bytes() == usual.path.read_bytes()
    listing = subprocess.check_output(["unsquashfs", "-lln", "-UTC", older.path], text=True)
    assert " 1970-01-01 00:00 squashfs-root\n" in listing
    assert "null" not in listing


@pytest.mark.parametrize("check", [False, True])
def test_squashfs_tools_4_4_is_refused_before_any_work(install, tmp_path, check):
    install("mksquashfs", "4.4-git.1 (2020/10/30)")
    request = api.BuildRequest(str(kit.layout_of(tmp_path / "oci", b"no tar, were it read")))
    with pytest.raises(TcrError, match=r"version 4.4, and it takes squashfs-tools 4.5 or newer.*RHEL 9, compile"):
        api.ensure(request, tmp_path / "out.sqfs", check=check)


def test_an_old_skopeo_is_refused_before_any_work(install, tmp_path):
    install("skopeo", "0.1.40")
    with pytest.raises(TcrError, match=r"version 0.1.40, and it takes skopeo 1.2 or newer.*Ubuntu 22.04"):
        api.identify(api.BuildRequest(f"containers-storage:[vfs@{tmp_path}/store]localhost/app:1"))
    assert not (tmp_path / "has-worked").exists()
