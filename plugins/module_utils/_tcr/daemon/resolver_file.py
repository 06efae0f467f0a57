"""A container's resolv.conf. What it takes from the device's is kept up to date, since that often comes after boot."""

from __future__ import annotations

import os

from ..host import files, paths
from . import protocol

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .messages import Resolver


def _on_device() -> list[list[str]]:
    try:
        return [words for words in map(str.split, files.read_text(paths.RESOLV_CONF).splitlines()) if words]
    except OSError:
        return []


def text(resolver: Resolver) -> str:
    lines = _on_device()
    servers, domains, options = resolver["servers"], resolver["search"], resolver["options"]
    if servers is None:
        servers = [word for words in lines if words[0] == "nameserver" for word in words[1:2]]
    if domains is None:
        domains = next((words[1:] for words in reversed(lines) if words[0] in ("search", "domain")), [])
    if options is None:
        options = [word for words in lines if words[0] == "options" for word in words[1:]]
    lists = [["search", *(each for each in domains if each != ".")], ["options", *options]]
    return "".join(
        " ".join(words) + "\n" for words in [*(["nameserver", each] for each in servers), *lists] if words[1:]
    )


def refresh(container_id: str) -> None:
    """In place, since it is mounted. One that the container has edited is the container's own."""
    note = f"{paths.bundle(container_id)}/{protocol.RESOLVER}"
    resolver: Resolver | None = files.read_json(note)
    if not resolver or (wanted := text(resolver)) == resolver["written"]:
        return
    fd = os.open(resolver["path"], os.O_RDWR | os.O_NONBLOCK)
    try:
        before = resolver["written"].encode()
        if os.read(fd, len(before) + 1) == before:
            os.ftruncate(fd, os.pwrite(fd, wanted.encode(), 0))
            files.write_json(note, {**resolver, "written": wanted})
    finally:
        os.close(fd)
