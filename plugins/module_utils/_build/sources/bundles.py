"""Sources that are one file system already: a root filesystem, a TIM, a STIM or a built image."""

from __future__ import annotations

import contextlib
import itertools
import os
from collections.abc import Callable, Iterable

from ..._tcr.host.errors import TcrError
from .. import documents
from ..documents import Document
from ..files.content import Content, OpenFile, Readable, chunks, digest_chunks
from ..files.decompress import Spool, compression_of, read_once
from ..files.flatten import Flattener
from ..files.folder_reader import read_folder
from ..files.tar_reader import read_members
from ..files.tar_writer import tar_stream
from ..files.tree import Folder, Member, measure, walk
from ..formats import tim
from ..formats.runtime_config import image_settings, synthetic_image_config, usable_runtime_config
from ..formats.squashfs_reader import Squashfs
from ..formats.stim import Stim
from ..identity import CONFIG_FILE, INFO_FILE, ImageIdentity, name_from_path
from ..request import BuildRequest
from ..workspace import Workspace
from .architecture import detect_architecture
from .kinds import Location
from .source import Source, require_runnable

_Members = Callable[[Readable], Iterable[Member]]


def open_rootfs(location: Location, request: BuildRequest, cleanup: contextlib.ExitStack) -> Source:
    if os.path.isdir(location.where):
        root = read_folder(location.where)
        measure(root)
        digest = digest_chunks(tar_stream(itertools.chain([(b".", root)], walk(root))))
        return _bare_source(location, digest, detect_architecture(walk(root), request.platform), lambda _space: root)
    file = OpenFile(location.where, cleanup)
    arch = detect_architecture(read_members(read_once(file)), request.platform)
    return _bare_source(location, digest_chunks(chunks(file)), arch, lambda space: _tree(file, read_members, space))


def _bare_source(location: Location, digest: str, arch: str, read_tree: Callable[[Workspace], Folder]) -> Source:
    identity = ImageIdentity.of(name_from_path(location.where), digest, arch)
    return Source(identity, lambda: synthetic_image_config({}, arch, None), read_tree)


def open_tim(location: Location, request: BuildRequest, cleanup: contextlib.ExitStack) -> Source:
    file = OpenFile(location.where, cleanup)
    config = tim.read_config(read_once(file))
    return _borg_source(location, request, file, config, file, lambda tar: tim.rootfs_members(read_members(tar)))


def open_stim(location: Location, request: BuildRequest, cleanup: contextlib.ExitStack) -> Source:
    file = OpenFile(location.where, cleanup)
    config, rootfs = Stim(file).open(request.password)
    if compression_of(rootfs):  # Unpacking it would spool plaintext to the disk.
        raise TcrError("the STIM's root filesystem is not a plain tar", "Build it again with Borg or tcr_image_build.")
    return _borg_source(location, request, file, config, rootfs, read_members)


def _borg_source(
    location: Location, request: BuildRequest, file: Content, config_data: bytes, tar: Content, members: _Members
) -> Source:
    config = usable_runtime_config(config_data)
    digest = digest_chunks(chunks(file))
    info = tim.recorded_info(config)
    if info:
        recorded = ImageIdentity.from_info(info)
        require_runnable(request.platform, recorded.platform)
        name = name_from_path(location.where) if recorded.tag is None else recorded.reference
        identity = ImageIdentity.of(name, digest, recorded.arch, recorded.variant)
    else:
        arch = detect_architecture(members(read_once(tar)), request.platform)
        identity = ImageIdentity.of(name_from_path(location.where), digest, arch)

    def read_tree(workspace: Workspace) -> Folder:
        root = _tree(tar, members, workspace)
        if not info:  # In our own bundles, a mode of 0600 is meant.
            tim.restore_modes(root)
        return root

    image_config = tim.recorded_image_config(config) or _image_config(config, identity)
    return Source(identity, lambda: image_config, read_tree)


def open_squashfs(location: Location, request: BuildRequest, cleanup: contextlib.ExitStack) -> Source:
    image = Squashfs(OpenFile(location.where, cleanup), location.where)
    info = read_info(image)
    identity = ImageIdentity.from_info(info)
    require_runnable(request.platform, identity.platform)
    image_config = image.read_document(CONFIG_FILE)
    if image_config is None:
        config = usable_runtime_config(image.read_document(f"{info['bundlePath']}/config.json") or b"")
        image_config = _image_config(config, identity)
    documents.parse(image_config, CONFIG_FILE, documents.IMAGE_CONFIG)
    return Source(identity, lambda: image_config, lambda _space: image.read_tree(f"{info['bundlePath']}/rootfs"))


def read_info(image: Squashfs) -> Document:
    data = image.read_document(INFO_FILE)
    if data is None:
        raise TcrError(f"it is a squashfs, but not an image: it has no {INFO_FILE}", "Build one with tcr_image_build.")
    return documents.parse(data, INFO_FILE, documents.IMAGE_INFO)


def _image_config(config: Document | None, identity: ImageIdentity) -> bytes:
    return synthetic_image_config(image_settings(config), identity.arch, identity.variant)


def _tree(file: Content, members: _Members, workspace: Workspace) -> Folder:
    workspace.report(f"reading {file.size / 1e6:.1f} MB")
    spool = Spool(file, workspace) if compression_of(file) else None
    flattener = Flattener()
    flattener.apply(members(spool or file), whiteouts=False)
    if spool:
        spool.finish()
    return flattener.root
