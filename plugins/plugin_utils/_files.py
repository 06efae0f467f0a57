"""Reading a task's `files` on the controller, into the listings and chunks that the device stores."""

from __future__ import annotations

import json
import os
import stat
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any, Callable

from ansible.errors import AnsibleError

from ..module_utils._module import checked
from ..module_utils._tcr.container.options.spec import OPTIONS
from ..module_utils._tcr.container.storage.file_store import CHUNK, FILE, FOLDER, PROGRAM, Listed, name_of
from ..module_utils._tcr.host.errors import TcrError
from ._action import DeviceAction
from ._ansible import Action

MOST_BYTES, MOST_FILES = 64 << 20, 10_000  # for one container
_ARGUMENTS = {"files": OPTIONS["files"].argument}
_VAULT = b"$ANSIBLE_VAULT;"
_EMPTY = Listed("", FOLDER, [])


def _as_bytes(value: object) -> bytes:
    text = json.dumps(value) if isinstance(value, (dict, list)) else "" if value is None else str(value)
    return text.encode(errors="surrogateescape")


def _chunk_of(path: str, offset: int) -> bytes:
    with open(path, "rb") as stream:
        return os.pread(stream.fileno(), CHUNK, offset)


def beside_inventory(src: str, inventory_dir: str | None, folders: tuple[str, ...] = ("files",)) -> list[str]:
    """The collection's own playbooks have none of the user's files beside them."""
    homes = filter(None, (inventory_dir, os.getcwd()))
    return [os.path.join(home, folder, src) for home in homes for folder in (*folders, "")]


def find(action: Action, src: str, folders: tuple[str, ...] = ("files",)) -> str | None:
    """Where `copy` would look, and further."""
    elsewhere = beside_inventory(src, action.variables.get("inventory_dir"), folders)
    for path, folder in (*((src, folder) for folder in folders), *((each, "files") for each in elsewhere)):
        with suppress(AnsibleError):
            return os.path.abspath(action.find_file(path, folder))
    return None


class Files:
    """Of one task. Chunks of files are read again when they are sent, so that many forks do not hold them all."""

    def __init__(self, action: DeviceAction) -> None:
        self._action = action
        self._readers: dict[str, Callable[[], bytes]] = {}
        self.sizes: dict[str, int] = {}  # of each listing and chunk, by SHA-256
        self.listings: set[str] = set()
        self._bytes = self._count = 0

    def read(self, name: str) -> bytes:
        if name not in self._readers:
            raise TcrError("The device has lost `files` that this task does not give", "Run the task that gave them.")
        if name_of(content := self._readers[name]()) != name:
            raise TcrError("One of `files` has changed on the controller while it was sent", "Run the task again.")
        return content

    def take_from(self, args: dict[str, Any], is_needed: bool = True) -> dict[str, Any]:
        """The arguments of tcr_container or tcr_stack, with only the SHA-256 of each entry's listing left in them."""
        is_needed = is_needed and args.get("state") not in ("absent", "restored")
        if isinstance(members := args.get("containers"), list):
            members = [self.take_from(each, is_needed) if isinstance(each, dict) else each for each in members]
            args = {**args, "containers": members}
        if args.get("files") is None or not is_needed:
            return {key: value for key, value in args.items() if key != "files"}
        self._bytes = self._count = 0
        try:
            return {**args, "files": list(map(self._entry, checked({"files": args["files"]}, _ARGUMENTS)["files"]))}
        except TcrError as error:
            raise error.about(
                f"Container {args['name']}" if isinstance(args.get("name"), str) else "A container"
            ) from None

    def _entry(self, given: dict[str, Any]) -> dict[str, Any]:
        dest = given["dest"]
        try:
            if (given["content"] is None) == (not given["src"]):
                raise TcrError("it needs either `content` or `src`", "Give one of the two.")
            listed = list(self._from_src(given) if given["src"] else self._from_content(given))
        except TcrError as error:
            raise error.about(f"files: {dest}") from None
        except OSError as error:
            problem = f"files: {dest}: the controller cannot read {error.filename} ({error.strerror})"
            raise TcrError(problem, "Correct `src`, or that file.") from None
        if dest.endswith("/") and listed[0].kind != FOLDER:
            dest += _name_for(os.path.basename(given["src"]), given["template"])
        return {
            "dest": dest,
            "content": self._add_listing(listed),
            **{key: given[key] for key in ("mode", "owner", "group")},
        }

    def _from_content(self, given: dict[str, Any]) -> Iterator[Listed]:
        if given["template"]:
            raise TcrError("`template` is for `src`", "Remove it: Ansible has rendered `content` already.")
        if isinstance(given["content"], (bool, float)):
            raise TcrError("`content` is a boolean or a fraction to YAML", "Put it in quotes.")
        if given["dest"].endswith("/"):
            raise TcrError("`content` needs the name of a file", "Add it to `dest`.")
        yield Listed("", FILE, self._in_memory(_as_bytes(given["content"])))

    def seed(self, folder: str) -> str:
        """The listing of a folder, which may be missing."""
        self._bytes = self._count = 0
        given = {"dest": "", "template": False}
        return self._add_listing(list(self._walk(folder, "", given, ())) if os.path.lexists(folder) else [_EMPTY])

    def _add_listing(self, listed: list[Listed]) -> str:
        self.listings.add(listing := self._add(json.dumps(listed, separators=(",", ":")).encode()))
        return listing

    def _from_src(self, given: dict[str, Any]) -> Iterator[Listed]:
        src, folders = given["src"], ("templates", "files") if given["template"] else ("files",)
        if path := find(self._action, src, folders):
            listed = list(self._walk(path, "", given, ()))
            if not given["template"]:  # which may differ each time
                self._action.pin(path, name_of(json.dumps(listed).encode()))
            return iter(listed)
        raise TcrError(
            f"the controller has no {src}",
            f"`src` is looked for in the role, beside the playbook and the inventory, and in their {folders[0]}/. "
            "A file on the device goes in `volumes`.",
        )

    def _walk(self, source: str, path: str, given: dict[str, Any], above: tuple[str, ...]) -> Iterator[Listed]:
        """Links are followed, as `copy` does."""
        mode, self._count = os.stat(source).st_mode, self._count + 1
        if self._count > MOST_FILES:
            raise TcrError(f"a container's files are limited to {MOST_FILES:,}", "Put these in its image.")
        if stat.S_ISREG(mode):
            chunks = self._rendered(source, given["dest"] + path) if given["template"] else self._on_disk(source)
            yield Listed(path, PROGRAM if mode & stat.S_IXUSR else FILE, chunks)
            return
        if not stat.S_ISDIR(mode) or os.path.realpath(source) in above:
            raise TcrError(f"{source} is neither a file nor a folder, or is a link in a circle", "Take it away.")
        yield Listed(path, FOLDER, [])
        names: dict[str, str] = {}
        for name in sorted(os.listdir(source)):
            if names.setdefault(short := _name_for(name, given["template"]), name) != name:
                raise TcrError(f"{source} has both {short} and {name}", "Take one of them away.")
            yield from self._walk(f"{source}/{name}", f"{path}/{short}", given, (*above, os.path.realpath(source)))

    def _rendered(self, source: str, dest: str) -> list[str]:
        try:
            return self._in_memory(_as_bytes(self._action.rendered(source, dest)))
        except AnsibleError as error:
            raise TcrError(f"{source} cannot be rendered: {error}", "Correct it, or its variables.") from None

    def _on_disk(self, source: str) -> list[str]:
        if _chunk_of(source, 0).startswith(_VAULT):
            try:
                return self._in_memory(self._action.decrypted(source))
            except AnsibleError as error:
                raise TcrError(f"{source} cannot be decrypted: {error}", "Give its vault's password.") from None
        self._charge(size := os.path.getsize(source))
        readers = [partial(_chunk_of, source, offset) for offset in range(0, size, CHUNK)]
        return [self._add(reader(), reader) for reader in readers]

    def _in_memory(self, content: bytes) -> list[str]:
        self._charge(len(content))
        return [self._add(content[offset : offset + CHUNK]) for offset in range(0, len(content), CHUNK)]

    def _charge(self, size: int) -> None:
        self._bytes += size
        if self._bytes > MOST_BYTES:
            raise TcrError(
                f"a container's files are limited to {MOST_BYTES >> 20} MiB", "Put these in its image, or in a volume."
            )

    def _add(self, content: bytes, reader: Callable[[], bytes] | None = None) -> str:
        name = name_of(content)
        self._readers[name], self.sizes[name] = reader or (lambda: content), len(content)
        return name


def _name_for(name: str, is_template: bool) -> str:
    stem, suffix = os.path.splitext(name)
    return stem if is_template and suffix == ".j2" else name
