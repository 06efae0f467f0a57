"""A request on its way to becoming a plan: the state that it wants, and what it asks for beyond the records."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Callable, NamedTuple

from ..container.model import Container
from ..container.options.request import Request
from ..container.running.proof import Proof
from ..container.storage.file_store import FileStore
from ..host.errors import ASSUMED, TcrError
from ..setup.install import Runtime
from .observe import Live
from .state import State

if TYPE_CHECKING:
    from .messages import FromController, NeededImage, Needs, Seed


@dataclass(frozen=True)
class Context:
    check_mode: bool = False
    runtime: Runtime | None = None
    from_controller: FromController = field(default_factory=dict)  # type: ignore[assignment]
    from_ansible: bool = False
    unattended: bool = False  # boot or recovery: go on past failures
    going_back: bool = False  # in a task, which waits for dependencies since it must see the end


class NeedsController(Exception):
    """Only the controller can go on from here. Nothing has been changed."""

    def __init__(self, what: Needs) -> None:
        super().__init__(what)
        self.what = what


class Step(NamedTuple):
    text: str  # empty for what only serves the other steps, and alone would be no change
    run: Callable[[], object]
    container: str | None = None  # boot skips a container's later steps once one has failed
    is_optional: bool = False  # its failure is only a warning


def described_only() -> None:
    """For a step whose work is done together with that of others."""


class Draft:
    """Containers are named by name, images by SHA-256."""

    def __init__(self, old: State, live: Live, context: Context) -> None:
        self.old, self.new = old, old.copy()
        self.live, self.context = live, context
        self.requests: dict[str, Request] = {}
        self.start: set[str] = set()  # must run, even if it has finished
        self.restart: set[str] = set()
        self.jobs: set[str] = set()  # among those to start: they must end
        self.beside: set[str] = set()  # likewise: they start while the ones that they replace still serve
        self.forwarded: set[str] = set()  # named by tcr_port
        self.on_probation: set[str] = set()  # must prove itself before the change is committed
        self.while_stopped: list[Step] = []
        self.once_started: list[Step] = []
        self.incoming: dict[str, str] = {}  # verified files for the store
        self.mount: set[str] = set()
        self.seeds: dict[str, Seed] = {}  # volumes to make
        self.remove_volumes: list[str] = []
        self.remove_paths: list[str] = []
        self.remove_logs: list[str] = []  # previous ones, by name
        self.missing_images: list[NeededImage] = []
        self.file_store = FileStore(context.from_controller.get("contents"))
        self.missing_contents: list[str] = []
        self.file_changes = ""  # for the diff
        self.assumptions: list[str] = []
        self.warnings: list[str] = []
        self.install_runtime = False
        self.commit_first = False  # no way back is wanted
        self.only_takes_away = False  # then neither a lack of space nor a repair that fails may stand in its way
        self.starters: dict[str, Callable[[Container], None]] = {}  # for one that runs in the foreground
        self.unattended = context.unattended
        # What the steps find out as they run.
        self.proofs: dict[str, Proof] = {}  # of all that a task has started
        self.failed: dict[str, TcrError] = {}  # when going on past failures
        self.other_failures: list[str] = []
        self.undone: set[str] = set()  # the texts of optional steps that have failed
        self.awaited: set[str] = set()  # ids of the dependencies that kept a container from starting

    def request(self, name: str) -> Request:
        return self.requests.get(name) or Request(name, "started")

    @property
    def failures(self) -> list[str]:
        return [*self.other_failures, *map(str, self.failed.values())]

    def assume(self, error: TcrError) -> None:
        """Fail; or in check mode, where an earlier task may have been about to supply the thing, go on."""
        if not self.context.check_mode:
            raise error
        self.assumptions.append(f"{error.problem}. {ASSUMED}")
