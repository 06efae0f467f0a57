"""The product and its peers, each on a device of its own, behind one interface."""

from __future__ import annotations

import json
import subprocess

from tests.integration.gateway import Gateway
from tests.lab import Device, LabError, wait_until

from . import peer_files
from .workload import IMAGE, NETWORK, SUBNET, ImageFiles, Server, await_pages, servers

_REAL_DISK = "/var/lib/tcr"  # the rest of a lab device is an overlay, which cannot hold another


class Contender:
    name: str  # its command, too
    module: str
    programs: tuple[str, ...]  # what it needs to run the workload

    def __init__(self, device: Device):
        self.device = device
        self.servers: list[Server] = []

    def install(self, image: ImageFiles) -> None:
        """Leave the device with the runtime, the image and the network."""
        raise NotImplementedError

    def options(self, server: Server) -> dict:
        """For its container module."""
        raise NotImplementedError

    def boot(self) -> None:
        """What an init system would run to bring the containers back."""
        raise NotImplementedError

    def pid(self, server: Server) -> int:
        raise NotImplementedError

    def version(self) -> str:
        raise NotImplementedError

    def _grow(self, wanted: list[Server]) -> None:
        raise NotImplementedError

    def cli(self, *arguments) -> str:
        return self.device.run([self.name, *arguments]).stdout

    def populate(self, count: int) -> None:
        if count > len(self.servers):
            self._grow(servers(count))
            self.servers = servers(count)
            await_pages(self.device, self.servers)

    def _common_options(self, server: Server) -> dict:
        return {"name": server.name, "image": IMAGE, "ports": [server.published], "restart_policy": "always"}


class Tcr(Contender):
    name = "tcr"
    module = "tcr.fleet.tcr_container"
    programs = ("tcr", "/var/lib/tcr/runtime/*.zip", "/var/lib/tcr/runtime/*.spare", "crun", "nft")

    def install(self, image: ImageFiles) -> None:
        gateway = Gateway(self.device)
        gateway.load(image.squashfs, IMAGE)
        gateway.ok("tcr_network", name=NETWORK, subnet=SUBNET)

    def options(self, server: Server) -> dict:
        return {**self._common_options(server), "network": NETWORK}

    def stack(self, members: list[Server]) -> dict:
        return {"name": "bench", "containers": [self.options(server) for server in members]}

    def boot(self) -> None:
        self.cli("boot")

    def pid(self, server: Server) -> int:
        return Gateway(self.device).inspect(server.name)["pid"]

    def version(self) -> str:
        return "this checkout, with " + self.device.run(["crun", "--version"]).stdout.splitlines()[0]

    def _grow(self, wanted: list[Server]) -> None:
        Gateway(self.device).ok("tcr_stack", **self.stack(wanted))


class Peer(Contender):
    packages: tuple[str, ...]
    settings: tuple[tuple[str, str], ...]  # files, with their text

    def install(self, image: ImageFiles) -> None:
        peer_files.collections()
        peer_files.lay_packages(self.device, self.packages)
        for command in ("iptables", "ip6tables"):  # the package's install script would make these links
            self.device.run(["ln", "--symbolic", "--force", "xtables-nft-multi", f"/usr/sbin/{command}"])
        gateway = Gateway(self.device)
        for path, text in self.settings:
            gateway.put(path, text)
        self.boot()
        self.cli("load", "--input", gateway.put("/srv/web.tar", image.archive.read_bytes()))
        self.cli("network", "create", "--subnet", SUBNET, NETWORK)

    def pid(self, server: Server) -> int:
        return json.loads(self.cli("inspect", server.name))[0]["State"]["Pid"]

    def version(self) -> str:
        manifest = peer_files.collections().joinpath(
            "ansible_collections", *self.module.split(".")[:2], "MANIFEST.json"
        )
        info = json.loads(manifest.read_text())["collection_info"]
        return f"{self.cli('--version').strip()}, with {info['namespace']}.{info['name']} {info['version']}"

    def _grow(self, wanted: list[Server]) -> None:
        for server in wanted[len(self.servers) :]:
            options = ["--name", server.name, "--network", NETWORK, "--publish", server.published]
            self.cli("container", "run", *options, "--restart=always", "--detach=true", IMAGE)


class Podman(Peer):
    name = "podman"
    module = "containers.podman.podman_container"
    packages = ("podman", "crun", "netavark", "aardvark-dns", "iptables")
    programs = ("podman", "conmon", "/usr/lib/podman/netavark", "/usr/lib/podman/aardvark-dns", "crun", "iptables")
    settings = (
        (
            "/etc/containers/containers.conf",
            '[containers]\nlog_driver = "k8s-file"\n[network]\nnetwork_backend = "netavark"\n'
            '[engine]\nruntime = "crun"\ncgroup_manager = "cgroupfs"\nevents_logger = "file"\n',
        ),
        (
            "/etc/containers/storage.conf",
            f'[storage]\ndriver = "overlay"\nrunroot = "/run/containers/storage"\ngraphroot = "{_REAL_DISK}/podman"\n',
        ),
    )

    def options(self, server: Server) -> dict:
        return {**self._common_options(server), "network": [NETWORK]}

    def boot(self) -> None:
        self.cli("start", "--all")


class Docker(Peer):
    name = "docker"
    module = "community.docker.docker_container"
    packages = ("docker.io", "iptables", "python3-requests")
    programs = (
        *("docker", "dockerd", "docker-proxy", "docker-init"),
        *("containerd", "containerd-shim-runc-v2", "runc", "iptables"),
    )
    settings = (
        ("/etc/docker/daemon.json", json.dumps({"data-root": f"{_REAL_DISK}/docker", "storage-driver": "overlay2"})),
    )

    def options(self, server: Server) -> dict:
        return {**self._common_options(server), "networks": [{"name": NETWORK}]}

    def boot(self) -> None:
        log = self.device.path("/run/dockerd.log")
        with log.open("wb") as output:
            daemon = self.device.popen(["dockerd"], stdin=subprocess.DEVNULL, stdout=output, stderr=output)

        def is_ready() -> bool:
            if daemon.poll() is not None:
                raise LabError(f"dockerd ended: {log.read_text()[-600:]}")
            return "API listen on" in log.read_text()

        wait_until(is_ready, "dockerd", timeout=120)
