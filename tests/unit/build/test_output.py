"""The file that a build writes, and when it writes one."""

import fcntl
import os
import random
import subprocess
import sys

import pytest
import xxhash
from ansible_collections.tcr.fleet.plugins.module_utils._build.api import BuildRequest, build, ensure, inspect
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.host.errors import TcrError

from tests.benchmark.build import new_bytes
from tests.unit.build import kit
from tests.unit.build.kit import file, tar

ACCOUNTS = tar(file("etc/passwd", b"bad\nweb:x:33:44::/:/bin/sh\n"), file("etc/group", b"staff:x:50:\n"))


@pytest.fixture
def src(tmp_path):
    return str(kit.layout_of(tmp_path / "app", ACCOUNTS))


def test_the_file_has_the_version_1_layout_and_the_original_config(tmp_path):
    settings = {"Entrypoint": ["a"], "Cmd": ["b"], "StopSignal": "SIGQUIT", "Healthcheck": {"Test": ["NONE"]}}
    layout = kit.Layout(tmp_path / "oci")
    manifest = layout.image([ACCOUNTS], settings=settings)
    lines = []
    result = build(BuildRequest(str(layout.tag(manifest)), name="host:5000/a/b:1"), tmp_path / "new/out", lines.append)
    image = kit.Built(tmp_path / "new/out")
    assert (image.info["version"], image.info["bundlePath"], image.info["created"]) == (1, "bundle", 1_700_000_000)
    assert image.info["image"] == {
        "id": xxhash.xxh64_hexdigest(manifest["digest"].encode()),
        "registry": "host:5000",
        "repository": "a/b",
        "tag": "1",
        "digest": manifest["digest"],
        "arch": "amd64",
    }
    assert (image.config, image.runtime["process"]["args"]) == (
        kit.image_config([ACCOUNTS], "amd64", settings),
        ["a", "b"],
    )
    assert result == {**inspect(image.path), "sha256": kit.digest(image.path.read_bytes())[7:]}
    assert lines[-1].startswith("compressing")


@pytest.mark.parametrize(
    ("user", "ids"), [("", (0, 0)), ("web", (33, 44)), ("33:staff", (33, 50)), ("9:8", (9, 8)), ("who", (65534, 65534))]
)
def test_the_bundle_has_a_numeric_user(tmp_path, user, ids):
    image = kit.built(kit.layout_of(tmp_path / "oci", ACCOUNTS, settings={"User": user}), tmp_path / "out")
    assert image.runtime["process"]["user"] == dict(zip(("uid", "gid"), ids))


@pytest.mark.parametrize("compression", ["zstd", "gzip", "xz", "lz4", "lzo"])
def test_every_compressor_is_written_and_read_back(src, tmp_path, compression):
    request, dest = BuildRequest(src, compression=compression), tmp_path / "out.sqfs"
    assert [ensure(request, dest).changed, ensure(request, dest).changed] == [True, False]
    assert f"Compression {compression}" in subprocess.check_output(["unsquashfs", "-s", dest], text=True)


@pytest.mark.parametrize(
    ("options", "dest", "message"),
    [
        ({"compression_level": 23}, "a.sqfs", "Use 1 to 22"),
        ({"compression": "xz", "compression_level": 1}, "a.sqfs", "xz has no levels"),
        ({"compression": "gzip"}, "a.tim", "never compressed"),
        ({}, "a.stim", "no password"),
        ({"username": "me"}, "a.sqfs", "belong together"),
        ({"platform": "windows/amd64"}, "a.sqfs", "not Linux"),
        ({}, "app", "not a regular file"),
        ({}, "app/index.json/a.sqfs", "cannot be written"),
    ],
)
def test_options_that_cannot_work_fail_in_check_mode_too(src, tmp_path, options, dest, message):
    with pytest.raises(TcrError, match=message):
        ensure(BuildRequest(src, **options), tmp_path / dest, check=True)


@pytest.mark.parametrize("change", [{"name": "other"}, {"compression": "gzip"}, {"compression_level": 3}])
def test_check_mode_predicts_each_change(src, tmp_path, change):
    dest = tmp_path / "out.sqfs"
    first = ensure(BuildRequest(src), dest)
    assert not ensure(BuildRequest(src, compression="zstd", compression_level=9), dest).changed
    predicted = ensure(BuildRequest(src, **change), dest, check=True)
    assert kit.digest(dest.read_bytes())[7:] == first.image["sha256"]
    real = ensure(BuildRequest(src, **change), dest)
    assert (predicted.changed, predicted.before, predicted.after) == (True, first.after, real.after)
    assert real.changed and real.before != real.after


def test_a_truncated_or_forced_file_is_built_again(src, tmp_path):
    dest = tmp_path / "out.sqfs"
    first = ensure(BuildRequest(src), dest)
    os.truncate(dest, 500)
    with pytest.raises(TcrError, match="truncated: 500 of"):
        inspect(dest)
    for again in (ensure(BuildRequest(src), dest), ensure(BuildRequest(src), dest, force=True)):
        assert (again.changed, again.image) == (True, first.image)


def test_a_failed_build_keeps_the_old_file(src, tmp_path):
    dest = tmp_path / "out/image.sqfs"
    old = kit.built(src, dest).path.read_bytes()
    with pytest.raises(TcrError, match="hardlink"):
        kit.built(kit.layout_of(tmp_path / "bad", tar(kit.hardlink("a", "b"))), dest)
    assert (os.listdir(dest.parent), dest.read_bytes()) == (["image.sqfs"], old)


def test_a_killed_builds_scratch_is_swept_and_a_live_ones_is_not(src, tmp_path):
    for name in ("dead", "live"):
        (tmp_path / f"out/.tcr-build-{name}/blobs").mkdir(parents=True)
    lock = os.open(tmp_path / "out/.tcr-build-live", os.O_RDONLY)
    fcntl.flock(lock, fcntl.LOCK_EX)
    kit.built(src, tmp_path / "out/image.sqfs")
    os.close(lock)
    assert sorted(os.listdir(tmp_path / "out")) == [".tcr-build-live", "image.sqfs"]


def test_a_built_image_can_be_renamed_and_recompressed(src, tmp_path):
    first = kit.built(src, tmp_path / "a.sqfs")
    second = kit.built(first.path, tmp_path / "b.sqfs", name="new:2", compression="xz")
    assert (second.entries(), second.config, second.info["image"]["tag"]) == (first.entries(), first.config, "2")


def test_a_squashfs_that_is_no_image_is_refused(src, tmp_path):
    subprocess.run(["mksquashfs", src, tmp_path / "plain", "-quiet", "-no-progress"], check=True)
    with pytest.raises(TcrError, match=r"has no image-info\.json"):
        inspect(tmp_path / "plain")


def test_damage_to_a_squashfs_never_ends_in_a_traceback(src, tmp_path):
    good = kit.built(src, tmp_path / "good.sqfs").path.read_bytes().rstrip(b"\0")
    refused = 0
    for position in [*range(96), *range(96, len(good), 7)]:
        (tmp_path / "bad").write_bytes(
            good[:position] + bytes([good[position] ^ 0x81]) + good[position + 1 :] + bytes(9)
        )
        try:
            inspect(tmp_path / "bad")
        except TcrError:
            refused += 1
    assert refused > 50


def test_missing_tools_are_named(src, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(TcrError, match=r"mksquashfs.*Install the package squashfs-tools 4.5"):
        ensure(BuildRequest(src), tmp_path / "out.sqfs", check=True)
    monkeypatch.setitem(sys.modules, "nacl.bindings", None)
    with pytest.raises(TcrError, match="pip install PyNaCl"):
        build(BuildRequest(src, password="x"), tmp_path / "out.stim")


def test_a_small_change_stays_in_a_few_blocks_however_the_layers_are_ordered(tmp_path):
    # Files of one size are the worst case: without spacers, every block after the change would differ.
    rng = random.Random(1)
    files = {f"f{n:04}": rng.randbytes(2048).hex().encode() for n in range(1000)}
    old = tar(*(file(name, data) for name, data in files.items()))
    new = tar(*(file(name, data) for name, data in reversed({**files, "f0010": b"x" * 5000, "f0500a": b"y"}.items())))
    images = [
        kit.built(kit.layout_of(tmp_path / f"{n}", layer), tmp_path / f"{n}.sqfs") for n, layer in enumerate((old, new))
    ]
    assert len(images[1].inodes) == 1001
    assert new_bytes(*(image.path.read_bytes() for image in images)) < 0.3 * images[1].path.stat().st_size


@pytest.mark.parametrize(("different", "searched"), [(2, True), (2500, False)])
def test_duplicates_are_sought_unless_too_many_files_share_a_size(tmp_path, different, searched):
    (tmp_path / "root.tar").write_bytes(tar(*(file(f"{n // 50}/{n}", b"%9d" % (n % different)) for n in range(2500))))
    build(BuildRequest(str(tmp_path / "root.tar")), tmp_path / "out.sqfs")
    assert (
        b"Duplicates are removed" in subprocess.check_output(["unsquashfs", "-s", tmp_path / "out.sqfs"])
    ) is searched
