"""The options for a container's network, addresses, names and ports."""

from __future__ import annotations

import re
from typing import Any, Callable

from ....host import names
from ....host.errors import TcrError
from ....network import forwards, model
from ..docker_options import ADVICE
from ..spec import JOINED
from . import sharing, values

HOST_GATEWAY = "host-gateway"


def domain(value: object) -> str:
    name = values.text(value, repr(value))
    if len(name) > 253 or not re.fullmatch(r"\w[\w-]{0,62}(\.\w[\w-]{0,62})*\.?", name, re.ASCII):
        raise TcrError(f"{value!r} is not a host name", "Use letters, digits, '-', '_' and dots.")
    return name.rstrip(".")


def hostname(value: str) -> str:
    if len(value) > 64:
        raise TcrError("it is longer than Linux allows", "Use up to 64 characters.")
    return domain(value)


def address(value: object, version: int | None = None) -> str:
    from ....network import addresses  # ipaddress is slow to import, and most tasks name no address

    return addresses.address(value, version)


def hosts(mapping: dict[Any, Any]) -> dict[str, str]:
    return dict(sorted((domain(name), ip if ip == HOST_GATEWAY else address(ip)) for name, ip in mapping.items()))


def host_names(items: list[Any]) -> list[str]:
    return sorted({domain(item).lower() for item in items})


def network(given: object) -> str:
    value = values.text(given, "the name")
    if value.startswith(JOINED):
        return sharing.joined(value)
    return model.DEFAULT if value in ("bridge", "default") else names.checked("network", value)


def mac(value: str) -> str:
    mac = value.strip().lower().replace("-", ":")
    if not re.fullmatch(r"[0-9a-f][02468ace](:[0-9a-f]{2}){5}", mac) or not mac.strip("0:"):
        raise TcrError(f"{value!r} is not a unicast MAC address", 'Write it in quotes, like "02:00:00:00:00:01".')
    return mac


def _attachment(given: dict[str, Any]) -> dict[str, Any]:
    parsers: dict[str, Callable[[Any], Any]] = {
        "ipv4_address": lambda value: address(value, 4),
        "mac_address": mac,
        "aliases": host_names,
    }
    return {
        "name": network(given["name"]),
        **{key: parse(given[key]) for key, parse in parsers.items() if given.get(key)},
    }


def networks(items: list[dict[str, Any]]) -> list[dict[str, Any]]:
    joined = list(map(_attachment, items))
    listed = [each["name"] for each in joined]
    for name in listed:
        if name in (model.HOST, model.NONE) or name.startswith(JOINED):
            raise TcrError(f"{name} cannot be one of several networks", "Give it alone, or take it out.")
        if listed.count(name) > 1:
            raise TcrError(f"{name} is listed twice", "Keep one of the two.")
    return joined


def links(items: list[str]) -> dict[str, str]:
    found: dict[str, str] = {}
    for item in items:
        name, _colon, alias = item.removeprefix("/").partition(":")
        if found.setdefault(domain(alias or name).lower(), names.checked("container", name)) != name:
            raise TcrError(f"two containers have the alias {alias or name}", "Give each its own.")
    return dict(sorted(found.items()))


def dns_opts(items: list[str]) -> list[str]:
    for item in items:
        if not re.fullmatch(r"[a-z][a-z0-9-]*(:[0-9]+)?", item):
            raise TcrError(f"{item!r} is not an option of resolv.conf", "Write it like timeout:2 or rotate.")
    return list(dict.fromkeys(items))


def ports(items: list[Any]) -> list[str]:
    if "all" in items:
        raise TcrError("all is not supported", ADVICE["publish_all_ports"])
    return [str(each) for each in forwards.merged(forward for item in items for forward in forwards.parse(item))]
