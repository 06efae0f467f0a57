"""The parsers that spec.py names, by that name. Those of mounts and of the device's files have files of their own."""

from __future__ import annotations

import re
from typing import Any, Callable

from ..host import files, names, signals
from ..host.errors import TcrError
from ..network import forwards, model
from . import capabilities, limits, parse_files, parse_mounts, values

LOG_DEFAULTS = {"max_size": 512 << 10, "max_file": 2}
HOST_GATEWAY = "host-gateway"
_SMALLEST_LOG = 1 << 10
_SMALLEST_MEMORY = 6 << 20
_SMALLEST_DISK = 1 << 20
_RLIMITS = "as core cpu data fsize locks memlock msgqueue nice nofile nproc rss rtprio rttime sigpending stack"
_NAMESPACED_SYSCTL = (
    r"kernel\.(msgmax|msgmnb|msgmni|sem|shmall|shmmax|shmmni|shm_rmid_forced)|(fs\.mqueue|net)(\.[\w-]+)+"
)


def _user(value: str) -> str | None:
    if value and not re.fullmatch(r"[^:\s\0]*(:[^:\s\0]*)?", value):
        raise TcrError(f"{value!r} is not a user", "Write it as name, uid, name:group or uid:gid.")
    return value or None


def _domain(value: object) -> str:
    name = values.text(value, repr(value))
    if len(name) > 253 or not re.fullmatch(r"\w[\w-]{0,62}(\.\w[\w-]{0,62})*\.?", name, re.ASCII):
        raise TcrError(f"{value!r} is not a host name", "Use letters, digits, '-', '_' and dots.")
    return name.rstrip(".")


def _hostname(value: str) -> str:
    if len(value) > 64:
        raise TcrError("it is longer than Linux allows", "Use up to 64 characters.")
    return _domain(value)


def _address(value: object, version: int | None = None) -> str:
    from ..network import addresses  # ipaddress is slow to import, and most tasks name no address

    return addresses.address(value, version)


def _hosts(mapping: dict[Any, Any]) -> dict[str, str]:
    return dict(sorted((_domain(name), ip if ip == HOST_GATEWAY else _address(ip)) for name, ip in mapping.items()))


def _network(given: object) -> str:
    if isinstance(given, list) and len(given) != 1:  # Podman's module takes a list
        raise TcrError("a container joins one network", "Put the containers that talk on the same one.")
    value = values.text(given[0] if isinstance(given, list) else given, "the name")
    if value.startswith("container:"):
        raise TcrError("sharing another container's network is not supported", "Put both on one tcr_network.")
    return model.DEFAULT if value in ("bridge", "default") else names.checked("network", value)


def _mac(value: str) -> str:
    mac = value.strip().lower().replace("-", ":")
    if not re.fullmatch(r"[0-9a-f][02468ace](:[0-9a-f]{2}){5}", mac) or not mac.strip("0:"):
        raise TcrError(f"{value!r} is not a unicast MAC address", 'Write it in quotes, like "02:00:00:00:00:01".')
    return mac


def _ports(items: list[Any]) -> list[str]:
    return [str(each) for each in forwards.merged(forward for item in items for forward in forwards.parse(item))]


def _size_of_at_least(smallest: int) -> Callable[[object], int | None]:
    def parse(value: object) -> int | None:
        parsed = values.size(value)
        if 0 < parsed < smallest:
            raise TcrError(f"{value} is too small to run in", f"Give at least {smallest >> 20}m, with its unit.")
        return parsed or None

    return parse


def _swap(value: str) -> int | None:
    return -1 if str(value).strip() in ("-1", "unlimited") else values.size(value) or None


def _cpus(value: float) -> float | None:
    if value and not 0.01 <= value < 1e6:
        raise TcrError(f"{value} is no amount of CPU", "Give 0.01 or more.")
    return round(float(value), 5) or None


def _shares(value: int) -> int | None:
    if value and not 2 <= value <= 262144:
        raise TcrError(f"{value} is out of range", "Give 2 to 262144; an ordinary container has 1024.")
    return value or None


def _ulimits(items: list[str]) -> dict[str, list[int]]:
    parsed = {}
    for item in items:
        found = re.fullmatch(r"([a-z]+)[:=](-1|\d+)(?::(-1|\d+))?", item.strip().lower().replace("unlimited", "-1"))
        if not found or found[1] not in _RLIMITS.split():
            raise TcrError(f"{item!r} is not a ulimit", f"Write it as name:soft[:hard], with one of: {_RLIMITS}.")
        soft, hard = int(found[2]), int(found[3] or found[2])
        if hard != -1 and (soft == -1 or soft > hard):
            raise TcrError(f"in {item!r} the soft limit is above the hard one", "Write it as name:soft:hard.")
        most = int(files.read_text("/proc/sys/fs/nr_open") or 1 << 20) if found[1] == "nofile" else None
        if most and not 0 <= hard <= most:
            raise TcrError(f"{item!r} is more open files than the kernel allows", f"Give {most} at most.")
        parsed[found[1]] = [soft, hard]
    return dict(sorted(parsed.items()))


def _sysctls(mapping: dict[Any, Any]) -> dict[str, str]:
    parsed = values.texts(mapping)
    for key in parsed:
        if not re.fullmatch(_NAMESPACED_SYSCTL, key):
            raise TcrError(
                f"{key} is not a container's own setting", "Set it on the device, with ansible.posix.sysctl."
            )
    return {key: " ".join(value.split()) for key, value in parsed.items()}


def _health_test(test: object) -> list[str]:
    if not isinstance(test, list):
        return ["NONE"] if test == "NONE" else ["CMD-SHELL", values.text(test, "test")]
    command = values.argv(test)
    if command != ["NONE"] and (len(command) < 2 or command[0] not in ("CMD", "CMD-SHELL")):
        raise TcrError("test is not a command", 'Give a string, or a list that begins with "CMD" or "CMD-SHELL".')
    return command


def _healthcheck(given: dict[str, Any]) -> dict[str, Any]:
    """What is left out, or 0, comes from the image."""
    parsers: dict[str, Callable[[Any], Any]] = {"test": _health_test, "retries": values.count}
    parsed = {key: parsers.get(key, values.duration)(value) for key, value in given.items() if value is not None}
    return {key: value for key, value in sorted(parsed.items()) if value}


def _log_options(given: dict[Any, Any]) -> dict[str, int]:
    parsed = {}
    for key, value in given.items():
        name = str(key).replace("-", "_")
        if name not in LOG_DEFAULTS:
            raise TcrError(f"{key} is not supported", "The log options are max-size and max-file.")
        parsed[name] = values.size(value)
        if not (parsed[name] >= _SMALLEST_LOG if name == "max_size" else 1 <= parsed[name] <= 100):
            raise TcrError(f"{key} is out of range", "Give a max-size of at least 1k, and a max-file of 1 to 100.")
    return {name: value for name, value in sorted(parsed.items()) if value != LOG_DEFAULTS[name]}


def _scripts(mapping: dict[Any, Any]) -> dict[str, str]:
    return {names.checked("script", name): text for name, text in values.texts(mapping).items()}


PARSERS: dict[str, Callable[[Any], Any]] = {
    "addresses": lambda items: list(dict.fromkeys(map(_address, items))),
    "argv": values.argv,
    "capabilities": capabilities.parse,
    "certificates": parse_files.certificates,
    "container_names": lambda items: sorted({names.checked("container", item) for item in items}),
    "count": values.count,
    "cpu_list": lambda value: ",".join(map(str, limits.cpu_numbers(value))) or None,
    "cpus": _cpus,
    "device_rules": parse_mounts.device_rules,
    "devices": parse_mounts.devices,
    "disk_limit": _size_of_at_least(_SMALLEST_DISK),
    "domains": lambda items: list(dict.fromkeys(item if item == "." else _domain(item).lower() for item in items)),
    "handoff": lambda value: value if value == "auto" else values.path(value),
    "healthcheck": _healthcheck,
    "host_names": lambda items: sorted({_domain(item).lower() for item in items}),
    "hostname": _hostname,
    "hosts": _hosts,
    "ipv4": lambda value: _address(value, 4),
    "limit": values.limit,
    "log_driver": lambda value: "file" if value in ("json-file", "local") else value,
    "log_options": _log_options,
    "mac": _mac,
    "memory": _size_of_at_least(_SMALLEST_MEMORY),
    "mounts": parse_mounts.mounts,
    "network": _network,
    "path": values.path,
    "ports": _ports,
    "scripts": _scripts,
    "security_opts": parse_files.security_opts,
    "shares": _shares,
    "signal": signals.number,
    "size": lambda value: values.size(value) or None,
    "swap": _swap,
    "sysctls": _sysctls,
    "texts": values.texts,
    "tmpfs": parse_mounts.tmpfs,
    "ulimits": _ulimits,
    "user": _user,
    "vm": lambda given: {"accel": "tcg"} if given.get("accel") == "tcg" else {},  # the kit is an image of the request
    "volumes": parse_mounts.volumes,
    "words": values.words,
}
