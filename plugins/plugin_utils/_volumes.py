"""The controller's side of a volume's export and import. The tar crosses the link as one gzip stream, in pieces."""

from __future__ import annotations

import bz2
import fcntl
import filecmp
import gzip
import lzma
import os
import re
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO, Any

from ansible import constants
from ansible.errors import AnsibleConnectionFailure, AnsibleError

from ..module_utils._build.dependencies import library
from ..module_utils._build.files.decompress import is_tar
from ..module_utils._tcr.container.storage import archives
from ..module_utils._tcr.engine.messages import Export, Import
from ..module_utils._tcr.host import files, trees
from ..module_utils._tcr.host.errors import ASSUMED, TcrError
from ..module_utils._tcr.image.chunks import LARGEST_PIECE
from ._action import DeviceAction, Failed, Result, reply_in
from ._cache import Cache
from ._upload import put_piece

_GZIP = zlib.MAX_WBITS | 16
_READ = 1 << 20


def _of_task(action: DeviceAction) -> Cache:
    return Cache(Path(constants.DEFAULT_LOCAL_TMP, f"tcr-{action.task_id}"))


class _Download:
    """Into `sink`, as it comes or unpacked. Either way its checksum is checked."""

    def __init__(self, action: DeviceAction, args: dict[str, Any], sink: IO[bytes], keeps_gzip: bool) -> None:
        self._action, self._args, self._sink, self._keeps_gzip = action, args, sink, keeps_gzip
        self._inflater = zlib.decompressobj(_GZIP)
        self._export: Export = {"reader": action.login_user_id(), "taken": 0}
        self.size = 0

    def _add(self, data: bytes) -> None:
        self.size += len(data)
        if self._keeps_gzip:
            self._sink.write(data)
        while (plain := self._inflater.decompress(data, _READ)) or self._inflater.unconsumed_tail:
            data = self._inflater.unconsumed_tail
            self._sink.write(b"" if self._keeps_gzip else plain)

    def _call(self) -> Result:
        return self._action.call("tcr_volume", self._args, {"export": self._export})

    def _fetch_all(self, piece: Path) -> Result:
        while ready := reply_in(result := self._call()).get("needs", {}).get("fetching"):
            self._export["folder"] = ready["folder"]
            while str(self._export["taken"]) in ready["sizes"]:
                self._action.fetch_file(f"{ready['folder']}/{self._export['taken']}", str(piece))
                self._add(piece.read_bytes())
                piece.unlink()
                self._export["taken"] += 1
                self._action.say_if_verbose(f"fetched {self.size / 1e6:.2f} MB")
        if not self._inflater.eof:
            raise zlib.error("it ends too soon")
        return result

    def run(self) -> Result:
        try:
            with tempfile.TemporaryDirectory(dir=constants.DEFAULT_LOCAL_TMP) as folder:
                return self._fetch_all(Path(folder, "piece"))
        except AnsibleConnectionFailure:
            raise
        except (AnsibleError, OSError, zlib.error) as error:
            if "folder" in self._export:
                self._export["give_up"] = True
                with suppress(Failed):
                    self._call()
            raise TcrError(f"it could not be fetched: {error}", "Check the link and the space for `dest`.") from None


def _claim(action: DeviceAction, dest: str, args: dict[str, Any]) -> None:
    if os.path.isdir(dest) or re.search(r"(/|\.(xz|bz2|zst|zip))$", args["dest"]):
        raise TcrError(f"dest: {dest} is not the name of a tar", "End it in .tar, or in .tar.gz to have it compressed.")
    own = [action.variables.get("inventory_hostname"), args["name"]]
    if (first := _of_task(action).fact(["dest", os.path.realpath(dest)], lambda: own)) != own:
        raise TcrError(f"dest: {dest} is that of {first[1]} on {first[0]}", "Put {{ inventory_hostname }} in it.")


@contextmanager
def _draft_beside(dest: str) -> Iterator[tuple[IO[bytes], str]]:
    """It is locked while it is written, so one that is not is what an interrupted export has left."""
    folder, prefix = Path(dest).parent, f".tcr-{zlib.crc32(os.fsencode(Path(dest).name)):08x}-"
    folder.mkdir(parents=True, exist_ok=True)
    for left in folder.glob(f"{prefix}*"):
        with suppress(OSError), left.open("r+b") as stream:
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
            left.unlink()
    descriptor, draft = tempfile.mkstemp(prefix=prefix, dir=folder)
    try:
        with open(descriptor, "wb") as sink:
            with suppress(OSError):  # then nobody can lock it, and nobody removes it
                fcntl.flock(sink, fcntl.LOCK_EX)
            yield sink, draft
    finally:
        files.remove(draft)


def export(action: DeviceAction, args: dict[str, Any]) -> Result:
    """`dest` is replaced only by a whole archive."""
    dest = action.beside_playbook(args["dest"])
    _claim(action, dest, args)
    if action.check_mode:
        return {**action.call("tcr_volume", args, {"export": {}}), "changed": True, "dest": dest}
    with _draft_beside(dest) as (sink, draft):
        download = _Download(action, args, sink, keeps_gzip=dest.endswith((".gz", ".tgz")))
        result = download.run()
        sink.flush()
        checksum = trees.file_sha256(draft)
        if changed := not (os.path.isfile(dest) and filecmp.cmp(draft, dest, shallow=False)):
            files.sync(draft)
            os.replace(draft, dest)
            files.sync(os.path.dirname(dest))
    return {**result, "changed": changed, "dest": dest, "checksum": checksum, "transferred_bytes": download.size}


def _opened(src: str) -> Any:
    with open(src, "rb") as stream:
        head = stream.read(512)
    if not is_tar(head) and head.startswith(b"\x28\xb5\x2f\xfd"):
        return library("pyzstd", "read zstd data").open(src, "rb")
    modules = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
    module = next((each for magic, each in modules.items() if head.startswith(magic) and not is_tar(head)), None)
    return (module.open if module else open)(src, "rb")


def _described(src: str) -> Import:
    try:
        with _opened(src) as stream:
            return {"size": archives.room_needed(stream), "sha256": trees.file_sha256(src)}
    except Exception as error:  # each decompressor has errors of its own
        known = error if isinstance(error, TcrError) else TcrError(f"it cannot be read ({error})", "Export it again.")
        raise known.about(src) from None


def _pieces(src: str) -> Iterator[bytes]:
    deflater, waiting = zlib.compressobj(3, wbits=_GZIP), bytearray()
    with _opened(src) as stream:
        for data in iter(partial(stream.read, _READ), b""):
            waiting += deflater.compress(data)
            while len(waiting) >= LARGEST_PIECE:
                yield bytes(waiting[:LARGEST_PIECE])
                del waiting[:LARGEST_PIECE]
    waiting += deflater.flush()
    yield from (bytes(waiting[start : start + LARGEST_PIECE]) for start in range(0, len(waiting), LARGEST_PIECE))


def import_(action: DeviceAction, args: dict[str, Any]) -> Result:
    try:
        src = action.find_file(args["src"])
    except AnsibleError:
        if not action.check_mode:
            raise TcrError(f"the controller has no {args['src']}", "Correct `src`.") from None
        action.warn(f"{args['src']} does not exist. {ASSUMED}")
        return {"changed": True}
    archive: Import = _of_task(action).fact(["archive", files.signature(src)], lambda: _described(src))
    archive["uploader"], sent = action.login_user_id(), 0
    result = action.call("tcr_volume", args, {"archive": archive})
    if there := reply_in(result).get("needs", {}).get("sending"):
        for number, piece in enumerate(_pieces(src)):
            if there["sizes"].get(str(number)) != len(piece):
                try:
                    put_piece([piece], f"{there['folder']}/{number}", action.put_file, action.is_over_ssh)
                except AnsibleConnectionFailure:
                    raise
                except AnsibleError as error:
                    raise TcrError(
                        f"it could not be sent: {error}", "Check the device's free space; a rerun resumes."
                    ) from None
                sent += len(piece)
                action.say_if_verbose(f"sent {sent / 1e6:.2f} MB")
            archive["pieces"] = number + 1
        result = action.call("tcr_volume", args, {"archive": archive})
    return {**result, "checksum": archive["sha256"], "transferred_bytes": sent}
