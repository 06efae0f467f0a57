"""What cannot go together in one spec."""

from __future__ import annotations

import base64
from collections.abc import Iterator

from ...network.model import HOST
from .spec import START_FIRST, Spec


def _not_in_a_vm(spec: Spec) -> list[str]:
    options = "devices device_cgroup_rules memory_swap memory_reservation tty interactive pid_mode ipc_mode uts"
    found = {name: getattr(spec, name) for name in (*options.split(), "cgroupns_mode")}
    found[f"network: {spec.network}"] = "network" in spec.namespace_modes()
    found["a mount with subpath"] = any("subpath" in mount for mount in spec.mounts)
    found["several networks"] = spec.networks
    found["security_profile: maximum"] = spec.security_profile == "maximum"
    found["a mount with propagation"] = any({"slave", "rslave"} & set(mount["flags"]) for mount in spec.all_mounts())
    found["a disk other than ext4 or squashfs"] = {mount.get("filesystem") for mount in spec.mounts} - {
        None,
        "ext4",
        "squashfs",
    }
    return [what for what, present in found.items() if present]


def _cannot_run_twice(spec: Spec) -> list[str]:
    found = {
        f"network: {spec.network}": "network" in spec.namespace_modes(),
        **{f"the {kind} namespace of {name}": kind != "network" for kind, name in spec.joined().items()},
        "a static ip": any(each.ip for each in spec.attachments()),
        "a static mac_address": any(each.mac_address for each in spec.attachments()),
        "devices": spec.devices,
        "a writable disk in mounts": any(each["type"] == "disk" and "ro" not in each["flags"] for each in spec.mounts),
    }
    return [what for what, present in found.items() if present]


def _of_namespaces(spec: Spec) -> Iterator[tuple[str, str]]:
    modes, owner = spec.namespace_modes(), spec.joined().get("network")
    needless = [] if spec.attachments() else ["ports", "ip", "mac_address", "aliases", "links"]
    for option in (*needless, *(["dns_servers", "dns_search_domains", "dns_opts"] if owner else [])):
        if getattr(spec, option):
            yield (
                f"{option} cannot be used with network: {spec.network}",
                f"Give it to {owner}." if owner else f"Remove {option}, or use a bridge network.",
            )
    for key in spec.sysctls:
        kind = "network" if key.startswith("net.") else "ipc"
        if modes.get(kind) == HOST:
            yield (
                f"sysctls: {key} would change the device itself with {kind}: host",
                "Set it with ansible.posix.sysctl.",
            )
        elif kind in modes:
            yield f"sysctls: {key} would change {spec.joined()[kind]} too", "Give it to that container."
    if spec.uts and (spec.hostname or spec.domainname):
        yield "with uts: host, hostname and domainname are the device's", "Remove them, or `uts`."


def _of_secrets(spec: Spec) -> Iterator[tuple[str, str]]:
    for name, options in spec.secret_options.items():
        if name not in spec.secrets:
            yield "secret_options names one that is not in `secrets`", "Correct its name."
        elif options.get("base64"):
            try:
                base64.b64decode("".join(spec.secrets[name].split()), validate=True)
            except ValueError:
                yield f"the secret {name} is not in base64", "Add `| b64encode`, or take `base64` away."


def conflicts(spec: Spec) -> Iterator[tuple[str, str]]:
    if spec.isolation == "vm" and (impossible := _not_in_a_vm(spec)):
        yield f"isolation: vm cannot give {', '.join(impossible)}", "Remove that, or use isolation: container."
    if spec.update_order == START_FIRST and (exclusive := _cannot_run_twice(spec)):
        yield (
            f"update_order: start-first runs two containers at once, which cannot share {', '.join(exclusive)}",
            "Remove that, or use stop-first.",
        )
    yield from _of_namespaces(spec)
    yield from _of_secrets(spec)
    if spec.cpus and (spec.cpu_period or spec.cpu_quota):
        yield "cpus is short for cpu_period and cpu_quota", "Give it or them."
    if spec.memory and spec.memory < (spec.memory_reservation or 0):
        yield "memory_reservation is more than memory", "Lower the one, or raise the other."
    if spec.memory_swap and not (spec.memory and (spec.memory_swap == -1 or spec.memory_swap >= spec.memory)):
        yield "memory_swap is memory and swap together", "Set `memory` too, to no more than `memory_swap`."
    if spec.restart_retries and spec.restart_policy != "on-failure":
        yield "restart_retries counts only with restart_policy: on-failure", "Remove it, or change the policy."
    if spec.auto_remove and spec.restart_policy != "no":
        yield "auto_remove and restart_policy contradict each other", "Remove one of them."
    if spec.handoff_init and (spec.init or spec.entrypoint or spec.pid_mode):
        yield "handoff_init chooses PID 1, and so does init, entrypoint or pid_mode", "Remove one of them."
    if spec.log_driver == "none" and spec.log_options:
        yield "log_options has nothing to act on with log_driver: none", "Remove one of them."
    targets = [*(mount["target"] for mount in spec.all_mounts()), *spec.supplied_targets()]
    for target in sorted({target for target in targets if targets.count(target) > 1}):
        yield f"two mounts, files or secrets have the target {target}", "Remove one of them."
