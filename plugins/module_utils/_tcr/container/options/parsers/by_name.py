"""The parsers that spec.py names, by that name."""

from __future__ import annotations

from typing import Any, Callable

from ....host import names
from ....image import platform
from . import capabilities as parse_capabilities
from . import certificates as parse_certificates
from . import devices as parse_devices
from . import env as parse_env
from . import files as parse_files
from . import health as parse_health
from . import limits as parse_limits
from . import logs as parse_logs
from . import mounts as parse_mounts
from . import network as parse_network
from . import process as parse_process
from . import security_opts as parse_security_opts
from . import sharing, values

PARSERS: dict[str, Callable[[Any], Any]] = {
    "addresses": lambda items: list(dict.fromkeys(map(parse_network.address, items))),
    "argv": values.argv,
    "capabilities": parse_capabilities.parse,
    "certificates": parse_certificates.certificates,
    "container_names": lambda items: sorted({names.checked("container", item) for item in items}),
    "count": values.count,
    "cpu_list": lambda value: ",".join(map(str, parse_limits.cpu_numbers(value))) or None,
    "cpu_period": parse_limits.cpu_period,
    "cpu_quota": parse_limits.cpu_quota,
    "cpus": parse_limits.cpus,
    "device_rules": parse_devices.device_rules,
    "devices": parse_devices.devices,
    "disk_limit": parse_limits.disk_limit,
    "dns_opts": parse_network.dns_opts,
    "domains": lambda items: list(
        dict.fromkeys(item if item == "." else parse_network.domain(item).lower() for item in items)
    ),
    "env": parse_env.env,
    "files": parse_files.files,
    "handoff": parse_process.handoff_init,
    "healthcheck": parse_health.healthcheck,
    "host_names": parse_network.host_names,
    "host_or_private": sharing.host_or_private,
    "hostname": parse_network.hostname,
    "hosts": parse_network.hosts,
    "ipc_mode": sharing.ipc_mode,
    "ipv4": lambda value: parse_network.address(value, 4),
    "lenders": sharing.lenders,
    "limit": values.limit,
    "links": parse_network.links,
    "log_driver": lambda value: "file" if value in ("json-file", "local") else value,
    "log_options": parse_logs.log_options,
    "mac": parse_network.mac,
    "memory": parse_limits.memory,
    "mounts": parse_mounts.mounts,
    "network": parse_network.network,
    "networks": parse_network.networks,
    "oom_score": parse_limits.oom_score,
    "path": values.path,
    "pid_mode": sharing.pid_mode,
    "platform": platform.normalised,
    "ports": parse_network.ports,
    "scripts": parse_process.scripts,
    "secret_options": parse_files.secret_options,
    "secrets": parse_files.secrets,
    "security_opts": parse_security_opts.security_opts,
    "cpu_shares": parse_limits.cpu_shares,
    "signal": parse_process.stop_signal,
    "size": lambda value: values.size(value) or None,
    "swap": parse_limits.swap,
    "sysctls": parse_limits.sysctls,
    "texts": values.texts,
    "tmpfs": parse_mounts.tmpfs,
    "ulimits": parse_limits.ulimits,
    "user": parse_process.user,
    "vm": lambda given: {"accel": "tcg"} if given.get("accel") == "tcg" else {},  # the kit is an image of the request
    "volumes": parse_mounts.volumes,
    "words": values.words,
}
