"""What the figures share: the lab, the contenders' devices, and a record of what could not be done."""

from __future__ import annotations

import contextlib
import statistics
import subprocess
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from tests.lab import Lab, LabError

from . import workload
from .contenders import Contender, Docker, Podman, Tcr
from .sizes import Sizes

FAILURES = (LabError, subprocess.SubprocessError, OSError, AssertionError)


class Bench:
    def __init__(self, lab: Lab, sizes: Sizes, with_peers: bool):
        self.lab, self.sizes = lab, sizes
        self.image = workload.make_image(lab)
        self.contenders: list[Contender] = []
        self.versions: dict[str, str] = {}
        self.problems: list[str] = []
        self.has_peers = with_peers

    @property
    def ours(self) -> Tcr:
        return self.contenders[0]

    def populate(self, count: int) -> None:
        """Bring every contender up to `count` web servers. It is not timed, so they do it at once."""
        if not self.contenders:
            kinds = (Tcr, Podman, Docker) if self.has_peers else (Tcr,)
            self.contenders = [kind(self.lab.add_device(kind.name)) for kind in kinds]
            self.each(lambda contender: contender.install(self.image))
            self.versions = self.each(lambda contender: contender.version())
        with ThreadPoolExecutor() as pool:
            jobs = {contender: pool.submit(contender.populate, count) for contender in self.contenders}
        self.each(lambda contender: jobs[contender].result())

    def each(self, measure: Callable[[Contender], object]) -> dict:
        """By name. A peer that fails is noted and leaves the run, as the state of its device is then unknown."""
        found = {}
        for contender in list(self.contenders):
            try:
                found[contender.name] = measure(contender)
            except FAILURES as error:
                if contender is self.ours:
                    raise
                self.problems.append(f"{contender.name} could not run, and is left out from there on: {error}")
                self.contenders.remove(contender)
                contender.device.remove()
        return found

    def medians(self, measure: Callable[[Contender], float], rounds: int) -> dict[str, float]:
        """In turns, so that other load on the machine falls on all."""
        samples = [self.each(measure) for _ in range(rounds)]
        return {name: statistics.median(sample[name] for sample in samples) for name in samples[-1]}

    @contextlib.contextmanager
    def spare_devices(self, count: int):
        """New ones, for a figure that has no peer."""
        with contextlib.ExitStack() as cleanup:
            devices = []
            for number in range(1, count + 1):
                devices.append(self.lab.add_device(f"dev{number}"))
                cleanup.callback(devices[-1].remove)
            yield devices
