"""What passes between the engine and tcrd, as JSON. Import it under TYPE_CHECKING: `typing` costs tcrd a megabyte.

Containers run on through an upgrade, so a key is never renamed, and a new one may be missing.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal, TypedDict, Union

if TYPE_CHECKING:
    from ..host.processes import Identity

# Over tcrd's socket: one request and one reply for each connection. The client adds the protocol's `version`.


class Notice(TypedDict):
    """Read the zones again; exec the installed runtime; exit."""

    do: Literal["load-zones", "upgrade", "quit"]


class Watch(TypedDict):
    """Act on Waiting and Watched now, and on Pending if this process ends and leaves one."""

    do: Literal["watch-engine"]
    process: Identity


class Reload(TypedDict):
    """Read a container's Settings again, or forget it if they are gone."""

    do: Literal["load-job"]
    id: str


class Start(TypedDict):
    do: Literal["start"]
    id: str
    client: Identity  # it reads the output itself for as long as it lives
    interactive: bool
    keep_trying: bool  # a failed start counts as an exit


class Stop(TypedDict):
    do: Literal["stop"]
    id: str
    grace: float


class Pause(TypedDict):
    """Freeze a container, and hold its checks and restarts, for as long as that process lives. None resumes it."""

    do: Literal["pause"]
    id: str
    process: Identity


Request = Union[Notice, Watch, Reload, Start, Stop, Pause]


class Reply(TypedDict, total=False):
    error: str


# Files that the engine writes


class Log(TypedDict):
    path: str
    max_size: int
    max_file: int


class HealthCheck(TypedDict):
    interval: float
    timeout: float
    retries: int
    start_period: float
    start_interval: float


class Tunables(TypedDict):
    """Beside these, every limit that changes in place, under its option's name."""

    restart_policy: str
    restart_retries: int | None
    stop_timeout: int
    unsettled: bool  # a change of limits was cut short


class Owner(TypedDict):
    id: str
    name: str


class Settings(Tunables):
    """How to run and supervise one container. In its bundle."""

    name: str
    stack: str | None
    image: str
    folder: str
    log: Log | None
    health: HealthCheck | None
    on_unhealthy: str
    stop_signal: int
    guest_kill_signal: int | None  # set for a virtual machine
    tty: bool
    keeps_stdin_open: bool
    owners: dict[str, Owner]  # by the kind of namespace that it joins
    devices: list[dict[str, str]]
    auto_remove: bool
    is_awaited: bool  # a job, whose task records how it ends
    # For the engine alone: what the bundle was made from.
    wiring: list[Any] | None
    mounts: list[dict[str, Any]]
    image_root: str
    home_is_set: bool


class Resolver(TypedDict):
    """How a container's resolv.conf is made. None stands for what the device's file has. In its bundle."""

    servers: list[str] | None
    search: list[str] | None
    options: list[str] | None
    path: str
    written: str


class Zone(TypedDict, total=False):
    """The DNS of one network. `listen`, `port` and `subnets` are required."""

    listen: list[str]
    port: int
    subnets: list[str]
    internal: bool
    upstreams: list[str]
    client_upstreams: dict[str, list[str]]  # by a container's address
    client_zones: dict[str, list[str]]  # likewise, for one on several networks: their gateways, in its order
    client_links: dict[str, Zone]  # likewise: the names that it alone knows
    names: dict[str, list[str]]
    moving: list[str]  # addresses that the next update changes, so that no answer with one is cached for long


class Pending(TypedDict):
    """A change is under way. If its process dies, tcrd runs `tcr recover`."""

    process: Identity
    interrupted: list[str]  # the containers to start again, by name
    unused_volumes: list[str]  # made by the change, and no container has run with them
    folders: list[str]  # made for binds
    outgoing: dict[str, list[Identity]]  # by the id of one whose names have moved: its dependants at that time


class Waiting(TypedDict):
    """Boot or a rollback is not finished. tcrd runs `tcr recover` until it is."""

    reasons: dict[str, str]  # by container id; one that has been started, stopped or removed since may be among them
    awaited: list[str]  # the ids of the dependencies that they wait for


class Watched(TypedDict):
    """A stack within its rollback window. tcrd runs `tcr review` when it is due, or a container's mark changes."""

    number: int  # of its release
    since: float  # when what is left of the window was recorded
    due: float
    began: float  # with the commit, or the boot
    has_booted: bool
    looked: float
    marks: dict[str, list[int]]  # by container id
    excused: dict[str, float]  # until when, likewise


# Files that tcrd writes


class Ending(TypedDict, total=False):
    """How a container last ended. In its folder on disk."""

    exit_code: int | None
    oom_killed: bool
    restarts: int
    started_at: int  # by the wall clock
    finished_at: int
    troubled: float  # when it last ended or became unhealthy
    finished: bool  # by itself, and its restart policy left it at that
    was_checked: bool  # it had a health check
    was_unwell: bool  # crashing or unhealthy, when it was told to stop


class Status(Ending, total=False):
    """In a container's bundle. `phase`, `process`, `exit_code`, `restarts` and `health` are always there."""

    phase: str
    process: Identity
    launcher: Identity
    client: Identity
    keep_trying: bool
    started: float  # times are monotonic
    touched: float  # when it was last started or resumed on request
    uptime: float  # of the last run
    error: str | None  # why it did not start
    then: Literal["stop", "restart", None]  # what tcrd is ending it for
    grace: float
    pause: float  # before the last restart
    due: float  # of the next
    health: str | None
    health_output: str
    ends: int  # runs that have ended unasked, with 0
    falls: int  # with another code; and starts that crun has failed
    spells: int  # of being unhealthy, which may be over before anyone looks
    complaint: str  # what its check said in the last one
    zombies: bool
    paused_by: Identity
    joined: dict[str, Identity]  # the processes whose namespaces its run is in
    awaits_owners: bool
    follows: bool  # its next start is for their sake, and no restart of its own


class Event(TypedDict, total=False):
    """A line of the journal, which the engine writes too. A later one with the same `boot` and `first` replaces it."""

    type: str
    message: str
    container: str
    id: str
    stack: str | None
    image: str | None
    exit_code: int | None
    count: int
    first_time: int  # by the wall clock
    time: int
    boot: str
    first: float  # monotonic
    last: float


class DaemonStatus(TypedDict):
    process: Identity
    runtime: str
