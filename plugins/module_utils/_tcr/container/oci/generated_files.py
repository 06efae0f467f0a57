"""The files that we put into a container. They live in its bundle and are mounted in: its layer is never written."""

from __future__ import annotations

import base64
import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ...daemon import protocol, resolver_file
from ...host import files, kernel, mounts, programs, rooted, trees
from ...host.errors import TcrError
from ...network.model import HOST, Endpoint, main_endpoint
from ..model import Container
from ..options.parsers import certificates
from ..options.parsers.network import HOST_GATEWAY
from ..options.spec import START_FIRST
from ..storage.mounts import bind
from . import supplied_files

if TYPE_CHECKING:
    from ...daemon.messages import Resolver

OWN = "/.tcr"
SCRIPTS = f"{OWN}/bin"
INIT = f"{OWN}/init"
INITS = ("catatonit", "tini-static", "docker-init")  # static, so they run in any image
DEVICE_NAME = "host.tcr.internal"
_ROOM_TO_EDIT = 1 << 20
_LOCALHOST = "127.0.0.1\tlocalhost\n::1\tlocalhost ip6-localhost ip6-loopback"


def hostname(container: Container) -> str:
    spec = container.spec
    return spec.hostname or (os.uname().nodename if HOST in (spec.network, spec.uts) else container.id)


def as_seen(container: Container, owner: Container | None) -> Container:
    """One that joins another's network has that one's names and name servers."""
    if owner is None:
        return container
    own, theirs = container.spec, owner.spec
    taken = {name: getattr(theirs, name) for name in ("network", "dns_servers", "dns_search_domains", "dns_opts")}
    name = own.hostname or (None if own.uts else hostname(owner))
    return replace(container, spec=replace(own, hostname=name, etc_hosts=theirs.etc_hosts | own.etc_hosts, **taken))


def _hosts(container: Container, endpoints: list[Endpoint]) -> list[str]:
    device = main.network.gateway if (main := main_endpoint(endpoints)) else "127.0.0.1"
    added = [f"{device if ip == HOST_GATEWAY else ip}\t{name}" for name, ip in container.spec.etc_hosts.items()]
    name = hostname(container)
    # Until it has proved itself, DNS gives its name to the old container, which its health check must not ask.
    ahead_of_dns = [container.name] if container.spec.update_order == START_FIRST else []
    in_full = [f"{name}.{container.spec.domainname}"] if container.spec.domainname else []
    own_names = " ".join(dict.fromkeys([*in_full, name, name.partition(".")[0], *ahead_of_dns]))
    addresses = [ip for each in endpoints for ip in each.addresses().values()]
    own = [f"{ip}\t{own_names}" for ip in addresses or ["127.0.0.1"]]
    if container.spec.network == HOST:
        return [*added, files.read_text("/etc/hosts") or _LOCALHOST, *own, f"{device}\t{DEVICE_NAME}"]
    return [_LOCALHOST, *added, *own]


def _resolver(container: Container, endpoint: Endpoint | None, path: str) -> Resolver:
    spec = container.spec
    resolver: Resolver = {
        "servers": spec.dns_servers,
        "search": spec.dns_search_domains or None,
        "options": spec.dns_opts,
        "path": path,
        "written": "",
    }
    if endpoint:  # tcrd passes the rest on to dns_servers; with ndots:0 a sibling's name is tried before any domain
        resolver.update({"servers": [endpoint.network.gateway], "options": ["ndots:0", *spec.dns_opts]})
    elif spec.network == HOST:
        resolver.update({"servers": spec.dns_servers or None, "options": spec.dns_opts or None})
    resolver["written"] = resolver_file.text(resolver)
    return resolver


def trust_stores(root: str) -> list[str]:
    found = (rooted.resolve(root, path) for path in certificates.TRUST_STORES if rooted.read(root, path, 1))
    return list(dict.fromkeys(found)) or [certificates.TRUST_STORES[0]]


def _added_certificates(container: Container) -> bytes:
    blocks = (
        certificates.host_certificates() if block.startswith(certificates.HOST_TRUST) else block
        for block in container.spec.ca_certificates
    )
    return "\n".join(["", *blocks]).encode()


def find_init() -> str:
    found = next(filter(None, map(programs.find, INITS)), None)
    if found is None:
        raise TcrError("init: the device has no static init", "Install catatonit on it.")
    return found


def _make_folder(folder: str, size: int) -> None:
    """A tmpfs of its own, so that what the container adds to its files cannot fill the device's /run."""
    mounts.unmount_below(folder)
    trees.remove(folder)
    files.make_folder(folder, 0o755)
    kernel.mount("tcr", folder, "tmpfs", kernel.MS_NOSUID | kernel.MS_NODEV, f"mode=755,size={size}")


def write(
    container: Container, endpoints: list[Endpoint], root: str, image_root: str, user: dict[str, Any]
) -> list[dict[str, Any]]:
    """Write the files, and return their mounts."""
    spec, folder = container.spec, f"{container.bundle}/files"
    lines = {"hostname": [hostname(container)], "hosts": _hosts(container, endpoints)}
    resolver = _resolver(container, main_endpoint(endpoints), f"{folder}/{len(lines)}")
    lines["resolv.conf"] = resolver["written"].splitlines()
    contents = {f"/etc/{name}": "\n".join([*text, ""]).encode() for name, text in lines.items()}
    for store in trust_stores(image_root) if spec.ca_certificates else ():
        contents[store] = (rooted.read(image_root, store) or b"") + _added_certificates(container)
    scripts = {
        name: (text if text.startswith("#!") else f"#!/bin/sh\n{text}").encode() for name, text in spec.scripts.items()
    }
    secrets = {
        name: base64.b64decode(text.encode()) if spec.secret_options.get(name, {}).get("base64") else text.encode()
        for name, text in spec.secrets.items()
    }
    page, everything = os.sysconf("SC_PAGE_SIZE"), (*contents.values(), *scripts.values(), *secrets.values())
    _make_folder(folder, sum(len(data) + page for data in everything) + _ROOM_TO_EDIT)
    # Docker lets a container edit its three /etc files. A confined one may not.
    editable = [] if spec.read_only or spec.security_profile != "default" else [f"/etc/{name}" for name in lines]
    flags = ["nosuid", "nodev"]
    entries = []
    for index, (target, data) in enumerate(contents.items()):
        files.write_atomic(f"{folder}/{index}", data, 0o644)
        access = "rw" if target in editable else "ro"
        entries.append(bind(f"{folder}/{index}", target, *flags, access))
    files.write_json(f"{container.bundle}/{protocol.RESOLVER}", resolver)
    if spec.scripts:
        files.make_folder(f"{folder}/bin", 0o755)
        for name, script in scripts.items():
            files.write_atomic(f"{folder}/bin/{name}", script, 0o755)
        entries.append(bind(f"{folder}/bin", SCRIPTS, *flags, "ro"))
    for name, secret in secrets.items():
        options = spec.secret_options.get(name, {})
        files.write_atomic(path := f"{folder}/secret-{name}", secret, 0o400)
        os.chown(path, *supplied_files.owner_of(container, options, user, root))
        os.chmod(path, int(options.get("mode", "0400"), 8))
        entries.append(bind(path, spec.secret_target(name), *flags, "noexec", "ro"))
    if spec.init:
        entries.append(bind(find_init(), INIT, *flags, "ro"))
    return entries
