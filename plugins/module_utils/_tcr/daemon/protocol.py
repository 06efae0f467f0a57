"""What tcrd and the engine agree on: one JSON request and reply for each connection, and files in the bundle.

The engine writes a container's SETTINGS (how to supervise it), and tcrd its STATUS. Both are in RAM, so either side
can die and find its place again. messages.py has the keys of each.
"""

from __future__ import annotations

from ..host import crun, files, paths

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .messages import Pending, Settings, Status, Waiting, Watched

VERSION = 1
LARGEST_MESSAGE = 1 << 16
DNS_PORT = 28053  # nft sends the gateway's port 53 here, so that a DNS server of the device's own can keep 53

# These files outlive an upgrade, so they keep their names.
SETTINGS = "job.json"
STATUS = "status.json"
CONFIG = "config.json"
HEALTH_PROCESS = "health.json"
NETWORK = "network.json"
RESOLVER = "resolver.json"
STREAMS = ("stdout", "stderr")
STDIN = "stdin"
CLIENT_CONSOLE = "client.sock"
TERMINAL = "terminal.json"
# These last: they are in the container's folder on disk.
EXIT = "exit.json"
SOURCES = "sources.json"

ZOMBIES = "health checks that time out leave zombies, since PID 1 does not reap them. Set `init: true`."

HEARTBEAT = "pulse"  # a pipe, for a virtual machine
BEAT, OUT_OF_MEMORY = b".", b"M"
LONGEST_BOOT, LONGEST_SILENCE, FLUSH_TIME = 180.0, 20.0, 20.0

STARTING, RUNNING, STOPPING, WAITING, STOPPED = "starting", "running", "stopping", "waiting", "stopped"


def read_settings(container_id: str) -> Settings | None:
    return files.read_json(f"{paths.bundle(container_id)}/{SETTINGS}")


def settings_of(container_id: str) -> Settings:
    """Of a container that has been prepared."""
    return files.read_json(f"{paths.bundle(container_id)}/{SETTINGS}")


def read_sources(folder: str) -> dict[str, dict[str, str]]:
    """What each path that the container mounts was at its last start. Damage reads as nothing known."""
    try:
        found = files.read_json(f"{folder}/{SOURCES}")
        return {path: {key: str(known[key]) for key in ("kind", "mount_point")} for path, known in found.items()}
    except (AttributeError, KeyError, OSError, TypeError):
        return {}


def read_pending() -> Pending | None:
    return files.read_json(paths.PENDING)


def read_waiting() -> Waiting:
    nothing: Waiting = {"reasons": {}, "awaited": []}
    return files.read_json(paths.WAITING) or nothing


def read_watched() -> dict[str, Watched]:
    return files.read_json(paths.WATCHED) or {}


def ending(status: Status) -> str:
    if error := status.get("error"):
        return f"did not start: {crun.plain(error)}"
    if status["exit_code"] is None:
        return "is not running"
    if status.get("oom_killed"):
        return f"was killed for running out of memory (exit code {status['exit_code']})"
    return f"exited with code {status['exit_code']}"


def mark(status: Status) -> list[int]:
    """It changes whenever a container may have gone wrong."""
    return [status.get("falls", 0), status.get("spells", 0), status.get("ends", 0), int(status["phase"] == STOPPED)]


def read_status(container_id: str) -> Status:
    unstarted: Status = {"phase": STOPPED, "process": None, "exit_code": None, "restarts": 0, "health": None}
    return files.read_json(f"{paths.bundle(container_id)}/{STATUS}") or unstarted
