"""An image that is built from a Containerfile.

No two builds give the same bytes, so its digests are of what goes in. A device that has it then needs no new build, on
any controller. The `index_digest` is the same for all platforms.
"""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Iterator
from dataclasses import replace

from ..._tcr.host.errors import TcrError
from ..._tcr.image.platform import device_platform, parse_platform
from .. import documents
from ..files.tree import Folder, find
from ..identity import ImageIdentity, name_from_path
from ..request import BuildRequest
from ..workspace import Workspace
from . import buildah, remote
from .architecture import detect_architecture
from .context import Context
from .kinds import Location, SourceKind
from .knowledge import Knowledge
from .saved import open_saved
from .source import Source


def context_of(location: Location, request: BuildRequest) -> Context:
    return Context(os.path.expanduser(request.context or os.path.dirname(location.where) or "."), location.where)


def _substituted(text: str, arguments: dict[str, str]) -> str:
    variable = r"\$(\w+)|\$\{(\w+)(?::-([^}]*))?\}"
    return re.sub(variable, lambda found: arguments.get(found[1] or found[2]) or found[3] or "", text)


def _bases(path: str, given: dict[str, str]) -> Iterator[str]:
    """The images after FROM, less its own stages and this host's images."""
    with open(path, encoding="utf-8-sig", errors="replace") as stream:
        lines = [line.split() for line in re.sub(r"\\[ \t]*\n", "", stream.read()).splitlines()]
    arguments: dict[str, str] = {}
    stages: list[str] = []
    for instruction, *words in filter(None, lines):
        if instruction.upper() == "ARG" and not stages:
            pairs = (word.partition("=") for word in words)
            arguments |= {name: given.get(name, default.strip("\"'")) for name, _equals, default in pairs}
        elif instruction.upper() == "FROM" and (words := [word for word in words if not word.startswith("--")]):
            base = _substituted(words[0], arguments)
            if base.lower() not in ("scratch", *stages) and not base.startswith("localhost/"):
                yield base
            stages.append(words[2].lower() if len(words) > 2 else "")


def recipe(location: Location, request: BuildRequest, cleanup: contextlib.ExitStack, known: Knowledge) -> str:
    bases = _bases(location.where, request.build_args or {}) if request.pull else ()
    ingredients = {
        "context": context_of(location, request).digest(),
        "options": [sorted((request.build_args or {}).items()), sorted((request.labels or {}).items()), request.target],
        "bases": [remote.digest_of(base, request, cleanup, known) for base in bases],
    }
    return documents.digest_of(documents.encode(ingredients))


def open_containerfile(
    location: Location, request: BuildRequest, cleanup: contextlib.ExitStack, known: Knowledge
) -> Source:
    context, platform = context_of(location, request), parse_platform(request.platform or device_platform())
    for_all = recipe(location, request, cleanup, known)
    digest = documents.digest_of(f"{for_all} {platform}".encode())
    identity = ImageIdentity.of(name_from_path(context.folder), digest, *platform[1:], index_digest=for_all)
    built: list[Source] = []

    def read_tree(workspace: Workspace) -> Folder:
        saved = Location(SourceKind.IMAGE, buildah.build(context, str(platform), request, workspace))
        if recipe(location, request, cleanup, known) != for_all:
            raise TcrError("its context changed while it was being built", "Run the task again.")
        built.append(open_saved(saved, replace(request, name=None, platform=str(platform)), cleanup))
        root = built[0].read_tree(workspace)
        if shell := find(root, b"bin/sh"):  # buildah gives a base of another platform the one that was asked for
            try:
                detect_architecture([(b"bin/sh", shell)], str(platform))
            except TcrError as error:
                raise TcrError(f"after FROM, {error.problem}", f"Use one that is built for {platform} too.") from None
        return root

    def read_config() -> bytes:
        """Only after `read_tree`."""
        return built[0].read_config()

    return Source(identity, read_config, read_tree)
