"""Objects as results, listings and diffs show them. No value of `env` or `secrets` is among them."""

from __future__ import annotations

import hashlib
import json
import os
from typing import TYPE_CHECKING, Any

from ..container.model import CREATED, RUNNING, Container
from ..container.options.spec import DEFAULTS, OPTIONS
from ..container.storage import volumes
from ..daemon import client, log_reader, protocol
from ..engine import observe, releases
from ..engine.releases import Stack
from ..engine.state import State
from ..host import cgroups, crun, entry, files
from ..image import platform, staging, store
from ..network.forwards import Forward
from ..network.model import Network
from ..setup import init_files

if TYPE_CHECKING:
    from ..daemon.messages import Event

View = dict[str, Any]
_HIDDEN = "(hidden)"


def network(record: Network) -> View:
    keys = ("name", "subnet", "gateway", "bridge", "subnet6", "gateway6", "mtu", "internal", "dns_servers", "stack")
    return {key: getattr(record, key) for key in keys}


def port(container_name: str, forward: Forward, sources: list[str]) -> View:
    def ports(first: int) -> int | str:
        return first if forward.width == 1 else forward.span(first)

    return {
        "container": container_name,
        "host_ip": forward.host_ip,
        "host_port": ports(forward.host_port),
        "container_port": ports(forward.container_port),
        "protocol": forward.protocol,
        "sources": sources,
    }


def status(record: Container, seen: observe.Seen) -> str:
    if seen.pid or seen.is_up:
        return "running" if seen.pid else "restarting"
    return "created" if record.desired == CREATED else "stopped"


def _why_it_cannot_restart(seen: observe.Seen) -> str | None:
    return crun.plain(seen.status.get("error") or "") or None if seen.is_up and not seen.pid else None


def _date(seconds: int | None) -> str | None:
    return log_reader.date(seconds) if seconds else None


def event(noted: Event) -> View:
    keys = ("type", "stack", "container", "id", "image", "message", "exit_code", "count")
    return {
        "time": _date(noted.get("time")),
        "first_time": _date(noted.get("first_time")),
        **{key: noted.get(key) for key in keys},
    }


def container(record: Container, state: State, live: observe.Live) -> View:
    seen = live.container(record.id)
    ended = seen.status if seen.settings and "started" in seen.status else observe.last_exit(record)
    endpoints, stored = state.endpoints(record), state.images.get(record.image)
    return {
        "id": record.id,
        "name": record.name,
        "status": status(record, seen),
        "pid": seen.pid,
        "ip": record.ip,
        "ip6": endpoints[0].ip6 if endpoints else None,
        "network": record.spec.network,
        "networks": [{"name": each.network.name, "ip": each.ip, "ip6": each.ip6} for each in endpoints],
        "ports": [str(forward) for forward, _sources in record.all_forwards()],
        "image": record.image_name,
        "image_id": (stored.id or None) if stored else None,
        "exit_code": ended.get("exit_code", 0 if record.completed else None),
        "oom_killed": bool(ended.get("oom_killed")),
        "started_at": _date(ended.get("started_at")),
        "finished_at": _date(ended.get("finished_at")),
        "restarts": ended.get("restarts", 0),
        "crashing": seen.may_crash_again,
        "health": seen.status["health"] if seen.status["phase"] == protocol.RUNNING or seen.pid else None,
        "labels": record.spec.labels,
        "stack": record.stack,
        "completed": record.completed,
        "paused": bool(seen.status.get("paused_by")),
        "halted": record.halted,
        "waiting": live.why_waiting(record) or _why_it_cannot_restart(seen),
    }


def predicted_status(record: Container, live: observe.Live, starts: bool) -> str:
    if starts and record.desired == RUNNING:
        return "running" if not live.container(record.id).is_up else status(record, live.container(record.id))
    return status(record, live.container(record.id)) if record.desired == RUNNING else record.desired


def _shown(name: str, value: Any, before: Any) -> Any:
    if OPTIONS[name].shown == "keys":
        is_changed = {key: before is not None and before.get(key, text) != text for key, text in value.items()}
        return {key: "(hidden, changed)" if changed else _HIDDEN for key, changed in is_changed.items()}
    if OPTIONS[name].shown == "digest":
        summary = "sha256:" + hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:12]
        return {"names": sorted(value), "content": summary} if isinstance(value, dict) else summary
    return value


def spec(record: Container, before: Container | None = None) -> View:
    """The options that differ from their defaults; beside `before`, a changed secret is marked as changed."""
    return {
        name: _shown(name, value, getattr(before.spec, name) if before else None)
        for name in OPTIONS
        if (value := getattr(record.spec, name)) != getattr(DEFAULTS, name)
    }


def stack(record: Stack, state: State) -> View:
    members = state.stack_members(record.name)
    return {
        "name": record.name,
        "version": record.current["version"],
        "versions": [each["version"] for each in (record.current, *state.earlier_releases(record))],
        "number": record.current["number"],
        "digest": releases.digest(record.current["members"], state.images),
        "containers": [each.name for each in members],
        "modified": releases.content(map(releases.member, members)) != releases.content(record.current["members"]),
        "history": record.history,
        "rollback_window": record.rollback_window,
        "restored": record.has_gone_back,
        "watched": record.watch is not None,
        "late_rollback": record.late_rollback,
    }


def may_exit(record: Stack, state: State) -> list[str]:
    members = record.current["members"]
    return [each["name"] for each in members if releases.may_exit(each, state.containers.get(each["name"]))]


def down(record: Stack, state: State, live: observe.Live) -> list[str]:
    """Those that its release wants running, and that are not."""

    def is_down(name: str) -> bool:
        found = state.containers.get(name)
        if not found or (seen := live.container(found.id)).pid:
            return not found
        if name in record.stopped and found.desired != RUNNING:
            return False
        ending = observe.last_exit(found) if observe.has_finished(found) else seen.status
        return not (name in may_exit(record, state) and ending.get("exit_code") == 0)

    return [each["name"] for each in record.current["members"] if each["state"] == "started" and is_down(each["name"])]


def volume(name: str, state: State) -> View:
    return {"name": name, "path": volumes.path(name), "containers": [each.name for each in state.volume_users(name)]}


def device(state: State) -> View:
    lines = (line.split() for line in files.read_text("/proc/meminfo").splitlines())
    memory = {words[0].rstrip(":"): int(words[1]) << 10 for words in lines}
    return {
        "platform": platform.device_platform(),
        "kernel": os.uname().release,
        "cgroups": cgroups.mode(),
        "init": init_files.init_system(),
        "runtime": entry.installed(),
        "tcrd": client.running_version() is not None,
        "memory_bytes": memory["MemTotal"],
        "available_memory_bytes": memory["MemAvailable"],
        "free_bytes": store.free_bytes(),
        "transfers": [
            {"sha256": os.path.basename(folder)[:64], "bytes": staging.used_bytes(folder)}
            for folder in staging.folders()
        ],
        "damaged_records": sorted(state.damaged | state.from_copy),
    }
