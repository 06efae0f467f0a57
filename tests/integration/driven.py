"""A lab device for thousands of tasks: a fast way to run them, the faults to inflict, and a look at what is left."""

import contextlib
import errno
import itertools
import json
import os
import re
import select
import shutil
import subprocess
from collections import Counter
from pathlib import Path

from tests.integration.gateway import Gateway, with_files_read
from tests.lab.commands import DEFAULT_TIMEOUT, SYSTEM_PATH, wait_until

SERVER = Path(__file__).with_name("task_server.py")
FILLER = "/var/lib/tcr/filler"
SPOOLS = ("/run/tcr", "/var/lib/tcr/incoming")  # of exports
PATIENCE = 60


class Driven(Gateway):
    """It must have the runtime before the first `perform`."""

    def __init__(self, device):
        super().__init__(device)
        self.lacks = None  # "blocks" or "inodes", while the disk is kept full
        self._server = None
        self._imported = []
        self._fillers = itertools.count()

    def perform(self, module, params, check=False, halt_at=None, meanwhile=None):
        """The task's result, or None if it died of what `meanwhile` did with its PID while it was halted."""
        if self._server is None:
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
            self._server = self.popen(["python3", "-B", SERVER], **pipes)
        params, sent = with_files_read(params)
        request = {"module": module, "params": params, "sent": sent, "check": check, "halt_at": halt_at}
        request["preload"] = self._imported
        self._server.stdin.write(json.dumps(request).encode() + b"\n")
        heard = self._hear()
        if "halted" in heard:
            meanwhile(heard["halted"])
        while self._server and "exit" not in heard:
            heard |= self._hear()
        assert "crash" not in heard, heard["crash"]
        assert "result" in heard or "halted" in heard, heard
        self._imported += heard.get("imported", [])
        return heard.get("result")

    def _hear(self):
        assert select.select([self._server.stdout], [], [], DEFAULT_TIMEOUT)[0], "the task hangs"
        return json.loads(self._server.stdout.readline())

    def close(self):
        if self._server:
            with self._server:
                self._server.kill()
            self._server = None

    def info(self):
        found = self.perform("tcr_info", {})
        assert not found.get("failed"), found["msg"]
        return {**found, "containers": {each["name"]: each for each in found["containers"]}}

    def signal(self, pid, name="KILL"):
        self.run(["sh", "-c", f"kill -{name} {pid}"])

    def await_(self, condition, what):
        return wait_until(condition, what, PATIENCE, 0.03)

    def await_rest(self):
        notes = ("/run/tcr/pending.json", "/run/tcr/waiting.json")
        self.await_(lambda: not any(self.path(note).exists() for note in notes), f"the end of {notes}")

    def has_daemon(self):
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):
            return "(tcrd) Z" not in self.path(f"/proc/{self.daemon_pid()}/stat").read_text()
        return False

    def kill_daemon(self):
        """Returns once it is back."""
        pid = self.daemon_pid()
        self.signal(pid)
        self.await_(lambda: self.has_daemon() and self.daemon_pid() != pid, "a new tcrd")

    def power_cycle(self):
        self.power_off()
        self.close()
        self.power_on()
        self.keep_full()
        self.tcr("boot")
        self.await_rest()

    def fill(self, what):
        self.path(FILLER).mkdir()
        self.lacks = what
        self.keep_full()

    def keep_full(self):
        """Take whatever has been freed since, as a container that goes on writing would."""
        if self.lacks == "inodes":
            with _until_full():
                while True:
                    os.mknod(self.path(f"{FILLER}/{next(self._fillers)}"))
        elif self.lacks == "blocks":
            with self.path(f"{FILLER}/blocks").open("ab") as file:
                for size in (1 << 20, 1 << 12):
                    with _until_full():
                        while True:
                            os.posix_fallocate(file.fileno(), os.fstat(file.fileno()).st_size, size)

    def free(self):
        shutil.rmtree(self.path(FILLER))
        self.lacks = None

    def open_ports(self):
        with self.inside():
            rules = subprocess.check_output(["nft", "list", "ruleset"], env={"PATH": SYSTEM_PATH}, text=True)
        return sorted({int(port) for port in re.findall(r"dport (\d+) .*dnat ip6? to", rules)} - {53})

    def leaks(self, info):
        """What is on the device that the containers, networks and images in `info` do not account for."""
        containers = info["containers"].values()
        running = [each for each in containers if each["pid"]]
        relays = [json.loads(path.read_text()) for path in self.path("/run/tcr/relays").glob("*")]
        owners = [
            *(each["container_id"][:11] for each in relays if each["name"] in info["containers"]),
            *(each["id"][:11] for each in running),
            *(each["sha256"] for each in info["images"]),
            *(each["bridge"] for each in info["networks"]),
            *(["table inet tcr"] if info["networks"] else []),
            *(["cgroup tcr-health"] if running else []),
        ]
        found = [*self.leftovers(), *self._listed("/run/netns", "/run/tcr/containers", "/var/lib/tcr/images")]
        # A loop device's line begins with its number, which would hide a second one on the same file.
        counts = Counter(re.sub(r"^loop \S+", "loop", each) for each in found)
        homes = {self._network_namespace(pid) for pid in (1, *(each["pid"] for each in running))}
        pids = filter(str.isdecimal, os.listdir(self.path("/proc")))
        return [
            *(each for each in counts if not any(owner in each for owner in owners)),
            *(f"{each}, {count} times" for each, count in counts.items() if count > 1),
            *(path for path in self._listed("/var/lib/tcr/containers") if not any(c["id"] in path for c in containers)),
            *(path for path in self._listed(*SPOOLS) if "/.scratch" in path),
            *(f"process {pid}, in no container" for pid in pids if self._network_namespace(pid) not in {None, *homes}),
        ]

    def _listed(self, *folders):
        return [f"{folder}/{path.name}" for folder in folders for path in self.path(folder).glob("*")]

    def _network_namespace(self, pid):
        with contextlib.suppress(OSError):  # it has ended
            return os.readlink(self.path(f"/proc/{pid}/ns/net"))


@contextlib.contextmanager
def _until_full():
    try:
        yield
    except OSError as error:
        if error.errno != errno.ENOSPC:
            raise
