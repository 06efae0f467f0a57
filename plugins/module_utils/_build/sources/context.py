"""A build's context: which of its files a Containerfile can see, and a digest of them."""

from __future__ import annotations

import hashlib
import os
import posixpath
import re
import stat
from collections.abc import Iterator

from ..._tcr.host import trees
from ..._tcr.host.errors import TcrError

_IGNORE_FILES = (".containerignore", ".dockerignore")
_WILDCARDS = {"**/": "(?:.*/)?", "**": ".*", "*": "[^/]*", "?": "[^/]"}
_COMPARED_MODES = 0o755  # the rest follows the umask of whoever has checked the project out


def _pattern(line: str) -> re.Pattern[str]:
    """It matches a path, and all that is below it."""

    def translated(found: re.Match[str]) -> str:
        part = found[0]
        return _WILDCARDS.get(part) or (part if part.startswith("[") and len(part) > 1 else re.escape(part[-1]))

    cleaned = posixpath.normpath(line).lstrip("/")
    return re.compile(re.sub(r"\*\*/?|\[[^]]+\]|\\?.", translated, cleaned) + "(?:/.*)?", re.DOTALL)


class Context:
    def __init__(self, folder: str, containerfile: str) -> None:
        if not os.path.isdir(folder):
            raise TcrError(f"its context {folder} is not a folder", "Correct `context`.")
        self.folder, self.containerfile = os.path.realpath(folder), os.path.abspath(containerfile)
        places = (start + name for start in (self.containerfile, f"{self.folder}/") for name in _IGNORE_FILES)
        self.ignore_file = next(filter(os.path.isfile, places), None)
        self._rules = list(self._read_rules(self.ignore_file)) if self.ignore_file else []

    @staticmethod
    def _read_rules(path: str) -> Iterator[tuple[re.Pattern[str], bool]]:
        with open(path, encoding="utf-8-sig", errors="surrogateescape") as stream:
            for number, line in enumerate(stream, start=1):
                if line.strip() and not line.startswith("#"):
                    is_exception = line.strip().startswith("!")
                    try:
                        yield _pattern(line.strip().removeprefix("!").strip()), not is_exception
                    except re.error:
                        raise TcrError(f"line {number} of {path} is not a pattern", "Correct it.") from None

    def _ignores(self, path: str) -> bool:
        return next((ignores for pattern, ignores in reversed(self._rules) if pattern.fullmatch(path)), False)

    def holds(self, path: str) -> bool:
        relative = os.path.relpath(os.path.realpath(path), self.folder)
        return not f"{relative}/".startswith("../") and not self._ignores(relative)

    def _paths(self, within: str) -> Iterator[str]:
        """Less .git, which changes with every look at it."""
        has_exceptions = not all(ignores for _pattern, ignores in self._rules)
        for entry in sorted(os.scandir(f"{self.folder}/{within}"), key=lambda each: each.name):
            if (path := within + entry.name) == ".git":
                continue
            if not (is_ignored := self._ignores(path)):
                yield path
            may_enter = not is_ignored or (has_exceptions and os.access(entry, os.R_OK | os.X_OK))
            if may_enter and entry.is_dir(follow_symlinks=False):
                yield from self._paths(f"{path}/")

    def digest(self) -> str:
        """Times and owners are left out, so that every checkout of a project has the same."""
        total = hashlib.sha256(trees.file_sha256(self.containerfile).encode())
        for path in self._paths(""):
            mode = os.lstat(full := f"{self.folder}/{path}").st_mode
            content = trees.file_sha256(full) if stat.S_ISREG(mode) else os.readlink(full) if stat.S_ISLNK(mode) else ""
            total.update(os.fsencode(f"{path}\0{stat.S_IFMT(mode) | mode & _COMPARED_MODES}\0{content}\0"))
        return total.hexdigest()
