"""A container's record: its spec, and what was chosen for it."""

from __future__ import annotations

import hashlib
import re
from dataclasses import dataclass, field, replace

from ..host import mount_table, paths
from ..network import forwards
from ..network.forwards import Forward
from .options.spec import Spec

CREATED, RUNNING, STOPPED = "created", "running", "stopped"


def lineage_of(volume: str, container_name: str) -> str | None:
    """None unless it is an unnamed volume of a container of that name."""
    found = re.fullmatch(rf"{re.escape(container_name[:100])}-(\w{{12}})-\w{{8}}", volume)
    return found[1] if found else None


@dataclass(frozen=True)
class Container:
    name: str
    id: str  # new with each replacement, as is the writable layer
    image: str  # the SHA-256 of the image's file
    image_name: str
    spec: Spec
    desired: str
    lineage: str  # the id of the first of its line: unnamed volumes are named after it, and so outlive replacement
    ip: str | None = None  # on its first network
    id_base: int | None = None  # of its user namespace
    kit: str | None = None  # with isolation: vm, the SHA-256 of the guest kit
    vmm_user: int | None = None
    volatile: bool = False
    one_off: bool = False  # run in the foreground, so not for boot to start
    forwards: dict[str, list[str]] = field(default_factory=dict)  # those of tcr_port, each with its sources
    stack: str | None = None
    halted: str | None = None  # why it may not start
    more_ips: dict[str, str] = field(default_factory=dict)  # by network
    completed: bool = False  # a job, which has ended with 0
    chosen_ports: dict[str, int] = field(default_factory=dict)  # for each of its spec's that has no host port

    @property
    def folder(self) -> str:
        """It carries the name, so that a damaged record's layer can be told from a leftover."""
        return f"{paths.CONTAINERS}/{self.id}-{self.name}"

    @property
    def layer_home(self) -> str:
        return f"{paths.VOLATILE}/{self.id}-{self.name}" if self.volatile else self.folder

    @property
    def volatile_volumes(self) -> str:
        return f"{paths.VOLATILE}/{self.lineage}.volumes-{self.name}"

    @property
    def images(self) -> set[str]:
        return {self.image, *filter(None, [self.kit])}

    @property
    def bundle(self) -> str:
        return paths.bundle(self.id)

    @property
    def rootfs(self) -> str:
        return f"{self.bundle}/rootfs"

    @property
    def unnamed_volume_prefix(self) -> str:
        return f"{self.name[:100]}-{self.lineage}-"

    def ip_on(self, network: str) -> str | None:
        return self.ip if network == self.spec.network else self.more_ips.get(network)

    def with_ip(self, network: str, ip: str | None) -> Container:
        if network == self.spec.network:
            return replace(self, ip=ip)
        return replace(self, more_ips={**self.more_ips, network: ip}) if ip else self

    def unnamed_volume(self, target: str) -> str:
        return self.unnamed_volume_prefix + hashlib.sha256(target.encode(errors="replace")).hexdigest()[:8]

    def uses_volume(self, name: str) -> bool:
        named = (mount.get("source") for mount in self.spec.all_mounts() if mount["type"] == "volume")
        bound = (mount["source"] for mount in self.spec.all_mounts() if mount["type"] == "bind")
        is_bound = any(mount_table.is_within(source, f"{paths.VOLUMES}/{name}") for source in bound)
        return name.startswith(self.unnamed_volume_prefix) or name in named or is_bound

    def all_forwards(self) -> list[tuple[Forward, list[str]]]:
        def forward(text: str) -> Forward:
            parsed = forwards.parse(text)[0]
            return parsed._replace(host_port=self.chosen_ports.get(text, parsed.host_port))

        both = [*((text, []) for text in self.spec.ports), *sorted(self.forwards.items())]
        return [(forward(text), sources) for text, sources in both]
