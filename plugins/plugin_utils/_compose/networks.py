"""A project's networks, and a service's places on them."""

from __future__ import annotations

import hashlib
from typing import Any

from ...module_utils._tcr.engine.edits import networks as edit_networks
from ...module_utils._tcr.host.errors import TcrError
from .forms import Definition
from .reading import Reading, every, expect, fields, is_true, texts

_MTU = "com.docker.network.driver.mtu"
_DEFAULT_DRIVER_OPTIONS = {"com.docker.network.bridge.enable_icc", "com.docker.network.bridge.enable_ip_masquerade"}


def on_the_device(project: str, name: str, definition: dict[Any, Any]) -> tuple[str, bool]:
    """The name of a network or a volume, and whether it is external."""
    external = definition.get("external")
    named = fields(external, "name") if isinstance(external, dict) else definition
    is_external = isinstance(external, dict) or is_true(external)
    return expect(named.get("name") or (name if is_external else f"{project}_{name}"), str), is_external


def _whole(value: object) -> int:
    if not expect(value, str).removeprefix("-").isdecimal() or len(str(value)) > 9:
        raise TcrError(f"{value!r} is not a whole number", "Correct it.")
    return int(str(value))


def _addresses(value: object) -> dict[str, Any]:
    ipam, found = fields({key: each for key, each in expect(value, dict).items() if each}, "driver", "config"), {}
    if ipam.get("driver", "default") != "default":
        raise TcrError(f"there is no driver {ipam['driver']}", "Remove it.")
    for each in expect(ipam.get("config", []), list):
        pool = fields(each, "subnet", "gateway")
        option = "subnet6" if ":" in expect(pool.get("subnet"), str) else "subnet"
        if option in found:
            raise TcrError("a network has one subnet for each IP version", "Remove the other.")
        found[option] = pool["subnet"]
        if option == "subnet" and "gateway" in pool:
            found["gateway"] = pool["gateway"]
        elif not expect(pool.get("gateway", "::1"), str).endswith(":1"):
            raise TcrError("the IPv6 gateway cannot be chosen", "Remove it.")
    return found


def _options(key: str, value: object) -> dict[str, Any]:
    if key == "driver" and value != "bridge":
        raise TcrError(f"{value} cannot be honoured: a network is a bridge", "Use that, or `network_mode: host`.")
    if key == "driver_opts":
        asked = {
            name: each
            for name, each in expect(value, dict).items()
            if not (name in _DEFAULT_DRIVER_OPTIONS and is_true(each))
        }
        return {"mtu": _whole(asked[_MTU])} if fields(asked, _MTU) else {}
    if key == "enable_ipv4" and not is_true(value):
        raise TcrError("a network always has IPv4", "Remove it.")
    if key not in (
        "name",
        "external",
        "driver",
        "ipam",
        "internal",
        "enable_ipv4",
        "enable_ipv6",
        "attachable",
        "labels",
    ):
        raise TcrError("it cannot be honoured", "Remove it.")
    return _addresses(value) if key == "ipam" else {"internal": is_true(value)} if key == "internal" else {}


class Networks:
    def __init__(self, reading: Reading, project: str, declared: dict[str, Definition]) -> None:
        self._reading, self._project, self._declared = reading, project, declared
        self.made: dict[str, dict[str, Any]] = {}  # for tcr_stack, by name

    def _make(self, name: str, actual: str, definition: dict[Any, Any]) -> dict[str, Any]:
        network: dict[str, Any] = {"name": actual}
        for key, value in definition.items():
            with self._reading.about(key, f"network {name}"):
                added = {} if value is None or key.startswith("x-") else _options(key, value)
                edit_networks.read(network | added)
                network |= added
        if is_true(definition.get("enable_ipv6")):
            prefix = hashlib.sha256(actual.encode()).hexdigest()
            network.setdefault("subnet6", f"fd{prefix[:2]}:{prefix[2:6]}:{prefix[6:10]}::/64")
        return network

    def use(self, name: str) -> str:
        if name not in self._declared and name != "default":
            raise TcrError(f"{name} is not among the project's `networks`", "Declare it there.")
        actual, is_external = on_the_device(self._project, name, definition := self._declared.get(name, {}))
        if not is_external and actual not in self.made:
            self.made[actual] = self._make(name, actual, definition)
        return actual

    def of_service(self, service: str, joined: dict[str, Any]) -> list[dict[str, Any]]:
        """The way out comes first."""

        def attachment(name: str) -> tuple[list[Any], dict[str, Any]]:
            given = fields(joined.get(name) or {}, "aliases", "ipv4_address", "mac_address", "priority", "gw_priority")
            rank = [-_whole(given.pop(key, "0")) for key in ("gw_priority", "priority")]
            actual = self.use(name)
            aliases = [] if actual in ("host", "none") else [service, *texts(given.get("aliases", []))]
            return [*rank, name], {**given, "name": actual, "aliases": aliases}

        return [each for _rank, each in sorted(every(attachment, joined or ["default"]), key=lambda pair: pair[0])]
