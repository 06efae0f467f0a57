"""A virtual machine like a developer's own: systemd, only cgroup v2, and a checkout that belongs to a sudo user."""

from __future__ import annotations

import os
import shlex
import subprocess
import tarfile

from . import vm_disk
from .commands import CHECKOUT, Runner
from .vm import VirtualMachine
from .workstation_disk import GUEST_CHECKOUT, USER, workstation_disk


class Workstation(VirtualMachine):
    def copy_checkout(self) -> None:
        """Give the user the working tree, committed or not."""
        listing = ["git", "-C", CHECKOUT, "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
        names = set(subprocess.run(listing, check=True, capture_output=True, text=True).stdout.split("\0"))
        archive = self.dir / "checkout.tar"
        with tarfile.open(archive, "w") as tar:
            for name in sorted(names - {"", ".venv"}):
                if os.path.lexists(CHECKOUT / name):
                    tar.add(CHECKOUT / name, name)
        login = Login(self)
        with open(archive, "rb") as stream, login.popen(["tar", "--extract"], stdin=stream) as unpacking:
            if unpacking.wait():
                raise subprocess.CalledProcessError(unpacking.returncode, unpacking.args)
        # The disk has the packages of .venv already, and pip could not reach an index.
        login.run(["touch", ".venv/requirements.stamp"])

    def _assemble(self) -> None:
        super()._assemble()
        backing = ["-b", workstation_disk(vm_disk.base_files() / "disk.raw"), "-F", "raw"]
        self.lab.run(["qemu-img", "create", "-f", "qcow2", *backing, self.dir / "disk.qcow2"])


class Login(Runner):
    """The user's commands, in the checkout. They share one SSH connection, and so one scope of logind's."""

    def __init__(self, workstation: Workstation):
        self._workstation = workstation

    def popen(self, argv, env=None, cwd=None, **options) -> subprocess.Popen:
        lab, address = self._workstation.lab, self._workstation.address
        variables = [f"{key}={value}" for key, value in (env or {}).items()]
        command = shlex.join(map(str, ["exec", "env", "-C", cwd or GUEST_CHECKOUT, *variables, *argv]))
        return lab.popen(["ssh", *lab.ssh.options, f"{USER}@{address}", command], **options)
