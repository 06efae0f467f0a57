"""A lab device with shorthands for driving the product on it."""

import contextlib
import functools
import io
import json
import os
import socket
import sys
import tarfile
from dataclasses import dataclass
from pathlib import Path

from ansible_collections.tcr.fleet.plugins.module_utils._tcr.container.storage.file_store import packed
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.host import kernel
from ansible_collections.tcr.fleet.plugins.plugin_utils import _runtime
from ansible_collections.tcr.fleet.plugins.plugin_utils._files import Files

from tests.lab.commands import CHECKOUT, wait_until

MODULES = "ansible_collections.tcr.fleet.plugins.modules"
IMAGE = "web:1"
EVIDENCE = ("journal", "journal.1", "previous-logs")  # what is meant to outlast the containers
SLEEPER = ["sh", "-c", "trap 'exit 0' TERM; sleep 1000 & wait"]
# httpd as PID 1 would ignore SIGTERM, and every stop would take the whole grace time.
SERVER = ["sh", "-c", "trap 'exit 0' TERM; httpd -f -p 80 -h /www & wait"]
_FILL = """
import contextlib, itertools, os, sys
what, folder = sys.argv[1:]
os.makedirs(folder, exist_ok=True)
with open(f"{folder}/blocks", "ab", buffering=0) as blocks:
    for _round in range(3):  # a sync frees what was set aside for delayed writes
        with contextlib.suppress(OSError):
            for number in itertools.count(len(os.listdir(folder))):
                blocks.write(bytes(4096)) if what == "blocks" else os.mknod(f"{folder}/{number}")
        os.fsync(blocks.fileno())
"""


@functools.cache
def whole_runtime():
    return _runtime.sources({"held": [], "with_xz": False})


def script(text):
    return ["sh", "-c", text]


def serving_after(text):
    """A command that does something, and then serves."""
    return script(f"{text}; {SERVER[2]}")


def with_files_read(args):
    """What the action plugin makes of `files` that have `content`: the module's arguments, and what it sends along."""
    files = Files(None)
    read = files.take_from(args)
    return read, {"contents": {name: packed(files.read(name)) for name in files.sizes}, **read.pop("_controller", {})}


def packed_archive(**texts):
    """A .tar.gz of these files."""
    archive = io.BytesIO()
    with tarfile.open(fileobj=archive, mode="w:gz") as tar:
        for name, text in texts.items():
            header = tarfile.TarInfo(name)
            header.size, header.mode = len(text), 0o644
            tar.addfile(header, io.BytesIO(text.encode()))
    return archive.getvalue()


def warnings_of(result):
    """As one text. Ansible versions differ in how they wrap each."""
    return json.dumps(result.get("warnings", []), ensure_ascii=False).replace('\\"', '"')


@dataclass(frozen=True)
class Member:
    namespace: Path
    address: str
    address6: str

    @contextlib.contextmanager
    def inside(self):
        with open("/proc/thread-self/ns/net") as home, self.namespace.open() as theirs:
            kernel.setns(theirs.fileno(), kernel.CLONE_NEWNET)
            try:
                yield
            finally:
                kernel.setns(home.fileno(), kernel.CLONE_NEWNET)


class Gateway:
    """`module` runs the real module on the device, but without the controller and SSH, which take a second more."""

    def __init__(self, device):
        self.device = device

    def __getattr__(self, name):
        return getattr(self.device, name)

    def module_input(self, args, check=False, **sent):
        internal = {"_ansible_check_mode": check, "_ansible_diff": True}
        args, contents = with_files_read(args)
        sent = {"runtime": _runtime.version(), **contents, **sent}
        return json.dumps({"ANSIBLE_MODULE_ARGS": {**args, **internal, "_controller": sent}})

    def module_command(self, name):
        return [sys.executable, "-m", f"{MODULES}.{name}"], {"PYTHONPATH": str(CHECKOUT / ".collections")}

    def module(self, module, /, check=False, _sent=None, **args):
        argv, env = self.module_command(module)
        done = self.device.run(argv, env=env, input=self.module_input(args, check, **_sent or {}), check=False)
        assert done.stdout.strip(), done.stderr
        result = json.loads(done.stdout)
        if result.get("needs", {}).get("runtime"):
            return self.module(module, check, {"sources": whole_runtime()}, **args)
        assert "needs" not in result, result
        return result

    def newer_runtime(self):
        """For `_sent`: the same code under another version."""
        return {"runtime": "newer", "sources": whole_runtime()}

    def ok(self, module, /, **args):
        result = self.module(module, **args)
        assert not result.get("failed"), result["msg"]
        return result

    def refused(self, module, /, **args):
        """The failure's message."""
        result = self.module(module, **args)
        assert result.get("failed"), result
        assert "Traceback" not in result["msg"]
        return result["msg"]

    def put(self, path, content):
        target = self.path(path)
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def put_crun(self, wrapper):
        self.path(self.put("/usr/local/sbin/crun", wrapper)).chmod(0o755)

    def load(self, file, name=IMAGE, **args):
        path = self.put(f"/srv/{file.name}", file.read_bytes())
        return self.ok("tcr_image", src=path, remote_src=True, name=name, **args)

    def container(self, name="web", **args):
        """The result of a whole tcr_container task, on the test image unless it says otherwise."""
        return self.ok("tcr_container", name=name, **{"image": IMAGE, "pull": "never", **args})

    def container_refused(self, name="web", **args):
        return self.refused("tcr_container", name=name, **{"image": IMAGE, "pull": "never", **args})

    def stack(self, *containers, name="app", **args):
        """The result, failed or not. Each container is on the test image unless it says otherwise."""
        members = [{"image": IMAGE, "pull": "never", **each} for each in containers]
        return self.module("tcr_stack", name=name, containers=members, **args)

    def tcr(self, *arguments, **options):
        return self.device.run(["tcr", *arguments], **options)

    def sh(self, script, container="web", **options):
        return self.tcr("exec", container, "sh", "-c", script, **options)

    def out(self, script, container="web"):
        return self.sh(script, container).stdout.strip()

    def inspect(self, name="web"):
        return json.loads(self.tcr("inspect", name).stdout)[0]

    def names(self):
        return [each["name"] for each in json.loads(self.tcr("ps", "--json").stdout)]

    def until(self, name="web", timeout=30, **fields):
        wait_until(lambda: fields.items() <= self.inspect(name).items(), f"{name} to have {fields}", timeout, 0.2)
        return self.inspect(name)

    def wait(self, condition, timeout=30):
        wait_until(condition, "the condition", timeout, 0.05)

    def member(self, name, **args):
        """Start an idle container, and return it with a way into its network namespace."""
        return self.as_member(self.container(name, **{"command": SLEEPER, **args})["container"])

    def as_member(self, container):
        return Member(self.path(f"/run/netns/tcr-{container['id']}"), container["ip"], container["ip6"])

    def page(self, port=8080):
        return fetch(self.lab, self.address, port)

    def cgroup(self, controller, name="web"):
        hierarchy = "" if self.cgroups == "v2" else controller
        return self.path(f"/sys/fs/cgroup/{hierarchy}/tcr-{self.inspect(name)['id']}")

    def events(self, *names):
        return json.loads(self.tcr("events", "--json", *names).stdout)

    def veths(self):
        return [each for each in self.leftovers() if each.startswith("link") and not each.startswith("link tcrb")]

    def daemon_pid(self):
        return json.loads(self.path("/run/tcr/tcrd.json").read_text())["process"][0]

    def fill(self, what, folder="/var/lib/tcr"):
        """Use up a filesystem's "blocks" or "inodes", in `filler` below that folder."""
        disk = os.statvfs(self.path(folder))
        assert disk.f_blocks * disk.f_frsize <= 1 << 30, "give the device a disk of its own, with disk_mb"
        self.run(["python3", "-c", _FILL, what, f"{folder}/filler"])

    def stored(self, times=False):
        """Every file in /var/lib/tcr, to see whether something was written or left."""
        root = self.path("/var/lib/tcr")
        return {
            str(path.relative_to(root)): path.lstat().st_mtime_ns if times else None
            for path in root.rglob("*")
            if times or not path.is_dir() or (len(path.relative_to(root).parts) == 2 and path.parent.name != "records")
            if times or path.relative_to(root).parts[0] not in EVIDENCE
        }

    def remove_everything(self):
        found = self.ok("tcr_info")
        for container in found["containers"]:
            self.ok("tcr_container", name=container["name"], state="absent", force_kill=True)
        for network in found["networks"]:
            self.ok("tcr_network", name=network["name"], state="absent")
        self.ok("tcr_prune", keep=0, volumes=True)


def fetch(client, address, port, timeout=30):
    """The page at an address, once something listens there."""
    pages = []

    def attempt():
        try:
            with client.inside(), socket.create_connection((address, port), 2) as connection:
                connection.sendall(b"GET / HTTP/1.0\r\n\r\n")
                pages.append(connection.makefile("rb").read().partition(b"\r\n\r\n")[2].decode().strip())
        except OSError:
            return False
        return True

    wait_until(attempt, f"a page at {address}:{port}", timeout, 0.05)
    return pages[-1]
