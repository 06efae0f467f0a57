"""Power cuts around the commit of an update, on the virtual machine, where what was not synced is really lost.

One machine has a single container, and another a stack, whose commit goes through the journal. They run at once.
TCR_POWER_CUTS sets how many (3 at least), and TCR_POWER_CUT_SEED their moments. `pytest -s` shows each as it goes.
"""

from __future__ import annotations

import base64
import collections
import http.client
import json
import os
import random
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import pytest

from tests.integration.gateway import IMAGE, with_files_read
from tests.integration.victim import FAULT, NEVER, UNFINISHED
from tests.lab.commands import wait_until

pytestmark = pytest.mark.long

CUTS = int(os.environ.get("TCR_POWER_CUTS", 50))
SEED = int(os.environ.get("TCR_POWER_CUT_SEED", 1))
PATIENCE = 120  # everything is emulated

PHASES = ("before", "during", "after", "reported")
AIMS = ("before", "during", "after", "reported", "during")
# Bounds in seconds. The last outlasts ext4's journal interval, which stores a file's name but not yet its content.
DELAYS = {(0, 0): 3, (0, 0.03): 3, (0.03, 0.5): 3, (5.5, 6): 1}
MEMBERS = {"single": ["solo"], "stack": ["api", "front"]}
PORTS = {"solo": 8080, "api": 8081, "front": 8082}
# A request to a container takes a fraction of the time that Python needs to start here.
PROGRAMS = {
    # The version, once if its variable, its file and its secret agree.
    "www/cgi-bin/look": "#!/bin/sh\necho\n"
    "versions=$( (echo $VERSION; cat /data/version /run/secrets/version) 2>&1 | uniq)\n"
    "echo $versions $(cat /www/index.html); cat /data/synced\n",
    "www/cgi-bin/ask": "#!/bin/sh\necho; wget -qO- api/cgi-bin/look\n",
    "www/cgi-bin/write": '#!/bin/sh\necho; cd /data; echo "$QUERY_STRING" >> synced && sync synced . && echo ok\n',
}


@dataclass(frozen=True)
class Cut:
    number: int
    target: str
    image: Path | None  # loaded just before the update
    aim: str
    share: float  # of that phase's points that are passed first
    delay: float

    def __str__(self):
        update = f"{self.target}{' with a new image' if self.image else ''}"
        return f"cut {self.number}: {update}, {self.delay:.3f} s past {self.share:.0%} of '{self.aim}'"


def planned_cuts(make_image):
    """Periods of 2, 3 and 5 give every combination in 30 cuts."""
    chance = random.Random(SEED)
    for number in range(CUTS):
        image = make_image(f"page{number}", PROGRAMS) if number % 3 == 2 else None
        delay = chance.uniform(*chance.choices(list(DELAYS), list(DELAYS.values()))[0])
        yield Cut(number, list(MEMBERS)[number % 2], image, AIMS[number % 5], chance.random(), delay)


def update(target, version):
    common = {"image": IMAGE, "pull": "never", "env": {"VERSION": version}, "min_uptime": 0}
    common |= {"files": [{"dest": "/data/version", "content": f"{version}\n"}], "secrets": {"version": f"{version}\n"}}
    members = [
        {"name": name, "ports": [f"{PORTS[name]}:80"], "volumes": [f"{name}:/data"], **common}
        for name in MEMBERS[target]
    ]
    if target == "single":
        return "tcr_container", members[0]
    api, front = ({**member, "network": "site"} for member in members)
    containers = [api, {**front, "depends_on": ["api"]}]
    return "tcr_stack", {"name": "site", "state": "present", "networks": [{"name": "site"}], "containers": containers}


def command(module, params, point=NEVER):
    params, sent = with_files_read(params)
    return ["python3", "-BS", "/srv/fault.py", "any", str(point), module, json.dumps({**params, "_controller": sent})]


def points(process):
    """The phase of each point as the update waits there, and last "reported", once it has succeeded."""
    while (line := process.stdout.readline()) == "halted\n":
        yield process.stdout.readline().strip()
        process.stdin.write("\n")
    result = json.loads(line)
    assert result["changed"] and not result.get("failed"), result
    yield "reported"


class Site:
    """A machine, and what it must have."""

    def __init__(self, machine, target, image):
        self._machine, self._target, self._names = machine, target, MEMBERS[target]
        self._page, self._written = "first", []
        setup = "apt-get install -qy --no-install-recommends crun nftables && cat > /srv/fault.py && sync"
        machine.run(["sh", "-c", setup], input=FAULT.read_text())
        result = machine.task("tcr_image", {"src": image})
        assert not result["failed"], result
        self._succeed(*update(target, "initial"))
        with self._start("rehearsed") as process:
            self._counts = collections.Counter(points(process))
        assert tuple(self._counts) == PHASES
        self._version = f"rehearsed {self._page}"

    def suffer(self, cut):
        """Returns the phase that it fell in, the outcome, and whether unsynced data was lost."""
        self._write(f"line{cut.number}")
        if cut.image:
            self._load(cut.image)
            self._page = f"page{cut.number}"
        outcomes = {self._version: "old", f"v{cut.number} {self._page}": "new"}
        phase = self._update_and_cut(cut)
        self._machine.power_on()
        self._version = self._serving()
        outcome = outcomes.get(self._version, self._version)
        assert outcome in {"before": ["old"], "during": ["old", "new"]}.get(phase, ["new"]), f"it fell in '{phase}'"
        self._check_storage()
        is_lost = (
            phase != "reported" and not self._machine.run(["cat", f"/srv/unsynced{cut.number}"], check=False).stdout
        )
        return phase, outcome, is_lost

    def _succeed(self, module, params):
        result = json.loads(self._machine.run(command(module, params)).stdout)
        assert not result.get("failed"), result["msg"]
        return result

    def _start(self, version):
        """The update, which waits at each point until it is let go."""
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        return self._machine.popen(command(*update(self._target, version), 0), text=True, bufsize=1, **pipes)

    def _ask(self, name, program):
        def answer():
            connection = http.client.HTTPConnection(self._machine.address, PORTS[name], timeout=PATIENCE)
            try:
                with self._machine.lab.inside():
                    connection.request("GET", f"/cgi-bin/{program}")
                return connection.getresponse().read().decode().splitlines()
            except OSError:
                return None
            finally:
                connection.close()

        return wait_until(answer, f"{name} to answer {program}", PATIENCE, 0.2)

    def _write(self, line):
        for name in self._names:
            assert self._ask(name, f"write?{line}") == ["ok"]
        self._written.append(line)

    def _load(self, image):
        self._machine.run(
            ["sh", "-c", "base64 -d > /run/next.sqfs"], input=base64.b64encode(image.read_bytes()).decode()
        )
        self._succeed("tcr_image", {"src": "/run/next.sqfs", "remote_src": True, "name": IMAGE, "state": "present"})

    def _update_and_cut(self, cut):
        """During the delay the update goes on, but not past its next point, so the phase that it returns is certain."""
        goal, passed = (PHASES.index(cut.aim), int(cut.share * self._counts[cut.aim])), collections.Counter()
        with self._start(f"v{cut.number}") as process:
            try:
                for phase in points(process):
                    if (PHASES.index(phase), passed[phase]) >= goal:
                        break
                    passed[phase] += 1
                if phase != "reported":
                    # To show that cuts do lose data. No earlier: unmounting a container's root syncs the disk.
                    self._machine.run(["tee", f"/srv/unsynced{cut.number}"], input="kept")
                    process.stdin.write("\n" if cut.delay else "")
                time.sleep(cut.delay)
            finally:
                self._machine.power_cut()
                process.kill()
        return phase

    def _serving(self):
        """The version and its image's page, seen from the LAN before any of the product is run by hand."""
        answers = [self._ask(name, "look") for name in self._names]
        if self._target == "stack":
            answers.append(self._ask("front", "ask"))
        assert len({lines[0] for lines in answers}) == 1, f"mixed: {answers}"
        assert [lines[1:] for lines in answers] == [self._written] * len(answers)
        return answers[0][0]

    def _check_storage(self):
        script = f"""
            while {" || ".join(f"[ -e {path} ]" for path in UNFINISHED)}; do sleep 0.2; done
            cd /var/lib/tcr; ls containers; echo; sha256sum images/*; echo
            for record in records/*/*.json; do printf '%s\\n' "$record $(tr -d '\\n' < "$record")"; done
        """
        folders, sums, records = self._machine.run(["sh", "-ec", script], timeout=PATIENCE).stdout.split("\n\n")
        for line in records.splitlines():  # read here too, since the engine would fall back on a record's copy
            assert "crc32" in json.loads(line.partition(" ")[2] or "{}"), line
        found = self._succeed("tcr_info", {})
        assert found["device"]["damaged_records"] == []
        assert {each["name"]: each["status"] for each in found["containers"]} == dict.fromkeys(self._names, "running")
        assert sorted(folders.split()) == sorted(f"{each['id']}-{each['name']}" for each in found["containers"])
        stored = sorted(each["sha256"] for each in found["images"])
        assert sorted(line.split() for line in sums.splitlines()) == [[each, f"images/{each}.sqfs"] for each in stored]


def test_after_each_power_cut_the_old_or_the_new_version_serves(lab, make_image):
    image, cuts, give_up = make_image("first", PROGRAMS), list(planned_cuts(make_image)), threading.Event()

    def run(target):
        machine, endings, cut = lab.add_vm(f"cuts-{target}"), [], "setting up"
        try:
            site = Site(machine, target, image)
            for cut in cuts:
                if cut.target == target and not give_up.is_set():
                    endings.append(site.suffer(cut))
                    print(f"{cut}: {endings[-1][1]}", flush=True)
        except Exception:
            give_up.set()
            print(f"{cut}: FAILED. The console ends:\n{machine.console()[-2000:]}", flush=True)
            raise
        finally:
            machine.remove()
        return endings

    with ThreadPoolExecutor(len(MEMBERS)) as pool:
        try:
            phases, outcomes, losses = zip(*(each for endings in pool.map(run, MEMBERS) for each in endings))
        finally:
            give_up.set()
    assert len(outcomes) == CUTS
    assert set(phases) >= {"before", "during", "after"}
    assert set(outcomes) == {"old", "new"}
    assert any(losses)
