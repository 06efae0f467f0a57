"""A volume as a tar stream, with owners by number, modes, times, links, FIFOs and xattrs."""

from __future__ import annotations

import errno
import os
import re
import stat
import tarfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from ...host import files, trees
from ...host.errors import TcrError

_XATTR = "SCHILY.xattr."  # as GNU tar has them
_TYPES = {
    stat.S_IFREG: tarfile.REGTYPE,
    stat.S_IFDIR: tarfile.DIRTYPE,
    stat.S_IFLNK: tarfile.SYMTYPE,
    stat.S_IFIFO: tarfile.FIFOTYPE,
}
_TEXT: dict[str, Any] = {"encoding": "utf-8", "errors": "surrogateescape"}
_MAKE_IT_ANEW = "Export it again, or make it with `tar -C FOLDER --xattrs -cf FILE .`"


def _summary(what: str, names: list[str]) -> list[str]:
    more = f", and {len(names) - 3} more" if len(names) > 3 else ""
    return [f"{what}: {', '.join(map(ascii, names[:3]))}{more}."] if names else []


def _escaped(xattr: str) -> str:
    """As GNU tar does it; and bytes that are no UTF-8, which a header's keys must be."""
    return re.sub("[%=\udc80-\udcff]", lambda found: f"%{ord(found[0]) & 0xFF:02X}", xattr)


def _unescaped(xattr: str) -> str:
    raw = re.sub(b"%(25|3D|[89A-F][0-9A-F])", lambda found: bytes([int(found[1], 16)]), xattr.encode(**_TEXT))
    return os.fsdecode(raw)


def _header(path: str, name: str, found: os.stat_result) -> tarfile.TarInfo:
    header = tarfile.TarInfo(name)
    header.type, header.mode = _TYPES[stat.S_IFMT(found.st_mode)], stat.S_IMODE(found.st_mode)
    header.uid, header.gid, header.mtime = found.st_uid, found.st_gid, int(found.st_mtime)
    header.size = found.st_size if header.isreg() else 0
    header.linkname = os.readlink(path) if header.issym() else ""
    header.pax_headers = {_XATTR + _escaped(key): value.decode(**_TEXT) for key, value in trees.xattrs(path)}
    return header


def write(folder: str, stream: Any, mount_points: Collection[str] = ()) -> list[str]:
    """Returns warnings. Nothing may be writing to `folder`. The empty files among `mount_points` are not its data."""
    first_names: dict[int, str] = {}
    devices = []
    with tarfile.open(fileobj=stream, mode="w|", format=tarfile.PAX_FORMAT, **_TEXT) as tar:
        for relative, found in trees.walk(folder):
            if stat.S_IFMT(found.st_mode) not in _TYPES:
                devices += [] if stat.S_ISSOCK(found.st_mode) else [relative[1:]]
                continue
            if folder + relative in mount_points and stat.S_ISREG(found.st_mode) and not found.st_size:
                continue
            header = _header(folder + relative, name := f".{relative}", found)
            if found.st_nlink > 1 and not header.isdir() and first_names.setdefault(found.st_ino, name) != name:
                header.type, header.linkname, header.size = tarfile.LNKTYPE, first_names[found.st_ino], 0
            if header.size:
                with open(os.open(folder + relative, os.O_RDONLY | os.O_NOFOLLOW), "rb") as content:
                    tar.addfile(header, content)
            else:
                tar.addfile(header)
            tar.members.clear()  # type: ignore[attr-defined]
    return _summary("Device nodes were left out", devices)


class _Strict(tarfile.TarInfo):
    """tarfile would take a damaged or missing header for the end of the archive."""

    @classmethod
    def fromtarfile(cls, *archive: Any) -> Any:
        try:
            return super().fromtarfile(*archive)
        except tarfile.HeaderError as error:
            if isinstance(error, tarfile.EOFHeaderError):  # type: ignore[attr-defined]
                raise
            raise tarfile.ReadError(str(error)) from None


def _inside(name: str) -> str:
    """Empty for the volume itself, else a slash and the way down from it."""
    parts = [part for part in name.split("/") if part not in ("", ".")]
    if name.startswith("/") or ".." in parts or "\0" in name:
        raise TcrError(f"its entry {name!r} leads outside the volume", _MAKE_IT_ANEW)
    return "".join(f"/{part}" for part in parts)


@contextmanager
def _damage_explained() -> Iterator[None]:
    try:
        yield
    except (tarfile.TarError, zlib.error, EOFError, OverflowError, ValueError, OSError) as error:
        if isinstance(error, OSError) and error.errno:
            raise
        raise TcrError(f"it is not a whole tar archive ({error})", _MAKE_IT_ANEW) from None


def _entries(stream: Any) -> Iterator[tuple[str, tarfile.TarInfo, Iterator[bytes]]]:
    with tarfile.open(fileobj=stream, mode="r|", tarinfo=_Strict, **_TEXT) as tar:
        while header := tar.next():
            if header.type not in tarfile.SUPPORTED_TYPES or "GNU.dumpdir" in header.pax_headers:
                raise TcrError("it is an incremental, labelled or split archive of GNU tar", _MAKE_IT_ANEW)
            if header.islnk():
                header.linkname = _inside(header.linkname)
            content = tar.extractfile(header) if header.isreg() else None
            yield (
                _inside(header.name),
                header,
                iter(partial(content.read, len(trees.HOLE)), b"") if content else iter(()),
            )
            tar.members.clear()  # type: ignore[attr-defined]
        if not tar.offset:
            raise tarfile.ReadError("it has no entry")
        # Zeros where a header was lost look like the end. A checksum of the compression comes last.
        while rest := tar.fileobj.read(len(trees.HOLE)):
            if rest.strip(b"\0"):
                raise tarfile.ReadError("there is data after a block of zeros")


def room_needed(stream: Any) -> int:
    """It reads and checks the whole archive."""
    total = 0
    with _damage_explained():
        for _path, header, chunks in _entries(stream):
            stored = sum(len(data) for _offset, data in trees.without_holes(chunks)) + header.isdir()
            total += -(-stored // 4096) * 4096
    return total


class _Extraction:
    """Nobody else can reach `top`, so a path is safe if each folder on it was made here."""

    def __init__(self, top: str) -> None:
        self._top = top
        self.folders: dict[str, tarfile.TarInfo | None] = {"": None}
        self.devices: list[str] = []
        self.lost_xattrs: list[str] = []

    def _make_way(self, path: str) -> None:
        above = ""
        for part in path.split("/")[1:-1]:
            if (above := f"{above}/{part}") in self.folders:
                continue
            if os.path.lexists(self._top + above):
                raise TcrError(f"its entry {path[1:]!r} goes through a link or a file", _MAKE_IT_ANEW)
            files.make_folder(self._top + above, 0o755)
            self.folders[above] = None
        files.remove(self._top + path)  # as in tar, the later of two entries counts

    def add(self, path: str, header: tarfile.TarInfo, chunks: Iterator[bytes]) -> None:
        target = self._top + path
        if header.islnk() and header.linkname == path:  # GNU tar's way with a file that it was given twice
            return
        if path in self.folders and not header.isdir():
            raise TcrError(f"its entry {header.name!r} is both a folder and not one", _MAKE_IT_ANEW)
        if path not in self.folders:
            self._make_way(path)
        if header.isdir():
            files.make_folder(target)
            self.folders[path] = header
        elif header.islnk():
            source = self._top + header.linkname
            is_inside = header.linkname.rpartition("/")[0] in self.folders
            if not is_inside or header.linkname in self.folders or not os.path.lexists(source):
                raise TcrError(f"its link {header.name!r} is to no earlier file of the archive", _MAKE_IT_ANEW)
            os.link(source, target, follow_symlinks=False)
        elif header.isreg() or header.issym() or header.isfifo():
            self._make(target, header, chunks)
            self.set_attributes(path, header)
        else:
            self.devices.append(path[1:])

    @staticmethod
    def _make(target: str, header: tarfile.TarInfo, chunks: Iterator[bytes]) -> None:
        if header.issym():
            os.symlink(header.linkname, target)
        elif header.isfifo():
            os.mkfifo(target)
        else:
            trees.write_sparse(chunks, target)

    def set_attributes(self, path: str, header: tarfile.TarInfo) -> None:
        target = self._top + path
        os.chown(target, header.uid, header.gid, follow_symlinks=False)  # first: it clears setuid and capabilities
        if not header.issym():
            os.chmod(target, stat.S_IMODE(header.mode))
        for key, value in header.pax_headers.items():
            if key.startswith(_XATTR):
                name = _unescaped(key.removeprefix(_XATTR))
                try:
                    os.setxattr(target, name, value.encode(**_TEXT), follow_symlinks=False)
                except OSError as error:
                    if error.errno not in (errno.EOPNOTSUPP, errno.EPERM, errno.EINVAL):
                        raise
                    self.lost_xattrs.append(f"{name} of .{path}")
        os.utime(target, (header.mtime, header.mtime), follow_symlinks=False)


def extract(stream: Any, folder: str) -> list[str]:
    """Into an empty folder. Returns warnings."""
    extraction = _Extraction(folder)
    with _damage_explained():
        for entry in _entries(stream):
            extraction.add(*entry)
        for path, header in reversed(extraction.folders.items()):
            if header:
                extraction.set_attributes(path, header)
    return [
        *_summary("Device nodes were left out", extraction.devices),
        *_summary("The device's filesystem refused xattrs", extraction.lost_xattrs),
    ]
