"""Seeded sequences of tasks and faults on one device, which is compared with a model after each step.

TCR_SEED chooses other sequences. The steps are printed as they are taken, so a failure shows them.
"""

from __future__ import annotations

import contextlib
import hashlib
import itertools
import os
from collections import Counter
from dataclasses import dataclass, replace

import pytest
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, rule, run_state_machine_as_test

from tests.integration.driven import Driven
from tests.integration.fetching import contents, fetched
from tests.integration.gateway import packed_archive

SEED = int(os.environ.get("TCR_SEED", "0"))
SINGLES, MEMBERS, STACK = ("web", "cam"), ("db", "api", "front"), "shop"
JOB, BACK = "migrate", "back"  # the stack's job, on which all its members depend, and its internal network
VERSIONS = (1, 2, 3, 4)
# It writes to its volume before it serves, and keeps its page in memory, since the disk may be full.
SCRIPT = """
    trap 'exit 0' TERM
    [ "$DEFECT" = 'exits at once' ] && exit 3
    echo "<$RELEASE>" >> /data/starts
    read version < /www/index.html
    read given < /given; read secret < /run/secrets/key
    echo "$version $RELEASE $given $secret" > /dev/shm/index.html
    httpd -f -p 80 -h /dev/shm &
    [ "$DEFECT" = 'exits later' ] && sleep 0.2 && exit 3
    wait
"""
BRIEF = 0.05  # the min_uptime of most good releases
AMPLE = 30  # that of a release that is to exit, which ends the wait
DEFECTS = ("exits at once", "exits later", "unhealthy")
# Roughly how many effects (see task_server.py) replacing a container has; few once it commits, or if it is refused.
EFFECTS, FEW_EFFECTS = 32, 5
STEPS_WHILE_FULL = 8
OPENING = ("deploy the stack", "deploy a container", *["write"] * 4)  # so that the first faults have something to harm
# What a step may or may not come to, and a long run must have seen.
OUTCOMES = {
    *("member added", "member dropped", "rolled back", "image pruned", "volume pruned"),
    *("cut short, and undone", "cut short, and kept"),
    *("started beside", "job run", "release restored", "rolled back late", "volume imported"),
    *("volume exported", "export imported"),
    *("refused for space", "done on a full disk"),
}


def port_of(name, slot):
    """Slots 0 and 1 are for a container's own port, and 2 and 3 for tcr_port."""
    return 8000 + 10 * (SINGLES + MEMBERS).index(name) + slot


@dataclass(frozen=True)
class Release:
    """What a task says of a container."""

    name: str
    number: int
    version: int
    volume: str
    checked: bool
    policy: str
    slot: int = 0
    depends_on: tuple[str, ...] = ()
    defect: str = ""
    order: str = "stop-first"
    is_on_two: bool = False  # networks

    def __str__(self):
        words = [self.label, self.image, f"volume={self.volume}", f"slot={self.slot}", f"policy={self.policy}"]
        words += [self.order, *["checked"] * self.checked, *["on two networks"] * self.is_on_two]
        return " ".join(filter(None, [*words, *(f"after={each}" for each in self.depends_on), self.defect]))

    @property
    def label(self):
        return f"{self.name}#{self.number}"

    @property
    def image(self):
        return f"web:{self.version}"

    def params(self, min_uptime):
        check = {"test": "wget -q -O /dev/null http://127.0.0.1/"} if self.checked else None
        if self.defect == "unhealthy":
            check = {"test": "false", "interval": "100ms", "retries": 1}
        return {
            "name": self.name,
            "image": self.image,
            "command": ["sh", "-c", SCRIPT],
            "env": {"RELEASE": self.label, "DEFECT": self.defect},
            "ports": [f"{port_of(self.name, self.slot)}:80"],
            "volumes": [f"{self.volume}:/data", "/own"],
            "files": [{"dest": "/given", "content": f"file{self.number}"}],
            "secrets": {"key": f"secret{self.number}"},
            "network": [*[BACK] * self.is_on_two, STACK] if self.name in MEMBERS else None,
            "update_order": self.order,
            "depends_on": [*self.depends_on, *[JOB] * (self.name in MEMBERS)],
            "restart_policy": self.policy,
            "healthcheck": check,
            "stop_timeout": 1,
            "min_uptime": AMPLE if self.defect and min_uptime else min_uptime,
        }


@dataclass(frozen=True)
class Container:
    """What should be there. An `id` or `pid` of None is one that may be new: it is taken from the device."""

    release: Release
    running: bool = True
    forwards: frozenset[int] = frozenset()
    own: str | None = ""  # in its unnamed volume
    layer: str = ""
    snapshot: str | None = None  # the layer that it holds
    read_only: bool = False
    id: str | None = None
    pid: int | None = None

    @property
    def ports(self):
        return {port_of(self.release.name, self.release.slot), *self.forwards} if self.running else set()


class NotNow(Exception):
    """The step that was drawn has nothing to act on."""


def pick(candidates, number):
    if not candidates:
        raise NotNow
    return candidates[number % len(candidates)]


def rebooted(containers):
    return {name: replace(each, pid=None, read_only=False) for name, each in containers.items()}


def text_of(path):
    return path.read_text() if path.exists() else ""


class World:
    """The device, and the model of it."""

    def __init__(self, device, steps):
        self.device, self.wanted_steps = device, steps
        self.containers: dict[str, Container] = {}
        self.has_stack = False
        self.job = None  # the number of the one that has run
        self.versions: dict[str, tuple] = {}  # by label: its releases and its job
        self.written: dict[str, str] = {}  # by volume
        self.starts: dict[str, set[str]] = {}  # by volume, the releases that have left their mark in it
        self.backup: tuple[bytes, str, set[str]] | None = None  # the last export, with what was written and started
        self.images: dict[int, str] = {}  # by version: "untried", "worked" or "rejected"
        self.numbers = itertools.count(1)
        self.taken, self.outcomes = Counter(), Counter()
        self.passed_over = self.filled_at = 0
        self.notes: list[str] = []  # on the step under way
        self.failure = None

    @property
    def steps(self):
        return sum(self.taken.values())

    @property
    def is_done(self):
        return self.failure or self.steps >= self.wanted_steps

    def is_due(self, kind):
        """Hypothesis has no weights, and leaves rules out for long stretches. So a kind that is ahead is passed over,
        and not counted, unless those that are behind find nothing to act on."""
        self.passed_over += 1
        if self.is_done:
            return False
        if self.steps < len(OPENING):
            return kind == OPENING[self.steps]
        return self.taken[kind] * sum(SHARES.values()) <= SHARES[kind] * (self.steps + self.passed_over / 60)

    def take(self, kind, action):
        """`action` returns another kind if the step turned out to be of that one."""
        heading = f"{self.steps + 1:4} {kind}" + (f", with no free {self.device.lacks}" if self.device.lacks else "")
        self.notes = [heading]
        try:
            self.device.keep_full()
            kind = action() or kind
            self.verify()
        except NotNow:
            self.notes = []
        except Exception as error:  # Hypothesis would replay the example, and the device cannot be wound back
            self.failure = error
        else:
            self.taken[kind] += 1
            self.passed_over = 0
        finally:
            if self.notes:
                print(*self.notes, sep="\n       ")

    def some(self, number, condition=lambda _container: True):
        found = pick([each for _name, each in sorted(self.containers.items()) if condition(each)], number)
        self.notes.append(f"{found.release}{'' if found.running else ', stopped'}")
        return found

    def changed(self, container, **changes):
        return {**self.containers, container.release.name: replace(container, **changes)}

    def restarted(self, container, **changes):
        may_stay = container.read_only and bool(self.device.lacks)
        return self.changed(container, running=True, pid=None, read_only=may_stay, **changes)

    def release(self, name, version, checked, policy, new_volume, order, is_on_two):
        number, old = next(self.numbers), self.containers.get(name)
        volume = f"{name}-{number}" if new_volume else old.release.volume if old else name
        if self.device.lacks:  # or the load would be refused, and the update never tried
            version = pick(sorted(self.images), version)
        return Release(name, number, version, volume, checked, policy, order=order, is_on_two=is_on_two)

    def with_release(self, release):
        """The container once a task has asked for that release of it."""
        old = self.containers.get(release.name)
        if old is None:
            return Container(release)
        if replace(old.release, slot=release.slot, policy=release.policy) != release:
            return Container(release, forwards=old.forwards, own=old.own)
        if not old.running or (old.read_only and not self.device.lacks):
            old = self.restarted(old)[release.name]
        return replace(old, release=release)

    def run(self, module, params, **halting):
        """One task, of which check mode must have foretold a success."""
        self.device.keep_full()
        predicted = self.device.perform(module, params, check=True)
        result = self.device.perform(module, params, **halting)
        self.notes.append(f"{module}: {result and (result.get('msg') or ', '.join(result['actions']) or 'ok')}")
        if result and not result.get("failed"):
            assert not predicted.get("failed"), predicted["msg"]
            assert (predicted["changed"], predicted["actions"]) == (result["changed"], result["actions"])
        return result

    def conclude(self, result, after, changes=None, needs_room=True):
        """Whether a good task succeeded. The model follows."""
        if result.get("failed"):
            assert self.device.lacks and needs_room and "space" in result["msg"], result["msg"]
            self.outcomes["refused for space"] += 1
            self.stay(after)
            return False
        assert result["changed"] == (after != self.containers if changes is None else changes)
        for shown in filter(None, result.get("containers", [result.get("container")])):
            assert shown["status"] == (
                "running" if shown["name"] != JOB and after[shown["name"]].running else "stopped"
            )
        self.outcomes["done on a full disk"] += bool(self.device.lacks and result["changed"])
        self.become(after)
        return True

    def repeat(self, module, params):
        self.device.keep_full()
        result = self.device.perform(module, params)
        assert not result.get("failed"), f"the repeat failed: {result['msg']}"
        assert not result["changed"], f"the repeat did {result['actions']}"

    def task(self, module, params, after, again=None, **expectations):
        """`again` is the repeat of a task that asks for a change each time: the same, less that demand."""
        result = self.run(module, params)
        if not self.conclude(result, after, **expectations):
            return None
        self.repeat(module, again or params)
        return result

    def become(self, after):
        for container in after.values():
            if container.id is None:
                self.images[container.release.version] = "worked"
                self.expect_start(container.release)
        self.containers = after

    def stay(self, after):
        """The task did not happen, but may have restarted what it was to change."""
        self.containers = {
            name: each if after.get(name) == each else replace(each, pid=None) for name, each in self.containers.items()
        }

    def expect_start(self, release):
        if not self.device.lacks:
            self.starts.setdefault(release.volume, set()).add(release.label)

    def reboot(self):
        self.device.power_cycle()
        self.containers = rebooted(self.containers)

    def load(self, version):
        params = {"src": f"/srv/{version}.sqfs", "remote_src": True, "name": f"web:{version}", "state": "present"}
        if version not in self.images and self.task("tcr_image", params, self.containers, changes=True):
            self.images[version] = "untried"

    def verify(self):
        device, info = self.device, self.device.info()
        assert info["device"]["damaged_records"] == []
        assert {name: each["status"] for name, each in info["containers"].items() if name != JOB} == {
            name: "running" if each.running else "stopped" for name, each in self.containers.items()
        }
        job = info["containers"].get(JOB)
        assert (job and (job["labels"], job["completed"], job["pid"])) == (self.job and ({"n": self.job}, True, None))
        assert (STACK in [each["name"] for each in info["networks"]]) == self.has_stack
        tags = [tag for each in info["images"] for tag in each["tags"] if "/web:" in tag]
        assert sorted(int(tag[-1]) for tag in tags) == sorted(self.images)
        self.containers = {name: self._seen(each, info["containers"][name]) for name, each in self.containers.items()}
        for volume, written in self.written.items():
            assert text_of(device.path(f"/var/lib/tcr/volumes/{volume}/written")) == written, volume
        for volume, labels in self.starts.items():
            marks = text_of(device.path(f"/var/lib/tcr/volumes/{volume}/starts"))
            assert not [label for label in labels if f"<{label}>" not in marks], f"volume {volume} has lost data"
        device.await_rest()
        assert device.open_ports() == sorted(port for each in self.containers.values() for port in each.ports)
        with contextlib.suppress(TimeoutError):  # the kernel frees links and loop devices in its own time
            return device.await_(lambda: not device.leaks(info), "no leaks")
        assert device.leaks(info) == []

    def _seen(self, container, shown):
        release = container.release
        assert container.id in (None, shown["id"]), f"{release.name} was replaced"
        if not container.running:
            return replace(container, id=shown["id"], pid=None, read_only=False)
        assert container.pid in (None, shown["pid"]), f"{release.name} was restarted"
        for port in container.ports:
            assert (
                self.device.page(port)
                == f"v{release.version} {release.label} file{release.number} secret{release.number}"
            )
        assert len(shown["networks"]) == 1 + (release.is_on_two and release.name in MEMBERS)
        root = self.device.path(f"/proc/{shown['pid']}/root")
        assert text_of(root / "data/written") == self.written.get(release.volume, ""), release.name
        own = text_of(root / "own/written")
        assert container.own in (None, own), release.name
        assert text_of(root / "written") == container.layer, release.name
        read_only = bool(os.statvfs(root).f_flag & os.ST_RDONLY)
        assert not read_only or container.read_only or self.device.lacks, f"the root of {release.name} is read-only"
        return replace(container, id=shown["id"], pid=shown["pid"], read_only=read_only, own=own)


class Update:
    """A tcr_container or tcr_stack task that gives whole specs."""

    def __init__(self, world, releases, as_stack, min_uptime=BRIEF, job=None, window=0):
        self.world, self.releases, self.as_stack = world, releases, as_stack
        self.label = f"r{next(world.numbers)}"
        self.job = job or world.job or self.label
        world.notes.append(f"{'; '.join(map(str, releases))}; min_uptime={min_uptime}")
        specs = [each.params(min_uptime) for each in releases]
        networks = [{"name": STACK, "state": "present"}, {"name": BACK, "state": "present", "internal": True}]
        migration = {"name": JOB, "image": "job:1", "command": "true", "labels": {"n": self.job}, "network": BACK}
        members = [{**migration, "state": "completed"}, *specs]
        stack = {"name": STACK, "state": "present", "networks": networks, "containers": members}
        stack |= {"version": self.label, "history": 2, "rollback_window": window}
        self.task = ("tcr_stack", stack) if as_stack else ("tcr_container", specs[0])
        self.is_bad = any(each.defect for each in releases)
        for each in releases:
            world.load(each.version)
        others = {name: each for name, each in world.containers.items() if not (as_stack and name in MEMBERS)}
        self.after = others | {each.name: world.with_release(each) for each in releases}

    def run(self, **halting):
        world = self.world
        old_ids = {name: each.id for name, each in world.containers.items()}
        result = world.run(*self.task, **halting)
        if result is None:
            self._conclude_unfinished(old_ids)
        elif self.is_bad:
            self._conclude_bad(result)
        elif world.conclude(result, self.after, changes=self.as_stack or None):
            world.outcomes["started beside"] += any(each.startswith("move the ports") for each in result["actions"])
            assert (f"start container {JOB}" in result["actions"]) == (self.as_stack and self.job != world.job)
            self._is_in_place()
            world.repeat(*self.task)

    def _is_in_place(self):
        world = self.world
        if self.as_stack:
            world.outcomes["job run"] += self.job != world.job
            world.has_stack, world.job = True, self.job
            world.versions[self.label] = self.releases, self.job

    def cut_power(self):
        self.world.reboot()
        self.after = rebooted(self.after)

    def _conclude_unfinished(self, old_ids):
        world = self.world
        world.device.await_rest()
        info = world.device.info()
        ids = {name: each["id"] for name, each in info["containers"].items() if name != JOB}
        if ids == old_ids and self.label not in [each["version"] for each in info["stacks"]]:
            world.outcomes["cut short, and undone"] += 1
            world.stay(self.after)
            return
        assert not self.is_bad, "a bad release was kept"
        world.outcomes["cut short, and kept"] += 1
        world.become(self.after)
        self._is_in_place()

    def _conclude_bad(self, result):
        world, bad = self.world, next(each for each in self.releases if each.defect)
        assert result.get("failed"), "a bad release was kept"
        if not (world.device.lacks and "space" in result["msg"]):
            assert ("unhealthy" if bad.defect == "unhealthy" else "exited") in result["msg"], result["msg"]
            if any(old.running and old.id not in self._kept_ids() for old in world.containers.values()):
                assert result.get("rolled_back"), result["msg"]
                world.outcomes["rolled back"] += 1
            if world.images[bad.version] == "untried":
                world.images[bad.version] = "rejected"
            for each in self.releases:
                if each.name in bad.depends_on and each.checked and self.after[each.name].id is None:
                    world.expect_start(each)  # it was healthy before the bad one started
        world.stay(self.after)

    def _kept_ids(self):
        return {each.id for each in self.after.values()}


SHARES: dict[str, int] = {}
numbers = st.sampled_from(range(60))
specs = st.fixed_dictionaries(
    {
        "version": st.sampled_from(VERSIONS),
        "checked": st.booleans(),
        "policy": st.sampled_from(["always", "no"]),
        "new_volume": st.sampled_from([False, False, True]),
        "order": st.sampled_from(["stop-first", "stop-first", "start-first"]),
        "is_on_two": st.booleans(),
    }
)
fates = st.tuples(*[st.tuples(st.sampled_from(["update", "keep", "keep", "drop"]), specs)] * len(MEMBERS))


def step(shares, **arguments):
    """A rule for the kinds of step in `shares`, which says how often each is taken."""
    SHARES.update(shares)

    def decorate(method):
        def take(self, kind, **drawn):
            if self.world.is_due(kind):
                self.world.take(kind, lambda: method(self, kind, **drawn))

        take.__name__ = method.__name__
        return rule(kind=st.sampled_from(list(shares)), **arguments)(take)

    return decorate


class Sequences(RuleBasedStateMachine):
    """Each of Hypothesis's examples goes on where the last one ended, so that the device gets a long history."""

    def __init__(self, world):
        super().__init__()
        self.world, self.device = world, world.device

    def _need_room(self):
        """For steps that a full disk would refuse before they came to their point."""
        if self.device.lacks:
            raise NotNow

    def _single(self, name, spec, defect="", **options):
        return Update(self.world, [replace(self.world.release(name, **spec), defect=defect)], False, **options)

    def _stack(self, plans, updated=None, defect="", **options):
        """Each member depends on the one before it. The `updated` one gets a new release, with the `defect`."""
        releases = []
        for name, (fate, spec) in zip(MEMBERS, plans):
            old = self.world.containers.get(name)
            if fate == "drop" and name != updated:
                continue
            is_kept = old and fate == "keep" and name != updated
            release = old.release if is_kept else self.world.release(name, **spec)
            release = replace(release, depends_on=tuple(each.name for each in releases[-1:]))
            if name == updated and defect:
                # Behind a dependency that has no check, one with a policy may go on trying for a minute.
                may_retry = releases and not releases[-1].checked
                release = replace(release, defect=defect, policy="no" if may_retry else release.policy)
            releases.append(release)
        if not releases:
            raise NotNow
        return Update(self.world, releases, True, **options)

    @step({"deploy a container": 10, "deploy with the default proof": 1}, name=st.sampled_from(SINGLES), spec=specs)
    def deploy(self, kind, name, spec):
        self._single(name, spec, min_uptime=None if "default" in kind else BRIEF).run()

    @step({"deploy the stack": 7, "deploy the stack with a new job": 3}, plans=fates)
    def deploy_stack(self, kind, plans):
        before = set(self.world.containers) & set(MEMBERS)
        self._stack(plans, job=f"j{self.world.steps}" if "job" in kind else None).run()
        after = set(self.world.containers) & set(MEMBERS)
        self.world.outcomes["member added"] += bool(before and after - before)
        self.world.outcomes["member dropped"] += bool(before - after)

    def _back_at(self, label):
        """The containers of that version. One that was dropped since finds its unnamed volume, if not pruned."""
        world, releases = self.world, self.world.versions[label][0]
        others = {name: each for name, each in world.containers.items() if name not in MEMBERS}
        members = {each.name: world.with_release(each) for each in releases}
        return others | {
            name: each if name in world.containers else replace(each, own=None) for name, each in members.items()
        }

    @step({"restore a version": 4}, which=numbers)
    def restore_version(self, _kind, which):
        self._need_room()
        world = self.world
        label = pick([each for stack in self.device.info()["stacks"] for each in stack["versions"][1:]], which)
        task = {"name": STACK, "state": "restored", "version": label}
        assert (
            f"start container {JOB}" not in world.task("tcr_stack", task, self._back_at(label), changes=True)["actions"]
        )
        world.job = world.versions[label][1]
        world.outcomes["release restored"] += 1

    @step({"a release dies in its window": 2}, plans=fates, name=st.sampled_from(MEMBERS))
    def die_late(self, _kind, plans, name):
        self._need_room()
        world, device = self.world, self.device
        update = self._stack([(fate, {**spec, "policy": "no"}) for fate, spec in plans], name, window=600)
        update.run()
        world.verify()
        [stack] = device.info()["stacks"]
        if not stack["watched"]:  # it has nothing to go back to
            return "deploy the stack"
        device.signal(world.containers[name].pid)
        device.await_(lambda: device.info()["stacks"][0]["late_rollback"], "the device to go back")
        assert device.info()["stacks"][0]["version"] == stack["versions"][1]
        world.become(self._back_at(stack["versions"][1]))
        world.job = world.versions[stack["versions"][1]][1]
        world.outcomes["rolled back late"] += 1
        device.await_rest()

    @step({"export a volume": 3, "kill an export": 1, "kill tcrd during an export": 1}, which=numbers)
    def export_volume(self, kind, which):
        world, device = self.world, self.device
        volume = world.some(which, lambda each: each.release.volume in world.starts).release.volume
        if "tcrd" in kind and not device.has_daemon():
            raise NotNow

        def call(sent):
            device.keep_full()
            return device.perform("tcr_volume", {"name": volume, "state": "exported", "_controller": sent})

        def meanwhile(folder):
            if kind == "kill an export":
                device.signal(pid := folder.split("-")[1])
                device.await_(lambda: not device.path(f"/proc/{pid}").exists(), "the reader's end")
            elif "tcrd" in kind:
                device.kill_daemon()

        result, archive = fetched(call, lambda path: device.path(path).read_bytes(), meanwhile)
        if kind == "kill an export":
            assert "cut short" in result["msg"]
            return
        assert not result.get("failed"), result["msg"]
        held, written, starts = contents(archive), world.written.get(volume, ""), set(world.starts[volume])
        assert held.get("written", b"").decode() == written
        assert not [label for label in starts if f"<{label}>" not in held["starts"].decode()]
        world.backup = archive, written, starts
        world.outcomes["volume exported"] += 1

    @step({"import a volume": 2, "import the last export": 2}, which=numbers)
    def import_volume(self, kind, which):
        self._need_room()
        world, is_backup = self.world, "export" in kind
        if is_backup and not world.backup:
            raise NotNow
        container = world.some(which, lambda each: each.running)
        volume, text = container.release.volume, f"imported at {world.steps}"
        packed, text, starts = world.backup if is_backup else (packed_archive(written=text), text, set())
        archive = {"sha256": hashlib.sha256(packed).hexdigest(), "size": 1, "pieces": 1}
        self.device.put(f"/var/lib/tcr/incoming/{archive['sha256']}.incoming/uploads/0", packed)
        task = {"name": volume, "state": "imported", "force": True, "_controller": {"archive": archive}}
        assert world.conclude(world.run("tcr_volume", task), world.restarted(container), changes=True)
        world.written[volume], world.starts[volume] = text, {*starts, container.release.label}
        world.outcomes["export imported" if is_backup else "volume imported"] += 1

    @step({f"a container {defect}": 1 for defect in DEFECTS}, name=st.sampled_from(SINGLES), spec=specs)
    def deploy_bad(self, kind, name, spec):
        self._need_room()
        is_proved = "at once" in kind and name in self.world.containers and self.world.containers[name].running
        self._single(name, spec, kind.removeprefix("a container "), min_uptime=None if is_proved else BRIEF).run()

    @step({f"a member {defect}": 1 for defect in DEFECTS}, plans=fates, name=st.sampled_from(MEMBERS))
    def deploy_bad_stack(self, kind, plans, name):
        self._need_room()
        self._stack(plans, name, kind.removeprefix("a member ")).run()

    @step({"a later wave fails": 1}, plans=fates, name=st.sampled_from(MEMBERS[1:]), defect=st.sampled_from(DEFECTS))
    def fail_after_a_write(self, _kind, plans, name, defect):
        self._need_room()
        writers = [("update", {**spec, "checked": True, "new_volume": True}) for _fate, spec in plans]
        self._stack(writers, name, defect).run()

    @step(
        {
            "kill the task": 3,
            "kill the task as it commits": 1,
            "kill tcrd during a task": 1,
            "cut the power during a task": 1,
            "cut the power as a task commits": 1,
        },
        name=st.sampled_from(SINGLES + MEMBERS),
        spec=specs,
        plans=fates,
        defect=st.sampled_from(["", "", "", "exits later"]),
        percent=st.sampled_from(range(100)),
    )
    def interrupt(self, kind, name, spec, plans, defect, percent):
        is_late, halts = "commits" in kind, []
        if not self.device.has_daemon() or (is_late and self.device.lacks):
            raise NotNow
        defect = "" if is_late else defect
        update = self._single(name, spec, defect) if name in SINGLES else self._stack(plans, name, defect)
        replaced = len([each for each in update.after.values() if each.id is None])
        point = percent * replaced * (FEW_EFFECTS if is_late or self.device.lacks else EFFECTS) // 100

        def meanwhile(pid):
            self.world.notes.append(f"halted at effect {point}")
            halts.append(pid)
            if kind.startswith("kill the task"):
                self.device.signal(pid)
            elif kind.startswith("cut the power"):
                update.cut_power()
            else:
                self.device.kill_daemon()
                self.device.signal(pid, "CONT")

        update.run(halt_at=("/var/lib/tcr/records/" if is_late else "", point), meanwhile=meanwhile)
        if not halts:
            return "deploy the stack" if update.as_stack else "deploy a container"

    @step({"change in place": 6}, which=numbers, policy=st.sampled_from(["always", "no"]))
    def change_in_place(self, _kind, which, policy):
        release = self.world.some(which).release
        Update(self.world, [replace(release, slot=1 - release.slot, policy=policy)], False).run()

    @step({"restart handler": 5}, which=numbers)
    def restart(self, _kind, which):
        container = self.world.some(which)
        named = {"name": container.release.name, "min_uptime": BRIEF}
        handler = {**named, "image": container.release.image, "restart": True}
        self.world.task("tcr_container", handler, self.world.restarted(container), again=named, changes=True)

    @step({"stop handler": 4}, which=numbers)
    def stop(self, _kind, which):
        container = self.world.some(which, lambda each: each.running)
        handler = {"name": container.release.name, "image": container.release.image, "state": "stopped"}
        self.world.task("tcr_container", handler, self.world.changed(container, running=False), needs_room=False)

    @step({"start": 4}, which=numbers)
    def start(self, _kind, which):
        container = self.world.some(which, lambda each: not each.running or (each.read_only and not self.device.lacks))
        self.world.task("tcr_container", {"name": container.release.name}, self.world.restarted(container))

    @step({"remove a container": 3}, which=numbers)
    def remove(self, _kind, which):
        needed = {name for each in self.world.containers.values() for name in each.release.depends_on}
        gone = self.world.some(which, lambda each: each.release.name not in needed).release.name
        after = {name: each for name, each in self.world.containers.items() if name != gone}
        self.world.task("tcr_container", {"name": gone, "state": "absent"}, after, needs_room=False)

    @step({"remove the stack": 1})
    def remove_stack(self, _kind):
        if not self.world.has_stack:
            raise NotNow
        after = {name: each for name, each in self.world.containers.items() if name not in MEMBERS}
        self.world.task("tcr_stack", {"name": STACK, "state": "absent"}, after, changes=True, needs_room=False)
        self.world.has_stack, self.world.job = False, None

    @step({"open a port": 7, "close a port": 4}, which=numbers, slot=st.sampled_from([2, 3]))
    def forward(self, kind, which, slot):
        opens = kind == "open a port"
        container = self.world.some(which, lambda each: opens or each.forwards)
        name = container.release.name
        port = port_of(name, slot) if opens else pick(sorted(container.forwards), slot)
        params = {"container": name, "host_port": str(port), "container_port": "80", "protocol": "tcp"}
        forwards = container.forwards | {port} if opens else container.forwards - {port}
        after = self.world.changed(container, forwards=forwards)
        self.world.task("tcr_port", {**params, "state": "present" if opens else "absent"}, after)

    @step({"write": 16}, which=numbers, size=st.sampled_from([1, 100, 5000]))
    def write(self, _kind, which, size):
        self._need_room()
        world = self.world
        container = world.some(which, lambda each: each.running and not each.read_only)
        text = hashlib.shake_128(str(world.steps).encode()).hexdigest(size)
        argv = ["tee", "-a", "/data/written", "/own/written", "/written"]
        result = self.device.perform("tcr_exec", {"container": container.release.name, "argv": argv, "stdin": text})
        assert not result.get("failed"), result["msg"]
        world.written[container.release.volume] = world.written.get(container.release.volume, "") + text
        world.containers = world.changed(container, own=container.own + text, layer=container.layer + text)

    @step({"load an image": 1}, which=numbers)
    def load(self, _kind, which):
        self.world.load(pick([each for each in VERSIONS if each not in self.world.images], which))

    @step({"prune images": 3, "prune volumes too": 2}, keep=st.sampled_from([2, 1, 0]))
    def prune(self, kind, keep):
        world, params = self.world, {"keep": keep, "volumes": "volumes" in kind, "spare": ["job:1"]}
        world.notes.append(f"keep={keep}, of {world.images}")
        history = self.device.info()["stacks"]
        result = world.run("tcr_prune", params)
        assert not result.get("failed"), result["msg"]
        world.repeat("tcr_prune", params)
        assert self.device.info()["stacks"] == history
        releases = [each.release for each in world.containers.values()]
        worked = list(world.images.values()).count("worked")
        for image in result["images"]:
            del world.images[int(image["tags"][0][-1])]
            world.outcomes["image pruned"] += 1
        kept = [label for stack in self.device.info()["stacks"] for label in stack["versions"]]
        in_use = {each.version for each in (*releases, *(each for label in kept for each in world.versions[label][0]))}
        assert in_use <= set(world.images)
        assert len([each for each in world.images.values() if each != "rejected"]) >= min(keep, worked)
        assert keep or set(world.images) == in_use
        unused = {*world.written, *world.starts} - {each.volume for each in releases} if params["volumes"] else ()
        for volume in unused:
            assert not self.device.path(f"/var/lib/tcr/volumes/{volume}").exists()
            world.written.pop(volume, None)
            world.starts.pop(volume, None)
            world.outcomes["volume pruned"] += 1

    def _snapshot(self, container, state, **more):
        return {"container": container.release.name, "name": "clean", "state": state, **more}

    @step({"take a snapshot": 4}, which=numbers, waive=st.sampled_from([["descriptors"], ["descriptors"], None]))
    def take_snapshot(self, _kind, which, waive):
        container = self.world.some(which, lambda each: each.running and each.snapshot is None)
        after = self.world.restarted(container, snapshot=container.layer)
        self.world.task("tcr_snapshot", self._snapshot(container, "present", waive=waive), after)

    @step({"restore a snapshot": 4}, which=numbers)
    def restore_snapshot(self, _kind, which):
        container = self.world.some(which, lambda each: each.snapshot is not None)
        after = self.world.restarted(container, layer=container.snapshot)
        restore, again = (self._snapshot(container, state) for state in ("restored", "present"))
        if result := self.world.task("tcr_snapshot", restore, after, again):
            assert result["verification"]["passed"]

    @step({"remove a snapshot": 1}, which=numbers)
    def remove_snapshot(self, _kind, which):
        container = self.world.some(which, lambda each: each.snapshot is not None)
        after = self.world.changed(container, snapshot=None)
        self.world.task("tcr_snapshot", self._snapshot(container, "absent"), after, needs_room=False)

    @step({"kill tcrd": 1})
    def kill_daemon(self, _kind):
        if not self.device.has_daemon():
            raise NotNow
        self.device.kill_daemon()

    @step({"kill a container with a policy": 3, "kill a container without one": 2}, which=numbers)
    def kill_container(self, kind, which):
        device, returns = self.device, "with a policy" in kind
        container = self.world.some(which, lambda each: each.running and (each.release.policy == "always") == returns)
        device.signal(container.pid)
        if returns:
            device.await_(lambda: self._runs_anew(container), "its restart")
        else:
            device.await_(lambda: not device.path(f"/run/tcr/containers/{container.id}").exists(), "its release")
        self.world.containers = self.world.changed(container, running=returns, pid=None)

    def _runs_anew(self, container):
        return self.device.info()["containers"][container.release.name]["pid"] not in (None, container.pid)

    @step({"cut the power": 1, "cut the power on a full disk": 1, "shut down and boot": 1})
    def reboot(self, kind):
        if not self.world.containers or ("full" in kind and not self.device.lacks):
            raise NotNow
        if kind == "shut down and boot":
            self.device.tcr("shutdown")
            self.device.await_(lambda: not self.device.leftovers(), "a clean kernel")
        self.world.reboot()

    @step({"use up the blocks": 1, "use up the inodes": 1})
    def fill(self, kind):
        if self.device.lacks or len(self.world.containers) < 2:
            raise NotNow
        self.device.fill(kind.split()[-1])
        self.world.filled_at = self.world.steps

    @step({"free the disk": 4})
    def free(self, _kind):
        if not self.device.lacks or self.world.steps < self.world.filled_at + STEPS_WHILE_FULL:
            raise NotNow
        self.device.free()


@pytest.fixture(scope="module")
def images(make_image):
    return {version: make_image(f"v{version}") for version in VERSIONS}


@pytest.fixture
def drive(make_device, images, image_one):
    with contextlib.closing(Driven(make_device(disk_mb=32))) as device:

        def drive(number, steps):
            for version, file in images.items():
                device.put(f"/srv/{version}.sqfs", file.read_bytes())
            device.load(image_one, "job:1")
            world = World(device, steps)
            rules = settings(
                max_examples=50,
                stateful_step_count=25,
                database=None,
                deadline=None,
                phases=[Phase.generate],
                suppress_health_check=list(HealthCheck),
            )
            rounds = itertools.count()
            while not world.is_done:
                run_state_machine_as_test(seed(f"{number}.{next(rounds)}")(lambda: Sequences(world)), settings=rules)
            if world.failure:
                raise world.failure
            print(dict(world.taken), dict(world.outcomes), sep="\n")
            return world

        yield drive


def test_a_short_sequence(drive):
    assert drive(SEED, 60).steps == 60


@pytest.mark.long
@pytest.mark.parametrize("part", [1, 2, 3, 4])
def test_2000_steps_in_four_parts(drive, part):
    world = drive(SEED + part, 500)
    assert world.steps == 500
    assert set(world.taken) == set(SHARES)
    assert set(+world.outcomes) == OUTCOMES
