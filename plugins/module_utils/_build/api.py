"""The build host's interface, for tcr_image_build and for the action plugins. Every failure is a TcrError."""

from __future__ import annotations

import contextlib
import errno
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass

from .._tcr.host.errors import TcrError
from .dependencies import program
from .destination import Destination
from .documents import Document
from .files.content import OpenFile
from .formats.squashfs_reader import Squashfs
from .identity import ImageIdentity
from .plan import LAYOUT_REVISION, BuildPlan, describe_file, open_source
from .request import BuildRequest
from .sources import containerfile
from .sources.bundles import read_info
from .sources.kinds import SourceKind, locate, split_transport
from .sources.knowledge import Knowledge
from .sources.remote import Unanswered
from .workspace import Progress

__all__ = [
    "LAYOUT_REVISION",
    "BuildRequest",
    "ImageIdentity",
    "Knowledge",
    "Outcome",
    "SourceKind",
    "Unanswered",
    "build",
    "classify",
    "ensure",
    "identify",
    "inspect",
    "recipe",
    "require_tools",
    "split_transport",
]

_REMEDIES = {
    errno.ENOENT: "Check the path. An image in a registry is written like nginx:alpine or docker://HOST/NAME.",
    errno.EACCES: "Give this user access, or use become.",
    errno.ENOSPC: "Free some space beside dest: a build needs room for the unpacked layers and the result.",
}


@dataclass(frozen=True)
class Outcome:
    """`before` and `after` describe dest for a diff. `image` lacks size and sha256 for a build that was not run."""

    changed: bool
    image: Document
    before: Document
    after: Document
    used_password: bool


def classify(src: str) -> SourceKind:
    """What `src` is. Asks no registry."""
    with _failures_about(src):
        return locate(src).kind


def require_tools(src: str) -> None:
    """Refuse a host that could not write a .sqfs of `src`."""
    with _failures_about(src):
        program("mksquashfs", "write images")
        if locate(src).kind is SourceKind.CONTAINERFILE:
            program("buildah", "build a Containerfile")


def recipe(request: BuildRequest, known: Knowledge) -> str:
    """The index_digest that a Containerfile's image would have."""
    with _failures_about(request.src), contextlib.ExitStack() as cleanup:
        if (location := locate(request.src)).kind is not SourceKind.CONTAINERFILE:
            raise TcrError("it is no Containerfile", "Begin it with FROM.")
        return containerfile.recipe(location, request, cleanup, known)


def identify(request: BuildRequest, known: Knowledge | None = None) -> ImageIdentity:
    """What a build would carry. Fetches no layer and writes nothing."""
    with _failures_about(request.src), contextlib.ExitStack() as cleanup:
        return open_source(locate(request.src), request, cleanup, known or Knowledge()).identity


def build(
    request: BuildRequest,
    dest: str | os.PathLike[str] | int,
    progress: Progress | None = None,
    known: Knowledge | None = None,
) -> Document:
    """Replace `dest` atomically. A descriptor or /proc/PID/fd/N, such as a memfd, is filled in place instead."""
    with _failures_about(request.src), contextlib.ExitStack() as cleanup:
        return BuildPlan(request, Destination(dest), cleanup, known or Knowledge(), reuse=False).apply(progress)


def ensure(request: BuildRequest, dest: str | os.PathLike[str], force: bool = False, check: bool = False) -> Outcome:
    """Build unless `dest` already holds this source under these options. With `check`, only predict."""
    with _failures_about(request.src), contextlib.ExitStack() as cleanup:
        destination = Destination(dest)
        plan = BuildPlan(request, destination, cleanup, Knowledge(), reuse=not force)
        current = plan.current
        changed = force or current != plan.info
        if not changed:
            image = describe_file(plan.identity, destination.path)
        elif check:
            plan.check_feasible()
            image = plan.identity.summary()
        else:
            image = plan.apply()
        return Outcome(changed, image, _for_diff(current), _for_diff(plan.info), plan.uses_password)


def inspect(path: str | os.PathLike[str]) -> Document:
    """The image in a .sqfs, without mounting or hashing it."""
    with _failures_about(os.fspath(path)), contextlib.ExitStack() as cleanup:
        file = OpenFile(os.fspath(path), cleanup)
        return {**ImageIdentity.from_info(read_info(Squashfs(file, os.fspath(path)))).summary(), "size": file.size}


def _for_diff(info: Document | None) -> Document:
    if info is None:
        return {}
    build_options = info.get("build")
    return {**ImageIdentity.from_info(info).summary(), **(build_options if isinstance(build_options, dict) else {})}


@contextlib.contextmanager
def _failures_about(src: str) -> Iterator[None]:
    if re.match(r"(docker://)?(?!containers-storage:)[^/@:]+:[^/]*@[^/]*/", src):  # The message must not repeat this.
        raise TcrError("src holds a login", "Give it as username and registry_password instead.")
    try:
        yield
    except TcrError as error:
        raise error.about(f"image {src}") from None
    except OSError as error:
        path = os.fsdecode(error.filename) if isinstance(error.filename, (str, bytes)) else src
        cause = f"{error.strerror or error}" + (f": {path}" if path != src else "")
        raise TcrError(f"image {src}: {cause}", _REMEDIES.get(error.errno or 0, "Check src and dest.")) from None
