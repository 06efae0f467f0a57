"""Writing a version 1 image: the tree goes to mksquashfs as a tar stream."""

from __future__ import annotations

import contextlib
import fcntl
import os
import re
import subprocess
from collections.abc import Iterable

from ..._tcr.host.errors import TcrError
from .. import documents
from ..dependencies import program
from ..documents import Document
from ..files.content import CHUNK, Content, chunks, digest_chunks
from ..files.tar_writer import tar_stream
from ..files.tree import Entry, Folder, measure, regular_file, walk
from ..identity import BUNDLE, CONFIG_FILE, INFO_FILE
from ..workspace import Workspace
from .fragments import BLOCK_SIZE, with_spacers
from .runtime_config import runtime_config
from .squashfs_ids import keep_first_ids

_F_SETPIPE_SZ = 1031  # In fcntl only from Python 3.10.
_FREE_COMPARISONS = 2_000_000  # About a second. Each further one has to save a byte.


def write_squashfs(root: Folder, info: Document, image_config: bytes, output: int, workspace: Workspace) -> None:
    size = measure(root)
    config = runtime_config(documents.parse(image_config, "the image config"), root)
    rootfs = f"{BUNDLE}/rootfs".encode()
    entries = [(BUNDLE.encode(), Folder()), (rootfs, root), *with_spacers(list(walk(root, rootfs + b"/")))]
    # These differ in every version of an image. Last in line, they move nothing else.
    entries += [
        (f"{BUNDLE}/config.json".encode(), regular_file(documents.encode(config))),
        (CONFIG_FILE.encode(), regular_file(image_config)),
        (INFO_FILE.encode(), regular_file(documents.encode(info))),
    ]
    mksquashfs = program("mksquashfs", "write images")
    # By default its queues may take a quarter of the machine's memory.
    common = [f"/proc/self/fd/{output}", "-mem", "64M", "-exit-on-error", "-quiet", "-no-progress"]
    common += ["-mkfs-time", str(info["created"])]
    common += ["-root-mode", "755", "-root-uid", "0", "-root-gid", "0", "-root-time", "0"]
    creation = ["-tar", "-noappend", "-noId", "-comp", info["build"]["compression"], "-b", str(BLOCK_SIZE)]
    if info["build"]["level"]:
        creation += ["-Xcompression-level", str(info["build"]["level"])]
    if not _is_worth_seeking_duplicates(entries):
        creation.append("-no-duplicates")
    if mksquashfs.version == (4, 5):  # It misjudges duplicates among files that end in a hole.
        creation.append("-no-sparse")
    _run(
        [mksquashfs.path, "-", *common, *creation],
        workspace.reporting("compressing", tar_stream(entries), size),
        output,
    )
    if mksquashfs.version[:2] == (4, 5):
        # With -tar, these versions give the root folder the builder's user and the time of the build. Appending
        # nothing rewrites it, but leaves that user at the end of the table of ids. That nothing is an excluded file,
        # since 4.5 ignores pseudo files when it appends.
        _run([mksquashfs.path, os.devnull, *common, "-no-recovery", "-e", os.devnull], (), output)
        keep_first_ids(output, len({owner for _path, inode in entries for owner in (inode.uid, inode.gid)}))


def _is_worth_seeking_duplicates(entries: list[Entry]) -> bool:
    """mksquashfs compares each file with every different one of its size, which for a data set can take hours."""
    by_size: dict[int, list[Content]] = {}
    for inode in {inode for _path, inode in entries if inode.content.size}:
        by_size.setdefault(inode.content.size, []).append(inode.content)
    if sum(len(files) ** 2 // 2 for files in by_size.values()) <= _FREE_COMPARISONS:
        return True
    comparisons = saved_bytes = 0
    for size, files in by_size.items():
        different = len({digest_chunks(chunks(file)) for file in files}) if len(files) > 1 else 1
        comparisons += len(files) * different // 2
        saved_bytes += size * (len(files) - different)
    return comparisons <= _FREE_COMPARISONS + saved_bytes


def _run(command: list[str], stream: Iterable[bytes], output: int) -> None:
    # mksquashfs would clamp every file's time to this.
    environment = {name: value for name, value in os.environ.items() if name != "SOURCE_DATE_EPOCH"}
    reader, writer = os.pipe()
    with open(os.memfd_create("mksquashfs-log"), "rb") as log, open(writer, "wb", buffering=CHUNK) as pipe:
        with contextlib.suppress(OSError):
            fcntl.fcntl(writer, _F_SETPIPE_SZ, CHUNK)
        with open(reader, "rb") as stdin:
            process = subprocess.Popen(
                command, stdin=stdin, stdout=subprocess.DEVNULL, stderr=log, pass_fds=[output], env=environment
            )
        try:
            # When mksquashfs stops reading, its log says why.
            with contextlib.suppress(BrokenPipeError), pipe:
                pipe.writelines(stream)
            process.wait()
        finally:
            process.kill()
            process.wait()
        log.seek(0)
        complaints = log.read(2000).decode(errors="replace").strip()
    # It reports a member that it has skipped, but still exits with 0.
    if process.returncode or complaints:
        raise _failure(complaints, process.returncode)


def _failure(complaints: str, status: int) -> TcrError:
    if lacking := re.search(r'Compressor "(\w+)" is not supported', complaints):
        remedy = "Install one that has it, or build with tcr_image_build and another `compression`."
        return TcrError(f"this mksquashfs was compiled without {lacking[1]}", remedy)
    remedy = "Free some space beside dest." if "No space" in complaints else "Check the image and the build options."
    return TcrError(f"mksquashfs failed: {' '.join(complaints.splitlines()[:3]) or f'exit status {status}'}", remedy)
