"""The faults of test_faults.py, at each point of a stack's update, a rollback, and the work on snapshots and volumes.

`make test` tries every few points, and the `long` variants all of them.
"""

import hashlib
import itertools
import json
import random

import pytest

from tests.integration.fetching import contents
from tests.integration.gateway import IMAGE, packed_archive
from tests.integration.victim import Victim

IMAGES = {"one": IMAGE, "two": "web:2"}
PORTS = {"web": 8080, "api": 8081}
SNAPSHOT = {"container": "web", "name": "clean"}
LOOK = "cd /state && grep -r . . | sort; ls /bin/vi 2>&1 || true"


def member(name, page, **options):
    common = {"pull": "never", "volumes": ["data:/data"], "min_uptime": 0}
    return {"name": name, "image": IMAGES[page], "ports": [f"{PORTS[name]}:80"], **common, **options}


def single(page, **options):
    return "tcr_container", member("web", page, **options)


def stack(page, **options):
    members = [member("api", page, network="site"), member("web", page, network="site", depends_on=["api"], **options)]
    return "tcr_stack", {"name": "site", "state": "present", "networks": [{"name": "site"}], "containers": members}


class Scenario:
    """One task, over and over: `begin` gives it, `outcome` judges what a fault left, and `finish` goes on from that."""

    outcomes: frozenset  # each must occur, and no other; COMPLETE is that of a task that was left alone
    COMPLETE: str
    application = staticmethod(single)

    def __init__(self, victim):
        self.victim, self.gateway, self.page = victim, victim.gateway, "one"
        victim.succeed(*self.application(self.page))
        self.gateway.sh("echo -n data > /data/precious")
        self.mark()

    def containers(self):
        return self.victim.containers()

    def keeps_address(self, _name):
        return True

    def mark(self):
        self.old = self.containers()
        for name, container in self.old.items():
            self.gateway.sh(f"echo {container['id']} > /mark", name)

    def before_the_fault(self):
        pass

    def check_result(self, result):
        assert not result.get("failed"), result["msg"]

    def version(self, new_page=None):
        """Whether all members are "old", with their layers, or all "new": in the records and on the wire."""
        found = self.containers()
        assert found.keys() == self.old.keys()
        kept = {name for name, each in found.items() if each["id"] == self.old[name]["id"]}
        assert kept in (set(), set(found)), f"mixed: only {kept} is old"
        page = self.page if kept else new_page
        for name, container in found.items():
            assert container["status"] == "running"
            assert (container["ip"] == self.old[name]["ip"]) == (bool(kept) or self.keeps_address(name))
            assert self.gateway.page(PORTS[name]) == page
            assert self.gateway.out("cat /mark || true", name) == (container["id"] if kept else "")
        if "api" in found:
            assert self.gateway.out("wget -qO- api") == page
        return "old" if kept else "new"


class StackUpdate(Scenario):
    outcomes, COMPLETE = frozenset({"old", "new"}), "new"
    application = staticmethod(stack)

    def begin(self):
        self.new_page = "two" if self.page == "one" else "one"
        return self.application(self.new_page)

    def outcome(self):
        return self.version(self.new_page)

    def finish(self, outcome):
        if outcome == "old":
            self.victim.succeed(*self.application(self.new_page))
            assert self.outcome() == "new"
        assert not self.victim.succeed(*self.application(self.new_page))["changed"]
        self.page = self.new_page
        self.mark()


class Rollback(Scenario):
    outcomes, COMPLETE = frozenset({"old"}), "old"
    attempts = itertools.count()

    def begin(self):
        volume = f"fresh{next(self.attempts)}"
        self.note = f"/var/lib/tcr/volumes/{volume}/note"
        bad = {"command": ["sh", "-c", "echo -n written > /fresh/note; exit 3"], "min_uptime": 30}
        return self.application("two", volumes=["data:/data", f"{volume}:/fresh"], **bad)

    def _has_note(self):
        return self.gateway.path(self.note).exists() and self.gateway.path(self.note).read_text() == "written"

    def before_the_fault(self):
        self.had_note = self._has_note()

    def check_result(self, result):
        assert result["failed"] and "code 3" in result["msg"] and result["rolled_back"], result
        assert self.had_note

    def outcome(self):
        assert self._has_note() or not self.had_note, "what the bad release wrote to its new volume is gone"
        return self.version()

    def finish(self, _outcome):
        assert not self.victim.succeed(*self.application("one"))["changed"]


class StackRollback(Rollback):
    """The bad member starts last, so a good new one must go back with it."""

    application = staticmethod(stack)


def release(page):
    """A job, a start-first member on two networks, and a plain one; their pages are `files`."""
    files = [{"dest": "/www/index.html", "content": page}]
    api = member("api", page, network=["back", "site"], files=files, update_order="start-first", depends_on=["job"])
    web = member("web", page, network="site", files=files, secrets={"key": page}, depends_on=["api"])
    migration = {"name": "job", "image": IMAGES[page], "command": "true", "state": "completed", "network": "back"}
    networks = [{"name": "site"}, {"name": "back", "internal": True}]
    stack = {"name": "site", "state": "present", "version": page, "networks": networks, "rollback_window": 600}
    return "tcr_stack", {**stack, "containers": [migration, api, web]}


class ReleaseUpdate(StackUpdate):
    application = staticmethod(release)

    def containers(self):
        found = self.victim.containers()
        self.job = found.pop("job")
        return found

    def keeps_address(self, name):
        return name != "api"

    def outcome(self):
        outcome = self.version(self.new_page)
        page = self.page if outcome == "old" else self.new_page
        [stack] = self.victim.succeed("tcr_info", {})["stacks"]
        assert (stack["version"], stack["modified"], stack["late_rollback"]) == (page, False, None)
        assert (self.job["image"], self.job["completed"], self.job["pid"]) == (IMAGES[page], True, None)
        assert self.gateway.out("cat /run/secrets/key") == page
        assert len(self.gateway.veths()) == 3
        return outcome


class ReleaseRestore(ReleaseUpdate):
    def __init__(self, victim):
        victim.succeed(*release("two"))
        super().__init__(victim)

    def begin(self):
        super().begin()
        return "tcr_stack", {"name": "site", "state": "restored", "version": self.new_page}


class LateRollback(Scenario):
    """Wherever going back is cut, the device takes it up again by itself."""

    outcomes, COMPLETE = frozenset({"back"}), "back"

    @staticmethod
    def application(page):
        module, params = stack(page)
        return module, {**params, "version": page, "rollback_window": 600}

    def begin(self):
        web = self.victim.succeed(*self.application("two"))["containers"][1]
        return "review", {"pid": web["pid"], "ending": f"/var/lib/tcr/containers/{web['id']}-web/exit.json"}

    def outcome(self):
        self.gateway.wait(lambda: self.victim.succeed("tcr_info", {})["stacks"][0]["version"] == "one", 60)
        assert self.victim.succeed(*self.application("one"))["late_rollback"]["error"] is None
        assert self.version("one") == "new"
        return "back"

    def finish(self, _outcome):
        self.mark()


class Import(Scenario):
    outcomes, COMPLETE = frozenset({"old", "new"}), "new"
    attempts = itertools.count()

    def begin(self):
        self.held, self.text = self._held(), f"import {next(self.attempts)}"
        packed = packed_archive(precious="data", a=self.text, **{"below/b": self.text})
        archive = {"sha256": hashlib.sha256(packed).hexdigest(), "size": 1, "pieces": 1}
        self.gateway.put(f"/var/lib/tcr/incoming/{archive['sha256']}.incoming/uploads/0", packed)
        return "tcr_volume", {"name": "data", "state": "imported", "force": True, "_controller": {"archive": archive}}

    def _held(self):
        return self.gateway.out("cat /data/a /data/below/b 2>&1 || true")

    def outcome(self):
        assert self.version() == "old"
        return {self.held: "old", self.text * 2: "new"}[self._held()]

    def finish(self, _outcome):
        self.victim.succeed("tcr_prune", {"keep": 2, "volumes": False})
        assert [path for path in self.gateway.stored() if "scratch" in path or "incoming/" in path] == []


class Export(Scenario):
    """Both users of the volume go on as they were, and the controller has all of it or is told that it has not."""

    outcomes, COMPLETE = frozenset({"cut short", "whole"}), "whole"
    application = staticmethod(stack)
    HOME, BULK = "/var/lib/tcr/incoming", 2 << 20
    attempts = itertools.count()

    def __init__(self, victim):
        super().__init__(victim)
        self.held = {"precious": b"data", "bulk": random.Random(1).randbytes(self.BULK)}
        self.gateway.put("/var/lib/tcr/volumes/data/bulk", self.held["bulk"])

    def begin(self):
        self.dest, self.boots = f"/srv/export{next(self.attempts)}", self.victim.boots
        return "export", {"name": "data", "home": self.HOME, "dest": self.dest}

    def before_the_fault(self):
        self.gateway.wait(lambda: self.victim.is_halted or self.gateway.path(f"{self.dest}.json").exists())

    def outcome(self):
        told, has_rebooted = self.gateway.path(f"{self.dest}.json"), self.victim.boots != self.boots
        self.gateway.wait(lambda: has_rebooted or told.exists())
        self.gateway.wait(lambda: not any(each["paused"] for each in self.containers().values()))
        assert self.version() == "old"
        assert has_rebooted or all(each["pid"] == self.old[name]["pid"] for name, each in self.containers().items())
        if not told.exists() or (result := json.loads(told.read_text())).get("failed"):
            assert has_rebooted or "cut short" in result["msg"]
            return "cut short"
        assert contents(self.gateway.path(f"{self.dest}.tgz").read_bytes()) == self.held
        return "whole"

    def finish(self, _outcome):
        self.victim.succeed(*self.application(self.page))
        assert list(self.gateway.path(self.HOME).glob(".scratch*")) == []
        self.gateway.path(f"{self.dest}.tgz").unlink(missing_ok=True)
        self.mark()


class StreamedExport(Export):
    """More than is kept in RAM, so the reader waits for the controller while the users are paused."""

    HOME, BULK = "/run/tcr", 9 << 20


class Snapshots(Scenario):
    def __init__(self, victim):
        super().__init__(victim)
        self.gateway.sh("mkdir -p /state/below; for f in a b below/c; do echo clean > /state/$f; done; rm /bin/vi")
        self.clean = self.gateway.out(LOOK)

    def task(self, state):
        return "tcr_snapshot", {**SNAPSHOT, "state": state}

    def soil(self):
        self.gateway.sh("rm -r /state/below; echo dirty > /state/a; echo dirty > /state/new; touch /bin/vi")
        self.dirty = self.gateway.out(LOOK)

    def restore(self):
        assert self.victim.succeed(*self.task("restored"))["verification"]["passed"]
        assert (self.gateway.page(), self.gateway.out(LOOK)) == ("one", self.clean)


class Take(Snapshots):
    outcomes, COMPLETE = frozenset({"none", "taken"}), "taken"

    def begin(self):
        return self.task("present")

    def _snapshots(self):
        return [path.name for path in self.gateway.path("/var/lib/tcr/containers").glob("*-web/snapshots/*")]

    def outcome(self):
        assert (self.version(), self.gateway.out(LOOK)) == ("old", self.clean)
        return "taken" if "clean" in self._snapshots() else "none"

    def finish(self, outcome):
        # Waived, the retake does not spend a second on counting descriptors.
        again = {**SNAPSHOT, "state": "present", "waive": ["descriptors"] if outcome == "none" else []}
        assert self.victim.succeed("tcr_snapshot", again)["changed"] == (outcome == "none")
        self.soil()
        self.restore()
        self.victim.succeed(*self.task("absent"))
        assert self._snapshots() == []


class Restore(Snapshots):
    outcomes, COMPLETE = frozenset({"untouched", "halted", "restored"}), "restored"

    def __init__(self, victim):
        super().__init__(victim)
        victim.succeed(*self.task("present"))

    def begin(self):
        self.soil()
        return self.task("restored")

    def outcome(self):
        web = self.victim.containers()["web"]
        if web["halted"]:
            assert (web["status"], web["pid"]) == ("stopped", None)
            assert not any(leftover.startswith("cgroup") for leftover in self.gateway.leftovers())
            assert "halted" in self.gateway.tcr("start", "web", check=False).stderr
            return "halted"
        assert self.version() == "old"
        layer = self.gateway.out(LOOK)
        assert layer in (self.dirty, self.clean), "it runs on a layer that is half put back"
        return "restored" if layer == self.clean else "untouched"

    def finish(self, _outcome):
        self.restore()


@pytest.fixture
def victim(make_gateway, image_two):
    gateway = make_gateway(disk_mb=32)
    gateway.load(image_two, "web:2")
    return Victim(gateway)


def try_points(scenario, fault, kind, stride=1, full=False):
    victim, seen, phases = scenario.victim, set(), set()
    for point in itertools.count(step=stride):
        task = scenario.begin()
        if full:
            victim.fill_disk()
        ending = victim.do(*task, kind, point)
        is_last = isinstance(ending, dict)
        print(f"{kind} point {point}: {ending if is_last else victim.phase}")  # pytest shows it after a failure
        scenario.before_the_fault()
        if fault == "power":
            victim.cut_power()
        elif not is_last:
            victim.kill(ending)
        outcome = scenario.outcome()
        assert outcome in scenario.outcomes
        if not is_last:
            phases.add(victim.phase)
        elif not (full and "space" in ending.get("msg", "")):
            scenario.check_result(ending)
            assert outcome == scenario.COMPLETE
        # A stride may step over the few points after the commit, and an export is whole only at its very end.
        if not is_last or stride > 1 or isinstance(scenario, Export):
            seen.add(outcome)
        victim.free_disk()
        scenario.finish(outcome)
        if is_last:
            break
    if not full:
        assert seen == scenario.outcomes
        assert ("undoing" in phases) == isinstance(scenario, Rollback)


SCENARIOS = [StackUpdate, Take, Restore, Rollback, StackRollback, ReleaseUpdate, ReleaseRestore, Import]
ON_A_ROOMY_DISK = [LateRollback, Export]


@pytest.mark.parametrize(("scenario", "stride"), [(StackUpdate, 3), (Restore, 4), (Rollback, 1), (Import, 5)])
def test_a_power_cut_at_some_durable_steps(victim, scenario, stride):
    try_points(scenario(victim), "power", "disk", stride)


@pytest.mark.parametrize(
    ("scenario", "stride"), [(Take, 4), (Rollback, 3), (ReleaseUpdate, 17), (LateRollback, 19), (StreamedExport, 4)]
)
def test_the_process_dies_at_some_steps(victim, scenario, stride):
    try_points(scenario(victim), "kill", "step", stride)


@pytest.mark.long
@pytest.mark.parametrize(
    ("scenario", "disk"),
    [*itertools.product(SCENARIOS, ["roomy", "full"]), *itertools.product(ON_A_ROOMY_DISK, ["roomy"])],
)
def test_a_power_cut_at_each_durable_step(victim, scenario, disk):
    try_points(scenario(victim), "power", "disk", full=disk == "full")


@pytest.mark.long
@pytest.mark.parametrize("scenario", [*SCENARIOS, *ON_A_ROOMY_DISK, StreamedExport])
def test_the_process_dies_at_each_step_and_within_each(victim, scenario):
    try_points(scenario(victim), "kill", "any")
