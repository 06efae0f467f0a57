"""Built images, unpacked by unsquashfs, against what umoci unpacks from the same source."""

import hashlib
import json
import os
import random
import stat
import subprocess
import tarfile
from pathlib import Path

import pytest

from tests.benchmark.build import BUILDER_UID, build_command, debian_web_layout
from tests.lab.registry import Registry
from tests.unit.build import kit

NAMES = ["a", "b", "c", "with space", "caf\u00e9", "\udcff", "n" * 120]


def snapshot(root, folder_times):
    entries, first_names = {}, {}
    paths = [root, *sorted(Path(top, name) for top, folders, files in os.walk(root) for name in folders + files)]
    for path in paths:
        status, name = path.lstat(), str(path.relative_to(root))
        entries[name] = {
            "mode": stat.filemode(status.st_mode),
            "owner": (status.st_uid, status.st_gid),
            "mtime": int(status.st_mtime) if folder_times or not stat.S_ISDIR(status.st_mode) else None,
            "device": status.st_rdev,
            "target": os.readlink(path) if stat.S_ISLNK(status.st_mode) else None,
            "data": hashlib.sha256(path.read_bytes()).hexdigest() if stat.S_ISREG(status.st_mode) else None,
            "same_inode_as": first_names.setdefault(status.st_ino, name),
            "xattrs": {
                key: os.getxattr(path, key, follow_symlinks=False)
                for key in os.listxattr(path, follow_symlinks=False)
                if key != "security.selinux"
            },
        }
    return entries


def assert_same_tree(layout, image, scratch, folder_times=False):
    subprocess.run(
        ["umoci", "raw", "unpack", "--image", f"{layout}:latest", scratch / "umoci"], check=True, umask=0o022
    )
    subprocess.run(["unsquashfs", "-quiet", "-no-progress", "-d", scratch / "ours", image], check=True)
    expected = snapshot(scratch / "umoci", folder_times)
    assert snapshot(scratch / "ours/bundle/rootfs", folder_times) == expected
    return expected


class RandomStack:
    """Valid layers over so few names that they collide all the time.

    Symlinks that entries pass through lead to folders that always exist, since umoci and Docker differ otherwise.
    """

    def __init__(self, seed):
        self.rng = random.Random(seed)
        self.kinds = {"": "folder", "real": "folder"}

    def layers(self):
        links = [kit.folder("real"), kit.symlink("absolute", "/real"), kit.symlink("climbing", "../../real/.")]
        yield kit.tar(kit.folder(".", mode=0o751), *links)
        for _ in range(self.rng.randint(2, 6)):
            lower, self.fresh = dict(self.kinds), set()
            members = [member for _ in range(self.rng.randint(5, 40)) for member in self._step(lower)]
            yield kit.tar(*members)

    def _step(self, lower):
        rng = self.rng
        parent = rng.choice([path for path, kind in self.kinds.items() if kind == "folder"])
        path = f"{parent}/{rng.choice(NAMES)}".lstrip("/")
        action = rng.choice(
            ["file"] * 4 + ["folder"] * 3 + ["implied", "link", "link", "special", "whiteout", "opaque"]
        )
        if action == "whiteout":
            self._remove(path, spare=self.fresh)
            yield kit.file(self._spelt(f"{parent}/.wh.{path.rpartition('/')[2]}"))
        elif action == "opaque":
            if parent in lower and parent:
                self._remove(parent, spare={parent, *self.fresh})
                yield kit.file(self._spelt(f"{parent}/.wh..wh..opq"))
        elif action == "implied":
            if path not in self.kinds:
                self._add(path, "folder")
                self._add(f"{path}/a", "file")
                yield kit.file(f"{path}/a", b"below an implied folder")
        elif action == "link":
            targets = [
                name for name, kind in self.kinds.items() if kind == "file" and not f"{name}/".startswith(f"{path}/")
            ]
            if targets:
                self._add(path, "file")
                yield kit.hardlink(self._spelt(path), self._spelt(rng.choice(targets)))
        else:
            self._add(path, action)
            yield self._member(action, self._spelt(path))

    def _member(self, action, name):
        rng = self.rng
        fields = {"uid": rng.choice([0, 1000, 3_000_000]), "gid": rng.choice([0, 5]), "mtime": rng.randrange(2**31)}
        xattrs = rng.choice([{}, {}, {"user.note": rng.randbytes(20)}, {"trusted.a": b"1", "user.b": b"2"}])
        if action == "folder":
            # Without setgid, which would pass to the folders that umoci has to make below it.
            return kit.folder(name, mode=rng.choice([0o755, 0o700, 0o1777]), xattrs=xattrs, **fields)
        if action == "file":
            data = rng.choice([b"", b"same", rng.randbytes(rng.randrange(3000)), bytes(140_000) + b"tail"])
            xattrs = rng.choice([xattrs, xattrs, {"security.capability": kit.CAPABILITY}])
            return kit.file(name, data, mode=rng.choice([0o644, 0o4755, 0o2711, 0]), xattrs=xattrs, **fields)
        kind = rng.choice([tarfile.SYMTYPE, tarfile.SYMTYPE, tarfile.CHRTYPE, tarfile.BLKTYPE, tarfile.FIFOTYPE])
        if kind == tarfile.SYMTYPE:
            return kit.symlink(name, rng.choice(["/nowhere", "../b", "t" * 150]), **fields)
        # Major 60 is set aside for local use, so these nodes are no real device.
        return kit.member(name, kind, devmajor=60, devminor=rng.randrange(1000), **fields)

    def _spelt(self, path):
        path = path.lstrip("/")
        if path.startswith("real/"):
            path = self.rng.choice(["real", "absolute", "climbing"]) + path[4:]
        return self.rng.choice(["", "", "./", "/"]) + path

    def _add(self, path, kind):
        if not kind == self.kinds.get(path) == "folder":
            self._remove(path)
        self.kinds[path] = kind
        self.fresh |= {path, *map(str, Path(path).parents)}

    def _remove(self, path, spare=()):
        for name in list(self.kinds):
            if f"{name}/".startswith(f"{path}/") and name not in spare:
                del self.kinds[name]


@pytest.mark.parametrize("seed", range(int(os.environ.get("TCR_LAYER_STACKS", 40))))
def test_random_layer_stacks_match_umoci(scratch, seed):
    layout = kit.layout_of(scratch / "oci", *RandomStack(seed).layers())
    image = kit.built(layout, scratch / "image.sqfs")
    expected = assert_same_tree(layout, image.path, scratch)
    # The product's own reader, which the unit tests rely on, sees the same.
    assert {name: stat.filemode(entry[0]) for name, entry in image.entries().items()} == {
        name: entry["mode"] for name, entry in expected.items()
    }


@pytest.mark.long
def test_debian_from_a_private_registry_builds_without_root_matches_umoci_and_serves(lab, scratch, bare):
    with Registry(lab, password="secret") as registry:
        name = registry.push(debian_web_layout(), "web:1")
        login = {"username": registry.user, "registry_password": registry.password, "tls_verify": False}
        lab.run(build_command(scratch / "web.sqfs", umask="077", src=name, **login))
    assert (scratch / "web.sqfs").stat().st_uid == BUILDER_UID
    tree = assert_same_tree(debian_web_layout(), scratch / "web.sqfs", scratch, folder_times=True)
    assert {"usr/sbin/nginx", "usr/bin/python3"} <= set(tree)
    nginx = {"name": "web", "image": scratch / "web.sqfs", "command": "nginx -g 'daemon off;'", "ports": ["8080:80"]}
    assert bare.task("tcr_container", nginx)["changed"]
    assert "Welcome to nginx" in bare.page()


# With 2,048 ids the table fills a block exactly, so that the builder's own id would start another.
@pytest.mark.parametrize(("ending", "ids"), [("sqfs", 0), ("sqfs", 2048), ("tim", 0)])
def test_one_source_gives_the_same_bytes_for_any_user_umask_and_time(lab, scratch, ending, ids):
    rng = random.Random(0)
    bulk = kit.tar(*(kit.file(f"bulk/{n}", rng.randbytes(rng.randrange(99_000)).hex().encode()) for n in range(40)))
    owned = kit.tar(*(kit.file(f"{uid}", uid=uid, xattrs={"user.n": b"%d" % uid}) for uid in range(ids)))
    others = [owned] if ids else RandomStack(0).layers()
    layout = kit.layout_of(scratch / "oci", *others, bulk)
    subprocess.run(["chmod", "-R", "a+rX", layout], check=True)
    hashes = set()
    for uid, umask, wrapper, env in [
        (0, "022", [], {}),
        (BUILDER_UID, "077", ["taskset", "--cpu-list", str(min(os.sched_getaffinity(0)))], {"TZ": "Asia/Tokyo"}),
        (65534, "000", [], {"SOURCE_DATE_EPOCH": "1000", "LC_ALL": "C"}),
    ]:
        command = build_command(scratch / f"{uid}.{ending}", uid, umask, src=layout)
        hashes.add(json.loads(lab.run([*wrapper, *command], env=env).stdout)["sha256"])
    assert len(hashes) == 1
    if ending == "sqfs":
        assert_same_tree(layout, scratch / "65534.sqfs", scratch)
        # Builds within one second would hide a date taken from the clock.
        listing = subprocess.check_output(["unsquashfs", "-s", scratch / "0.sqfs"], env={"TZ": "UTC"})
        assert b"Tue Nov 14 22:13:20 2023" in listing
        listing = subprocess.check_output(["unsquashfs", "-lln", "-UTC", scratch / "0.sqfs"])
        assert all(b" 1970-01-01 00:00 " in line for line in listing.splitlines() if b"/rootfs" not in line)
