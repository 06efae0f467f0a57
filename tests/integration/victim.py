"""A device whose tasks are halted at the points of fault.py."""

import json
import subprocess
from pathlib import Path

from tests.integration.gateway import with_files_read

FAULT = Path(__file__).with_name("fault.py")
NEVER = 10**6
FILLER = "/var/lib/tcr/filler"
# While one of these is there, the device has not finished by itself.
UNFINISHED = ("/run/tcr/pending.json", "/run/tcr/waiting.json")


class Victim:
    def __init__(self, gateway):
        self.gateway = gateway
        self.phase = None  # of the last halt
        self.is_halted, self.boots = False, 0

    def do(self, module, params, kind="disk", point=NEVER):
        """The process, hanging at the fault point; or the task's result if it had no such point."""
        params, sent = with_files_read(params)
        argv = ["python3", "-B", FAULT, kind, point, module, json.dumps({"_controller": sent, **params})]
        process = self.gateway.popen(argv, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True)
        with process.stdout:
            line = process.stdout.readline()
            self.is_halted = line == "halted\n"
            if self.is_halted:
                self.phase = process.stdout.readline().strip()
                return process
        assert process.wait() == 0
        return json.loads(line)

    def succeed(self, module, params):
        result = self.do(module, params)
        assert not result.get("failed"), result["msg"]
        return result

    def fill_disk(self):
        script = f"cat /dev/zero > {FILLER}; sync -f /var/lib/tcr; cat /dev/zero >> {FILLER}"
        self.gateway.run(["sh", "-c", script], check=False)

    def free_disk(self):
        self.gateway.path(FILLER).unlink(missing_ok=True)

    def cut_power(self):
        self.boots += 1
        self.gateway.reboot()
        self.gateway.tcr("boot")
        self._await_rest()

    def kill(self, process):
        process.kill()
        process.wait()
        self._await_rest()

    def _await_rest(self):
        self.gateway.wait(lambda: not any(self.gateway.path(path).exists() for path in UNFINISHED))

    def containers(self):
        """By name, having checked that nothing is there that the records do not account for."""
        gateway, found = self.gateway, self.succeed("tcr_info", {})
        ids = sorted(each["id"] for each in found["containers"])
        assert found["device"]["damaged_records"] == []
        assert sorted(path.name[:12] for path in gateway.path("/var/lib/tcr/containers").iterdir()) == ids
        assert {path.stem for path in gateway.path("/var/lib/tcr/images").iterdir()} == {
            i["sha256"] for i in found["images"]
        }
        assert sum("docker.io/library/web:2" in each["tags"] for each in found["images"]) == 1
        for leftover in gateway.leftovers():
            is_shared = ids and leftover.startswith(("link tcrb", "table"))
            assert "/images/" in leftover or is_shared or any(each[:11] in leftover for each in ids)
        assert gateway.path("/var/lib/tcr/volumes/data/precious").read_text() == "data"
        return {each["name"]: each for each in found["containers"]}

    def serving(self):
        return self.gateway.page() if self.containers() else None
