"""A device made of namespaces: this machine's programs, with its own disk, init and sshd."""

from __future__ import annotations

import json
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

from . import loops, namespaces, network
from .ansible_runs import AnsibleTarget
from .cgroups import UNIFIED
from .commands import CHECKOUT, SYSTEM_PATH, VENV, LabError, wait_until
from .device_files import write_upper
from .node import Node

BOOT_TIMEOUT = 120  # BusyBox init starts sshd after the boot scripts, which may restore many containers
_ENVIRONMENT = {"PATH": SYSTEM_PATH, "HOME": "/root", "USER": "root", "LOGNAME": "root", "LANG": "C.UTF-8"}
_INITS = {
    # A shell that waits for a child reaps every orphan too.
    "minimal": ["/bin/sh", "-c", "/usr/sbin/sshd -E /dev/console || exit; while :; do sleep infinity; done"],
    "busybox": ["/sbin/init"],
}
_SSH_LISTENER = re.compile(r" 0+:0016 0+:0000 0A ")
_PRODUCT_MOUNT = re.compile(r"/run/tcr(/|$)|/var/lib/tcr/|/run/netns/tcr-")


class Device(Node, AnsibleTarget):
    def __init__(self, lab, name: str, number: int, cgroups: str, init: str, disk_mb: int | None, python: str | None):
        self.lab, self.name, self.number, self.init = lab, name, number, init
        self.python = str(python or "/usr/bin/python3")
        self.dir = lab.dir / "devices" / name
        self._endpoint = network.Endpoint(number)
        self.address, self.address6 = self._endpoint.address, self._endpoint.address6
        self.cgroups = "v2" if lab.cgroup.only_v2 else cgroups
        self._disk_mb = disk_mb
        self._disk = self.dir / "data.ext4"
        self._cgroup = lab.cgroup.child(f"device-{name}")
        self._loops: loops.DeviceLoops | None = None
        self._children: list[subprocess.Popen] = []
        self._earlier_link_bytes = 0

    @property
    def variables(self) -> dict:
        return {"ansible_host": self.address, "ansible_user": "root", "ansible_python_interpreter": self.python}

    def popen(self, argv, env=None, cwd=None, **options) -> subprocess.Popen:
        """Start a command as root in all the device's namespaces and cgroups. Signals reach the command itself."""
        variables = [f"{key}={value}" for key, value in {**_ENVIRONMENT, **(env or {})}.items()]
        enter = ["nsenter", "--target", self.pid, "--mount", "--net", "--uts", "--ipc", "--cgroup"]
        command = [*enter, "/usr/bin/env", "-i", "-C", cwd or "/", *variables, *argv]
        cgroup = self._cgroup.child("init.scope") if self.cgroups == "v2" else self._cgroup
        with namespaces.entered(self.pid, "pid"):
            child = subprocess.Popen(cgroup.joined(command), env=_ENVIRONMENT, **options)
        for ended in [earlier for earlier in self._children if earlier.returncode is not None]:
            self._children.remove(ended)
        self._children.append(child)
        return child

    def path(self, path: str | Path = "/") -> Path:
        """A file of the device, until its next reboot. Absolute symlinks in it lead to this machine's files."""
        return Path(f"/proc/{self.pid}/root", str(path).lstrip("/"))

    def console(self) -> str:
        """What init, its scripts and sshd have printed."""
        return (self.dir / "console.log").read_text(errors="replace")

    def link_bytes(self) -> int:
        """Bytes received and sent on the LAN, over all boots."""
        return self._earlier_link_bytes + network.link_counters(self.lab).get(self._endpoint.port, 0)

    def leftovers(self) -> list[str]:
        """What the product has in the kernel. It is empty once everything has been removed."""
        mounts = [line.split()[4] for line in Path(f"/proc/{self.pid}/mountinfo").read_text().splitlines()]
        tables = self.run(["nft", "list", "tables"]).stdout.splitlines()
        return [
            *(f"mount {path}" for path in mounts if _PRODUCT_MOUNT.match(path)),
            *(f"loop {name} {path}" for name, path in self._loops.find().items()),
            *(f"link {name}" for name in network.link_counters(self) if name.startswith("tcr")),
            *(table for table in tables if table == "table inet tcr"),
            *sorted({f"cgroup {folder.name}" for folder in self._cgroup.subtree() if folder.name.startswith("tcr-")}),
        ]

    def reboot(self, clean: bool = False) -> None:
        self.power_off(clean)
        self.power_on()

    def power_on(self) -> None:
        if self._holder:
            raise LabError(f"{self.name} is on already")
        if not self.dir.exists():
            self._flash()
        self._start_first_process()
        self._reset_network()
        network.plug(self, self._endpoint, self.lab)
        for host in self.lab.hosts_behind(self):
            host.plug()
        with self._holder.stdin as go, self._holder.stdout as report:
            if not report.readline():
                raise LabError(f"{self.name} did not boot:\n{self.console()}")
            self._loops = loops.DeviceLoops(self.pid)
            (self.dir / "init.pid").write_text(str(self.pid))
            go.write(b"go\n")
        try:
            wait_until(self._sshd_listens, "sshd", BOOT_TIMEOUT, interval=0.005)
        except (OSError, LabError) as error:
            raise LabError(f"{self.name} did not boot: {error}\n{self.console()}") from None

    def power_off(self, clean: bool = False) -> None:
        """Cut the power, or with `clean` ask init to shut down. Written files survive, synced or not."""
        if self._holder is None:
            return
        if clean and self.init != "busybox":
            raise LabError('only a device with init="busybox" can shut down cleanly')
        link_bytes = self.link_bytes()
        self._holder.send_signal(signal.SIGUSR2 if clean else signal.SIGKILL)
        if not clean:
            self._cgroup.kill()
        wait_until(self._has_stopped, f"{self.name} to stop", BOOT_TIMEOUT, interval=0.005)
        self._holder = None
        self.lab.ssh.drop_connections(self.address)
        network.unplug(self.lab, self._endpoint.port)
        self._earlier_link_bytes = link_bytes
        for host in self.lab.hosts_behind(self):
            host.unplug()
        if self._loops:
            self._loops.release()
            self._loops = None
        self._cgroup.destroy()
        # Mounted a second time while the first mount lingers, the disk would be corrupted.
        wait_until(self._disk_is_free, f"the disk of {self.name} to be free")

    def remove(self) -> None:
        for host in self.lab.hosts_behind(self):
            host.remove()
        self.power_off()
        if self.dir.exists():
            shutil.rmtree(self.dir)
        self.lab.forget(self)

    def _flash(self) -> None:
        (self.dir / "data").mkdir(parents=True)
        write_upper(self.dir / "upper", self.init, self.lab.identity_files(self.name))
        if self._disk_mb:
            self.lab.run(["mke2fs", "-q", "-t", "ext4", "-m", "0", "-b", "4096", self._disk, f"{self._disk_mb}M"])

    def _start_first_process(self) -> None:
        settings = {
            "name": self.name,
            "init": _INITS[self.init],
            "hierarchies": self._hierarchies(),
            "disk": self._disk_mb and str(self._disk),
            "shared": self._shared_folders(),
        }
        shutil.rmtree(self.dir / "work", ignore_errors=True)  # a volatile overlay refuses a used one
        (self.dir / "work").mkdir()
        argv = [sys.executable, "-I", "-S", Path(__file__).with_name("initramfs.py"), json.dumps(settings)]
        with open(self.dir / "console.log", "ab") as console, namespaces.created("net", "uts", "ipc", "pid"):
            self._holder = subprocess.Popen(
                self._cgroup.create().joined(argv),
                cwd=self.dir,
                env=_ENVIRONMENT,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=console,
                start_new_session=True,
            )

    def _hierarchies(self) -> list[str]:
        if self.cgroups == "v2":
            return [UNIFIED]
        if self.cgroups == "hybrid" and UNIFIED not in self._cgroup.folders:
            raise LabError("a hybrid device needs this machine to have cgroup v2 mounted")
        return [name for name in self._cgroup.folders if name != UNIFIED or self.cgroups == "hybrid"]

    def _shared_folders(self) -> list[str]:
        """The overlay shows only the root filesystem, less what is emptied or mounted over."""
        folders = {CHECKOUT, VENV.resolve()}
        for interpreter in (Path(self.python), Path(self.python).resolve()):
            if interpreter.exists() and interpreter.parent.name == "bin":
                folders.add(interpreter.parents[1])
        return sorted(str(folder) for folder in folders - {Path("/"), Path("/usr")} if folder.is_dir())

    def _sshd_listens(self) -> bool:
        return bool(_SSH_LISTENER.search(Path(f"/proc/{self.pid}/net/tcp").read_text()))

    def _disk_is_free(self) -> bool:
        # sysfs spells the path from the top of its own filesystem, which need not be this machine's root.
        tail = str(self._disk.relative_to(self.lab.dir.parent))
        return not any(path.endswith(tail) for path in loops.attached().values())

    def _has_stopped(self) -> bool:
        # PID 1 cannot finish while a process of its namespace waits to be reaped by us.
        for child in self._children:
            child.poll()
        return self._holder.poll() is not None
