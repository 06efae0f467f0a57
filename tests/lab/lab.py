"""The lab: a controller, its closed LAN and everything on it."""

from __future__ import annotations

import contextlib
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

from . import namespaces, network
from .ansible_runs import AnsibleRun, AnsibleTarget, run_playbook
from .board import Board
from .cgroups import Cgroup
from .commands import CHECKOUT, SYSTEM_PATH, VENV, LabError
from .delegation import in_own_scope
from .device import Device
from .host import Host
from .node import Node
from .ownership import hand_back_caches
from .ssh import Ssh
from .teardown import remove_lab
from .vm import VirtualMachine
from .vm_models import PC, Model
from .workstation import Workstation

_PROGRAMS = ("busybox", "ip", "mke2fs", "nft", "nsenter", "ssh", "sshd", "sudo")
_PARENT_FOLDER = "/var/tmp"  # a real disk, where /tmp may be memory


class Lab(Node):
    name = "controller"
    address = network.Endpoint(1).address
    address6 = network.Endpoint(1).address6

    def __init__(self):
        _check_prerequisites()
        self.members: dict = {}
        self._numbers = network.Numbers()
        self._lock = threading.Lock()
        self.dir = Path(tempfile.mkdtemp(prefix="tcr-lab-", dir=_PARENT_FOLDER)).resolve()
        self.inventory = self.dir / "inventory.yml"
        self.cgroup = Cgroup({})  # until the keeper has made it
        try:
            self._start()
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Lab:
        return self

    def __exit__(self, *_) -> None:
        self.close()

    def close(self) -> None:
        with contextlib.ExitStack() as steps:  # last first, and past any error
            steps.callback(hand_back_caches)
            steps.callback(self._stop_keeper)
            steps.callback(remove_lab, self.dir, self.cgroup)
            for member in list(self.members.values()):
                steps.callback(member.remove)

    def add_device(self, name: str, cgroups="v1", init="minimal", disk_mb=None, python=None) -> Device:
        """A machine with only cgroup v2 gives a device v2, whatever `cgroups` says. `Device.cgroups` tells."""
        if cgroups not in ("v1", "hybrid") or init not in ("minimal", "busybox"):
            raise ValueError(f"cgroups is v1 or hybrid, and init is minimal or busybox, not {cgroups} and {init}")
        return self._add(Device, name, cgroups, init, disk_mb, python)

    def add_vm(self, name: str, memory_mb: int = 512, cpus: int = 1, model: Model = PC) -> VirtualMachine:
        return self._add(VirtualMachine, name, memory_mb, cpus, model)

    def add_board(self, name: str, model: str = "armhf", memory_mb: int = 256, data_disk_mb=None) -> Board:
        return self._add(Board, name, model, memory_mb, data_disk_mb)

    def add_host(self, name: str, link_to: Device | None = None) -> Host:
        """A bare neighbour on the LAN, or on a link of its own to a device, which is then its gateway."""
        return self._add(Host, name, link_to)

    def add_workstation(self, name: str, memory_mb: int = 2048, cpus: int = 2) -> Workstation:
        return self._add(Workstation, name, memory_mb, cpus)

    def popen(self, argv, env=None, **options) -> subprocess.Popen:
        with self.inside():
            return subprocess.Popen(self._controller_cgroup.joined(argv), env=self.environment(env), **options)

    def playbook(self, playbook, *args, extra_vars=None, check=True, **options) -> AnsibleRun:
        """Run a playbook given as a path, a collection name or a list of plays."""
        return run_playbook(self, playbook, args, extra_vars, check, **options)

    def environment(self, extra=None) -> dict[str, str]:
        inherited = {
            key: value
            for key, value in os.environ.items()
            if not key.startswith("ANSIBLE_") and not key.lower().endswith("_proxy")
        }
        own = {
            "PATH": os.pathsep.join([str(VENV / "bin"), os.environ.get("PATH", SYSTEM_PATH), SYSTEM_PATH]),
            "LC_ALL": "C.UTF-8",
            "ANSIBLE_CONFIG": CHECKOUT / "ansible.cfg",
            "ANSIBLE_INVENTORY": self.inventory,
            "ANSIBLE_HOME": self.dir / "ansible",
            "XDG_CACHE_HOME": self.dir / "cache",
        }
        return {key: str(value) for key, value in {**inherited, **own, **(extra or {})}.items()}

    def write_inventory(self, path: Path, from_outside: bool = False) -> None:
        """With `from_outside`, SSH enters the lab's namespace by itself, so that Ansible need not run in it."""
        ssh_options = self.ssh.options
        if from_outside:
            relay = ["nsenter", f"--net=/proc/{self.pid}/ns/net", "busybox", "nc", "%h", "%p"]
            ssh_options += ["-o", "ProxyCommand=" + shlex.join(self._controller_cgroup.joined(relay))]
        shared = {
            "ansible_ssh_args": shlex.join(ssh_options),
            "ansible_pipelining": True,
            "ansible_ssh_timeout": 30,
            "lab_controller_address": self.address,
            "lab_netns": f"/proc/{self.pid}/ns/net",
        }
        hosts = {name: member.variables for name, member in self.members.items() if isinstance(member, AnsibleTarget)}
        draft = path.with_suffix(".new")
        draft.write_text(json.dumps({"devices": {"hosts": hosts, "vars": shared}}, indent=2) + "\n")
        draft.replace(path)

    def identity_files(self, name: str) -> dict[str, str]:
        """The files in /etc that make a device a member of this lab."""
        return {
            "hostname": f"{name}\n",
            "hosts": f"127.0.0.1 localhost\n::1 localhost\n127.0.1.1 {name}\n",
            "resolv.conf": f"nameserver {self.address}\n",
            **{f"ssh/{file}": text for file, text in self.ssh.server_files().items()},
        }

    def hosts_behind(self, device: Device) -> list[Host]:
        return [member for member in list(self.members.values()) if getattr(member, "link_to", None) is device]

    def forget(self, member) -> None:
        """For a member that has removed itself."""
        with self._lock:
            if self.members.get(member.name) is member:
                del self.members[member.name]
                self._numbers.give_back(member.number)
                self.write_inventory(self.inventory)

    def _add(self, kind, name: str, *settings):
        with self._lock:
            if name in self.members or not re.fullmatch(r"[A-Za-z0-9][\w.-]{0,62}", name, re.ASCII):
                raise ValueError(f"{name!r} is taken, or is no host name")
            member = self.members[name] = kind(self, name, self._numbers.take(), *settings)
            self.write_inventory(self.inventory)
        try:
            member.power_on()
        except BaseException:
            member.remove()
            raise
        return member

    def _start(self) -> None:
        self._start_keeper()
        self._controller_cgroup = self.cgroup.child("controller").create()
        self._reset_network()
        network.create_lan(self)
        self.ssh = Ssh(self, self.dir / "ssh")
        self.write_inventory(self.inventory)
        # Tasks on the controller would otherwise write to the real home folder.
        (self.dir / "host_vars").mkdir()
        (self.dir / "host_vars/localhost.yml").write_text(json.dumps({"ansible_remote_tmp": f"{self.dir}/tmp"}))

    def _start_keeper(self) -> None:
        name = self.dir.name.removeprefix("tcr-")  # "tcr-" is for the product's cgroups
        keeper = in_own_scope(name, [sys.executable, "-S", "-m", f"{__package__}.keeper", self.dir, name])
        # In a session of its own, the keeper is spared a signal sent to the owner's whole process group.
        with namespaces.created("net"):
            self._holder = subprocess.Popen(
                keeper, cwd=CHECKOUT, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True
            )
        if not (report := self._holder.stdout.readline()):
            raise LabError("the lab could not get a cgroup; the reason is on standard error")
        self.cgroup = Cgroup({controllers: Path(folder) for controllers, folder in json.loads(report).items()})

    def _stop_keeper(self) -> None:
        if self._holder:
            self._holder.communicate(b"done\n")  # not killed: it has the caller's cgroup to put back
            self._holder = None


def _check_prerequisites() -> None:
    if os.geteuid():
        raise LabError("the lab makes namespaces and mounts, so it needs root: use the make targets, or sudo")
    if missing := [program for program in _PROGRAMS if not shutil.which(program, path=SYSTEM_PATH)]:
        raise LabError(f"the lab needs {', '.join(missing)}: run `make setup`")
