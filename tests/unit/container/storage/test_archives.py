"""No entry of an archive leads outside the volume, and no damaged archive passes for a whole one."""

import gzip
import io
import os
import subprocess
import tarfile

import pytest
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.container.storage import archives
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.host.errors import TcrError

FILE, FOLDER, LINK, HARD = tarfile.REGTYPE, tarfile.DIRTYPE, tarfile.SYMTYPE, tarfile.LNKTYPE


def tar_of(*entries):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as tar:
        for name, kind, *target in entries:
            header = tarfile.TarInfo(name)
            header.type, header.linkname, header.mode = kind, "".join(target), 0o777
            header.uid, header.gid = os.getuid(), os.getgid()
            tar.addfile(header)
    return packed.getvalue()


@pytest.fixture
def volume(tmp_path):
    (tmp_path / "volume").mkdir()
    (tmp_path / "outside").write_text("kept")
    (tmp_path / "outside").chmod(0o600)
    mode = tmp_path.stat().st_mode
    yield tmp_path / "volume"
    assert sorted(os.listdir(tmp_path)) == ["outside", "volume"] and tmp_path.stat().st_mode == mode
    found = (tmp_path / "outside").stat()
    assert (found.st_size, found.st_nlink, found.st_mode & 0o777) == (4, 1, 0o600)


@pytest.mark.parametrize(
    "entries",
    [
        [("../planted", FILE)],
        [("a/../../planted", FILE)],
        [("/planted", FILE)],
        [("a", LINK, ".."), ("a/planted", FILE)],
        [("a", LINK, ".."), ("a/b/planted", FOLDER)],
        [("a", FOLDER), ("a", LINK, ".."), ("a/planted", FILE)],
        [(".", LINK, ".."), ("planted", FILE)],
        [("a", HARD, "../outside")],
        [("a", LINK, ".."), ("b", HARD, "a/outside")],
        [("a", LINK, ".."), ("b", HARD, "a"), ("b/planted", FILE)],
        [("a", FOLDER), ("b", HARD, "a")],
    ],
    ids=str,
)
def test_what_would_lead_outside_is_refused(volume, entries):
    with pytest.raises(TcrError, match=r"its (entry|link)"):
        archives.extract(io.BytesIO(tar_of(*entries)), str(volume))


@pytest.mark.parametrize(("kind", "target"), [(FILE, "../outside"), (FOLDER, "..")])
def test_a_later_entry_takes_the_place_of_a_link(volume, kind, target):
    archives.extract(io.BytesIO(tar_of(("a", LINK, target), ("a", kind))), str(volume))
    assert not (volume / "a").is_symlink()


def test_a_device_node_is_left_out(volume):
    assert archives.extract(io.BytesIO(tar_of(("disk", tarfile.BLKTYPE))), str(volume)) == [
        "Device nodes were left out: 'disk'."
    ]
    assert os.listdir(volume) == []


def test_an_archive_that_is_cut_or_damaged_anywhere_is_refused():
    whole = tar_of(("a", FILE), ("b", FILE))
    assert archives.room_needed(io.BytesIO(whole)) == 0
    packed = gzip.compress(whole)
    damaged = [io.BytesIO(whole[:size]) for size in (0, 100, 512, 600, 1024)]
    damaged += [io.BytesIO(whole[:520] + b"x" + whole[521:])]
    damaged += [gzip.GzipFile(fileobj=io.BytesIO(each)) for each in (packed[:-1], packed[:-8] + bytes(8))]
    for stream in damaged:
        with pytest.raises(TcrError, match="not a whole tar"):
            archives.room_needed(stream)


@pytest.mark.parametrize(
    "archive",
    [bytes(10240), bytes(1024) + b"a file system" * 999, tar_of(("a", FILE))[:512] + bytes(512) + tar_of(("b", FILE))],
    ids=["never written", "foreign", "a header lost"],
)
def test_zeros_do_not_pass_for_the_end(archive):
    with pytest.raises(TcrError, match="not a whole tar"):
        archives.room_needed(io.BytesIO(archive))


@pytest.mark.parametrize("form", ["gnu", "posix"])
def test_an_incremental_archive_is_refused(tmp_path, form):
    argv = ["tar", f"--format={form}", "-g", tmp_path / "snapshot", "-C", tmp_path, "-cf", "-", "."]
    with pytest.raises(TcrError, match="incremental"):
        archives.room_needed(io.BytesIO(subprocess.run(argv, capture_output=True, check=False).stdout))


def test_a_file_may_be_listed_twice(volume):
    archives.extract(io.BytesIO(tar_of(("a", FILE), ("./a", HARD, "a"))), str(volume))
    assert os.listdir(volume) == ["a"]


def test_small_holes_and_any_name_of_an_xattr_come_back(volume, tmp_path_factory):
    source, packed = tmp_path_factory.mktemp("source"), io.BytesIO()
    content = (b"x" + bytes(65535)) * 20 + bytes(100)
    (source / "a").write_bytes(content)
    names = [os.fsdecode(each) for each in (b"user.\xff", b"user.%FF=", "user.\u00e4".encode())]
    for name in names:
        os.setxattr(source / "a", name, b"value")
    archives.write(str(source), packed)
    assert archives.room_needed(io.BytesIO(packed.getvalue())) == 22 * 4096
    archives.extract(io.BytesIO(packed.getvalue()), str(volume))
    assert (volume / "a").read_bytes() == content and (volume / "a").stat().st_blocks * 512 < len(content) / 4
    assert set(names) <= set(os.listxattr(volume / "a"))
