"""A device's first process: mounts its root, reports, waits for the network and becomes init.

It runs as a script, in new PID, network, UTS and IPC namespaces, and imports little so as to boot quickly.
"""

import ctypes
import json
import os
import signal
import stat
import sys

CLONE_NEWNS, CLONE_NEWCGROUP = 0x20000, 0x2000000
MS_RDONLY, MS_NOSUID, MS_NODEV, MS_REMOUNT, MS_BIND, MS_REC, MS_PRIVATE = 1, 2, 4, 32, 0x1000, 0x4000, 0x40000
MNT_DETACH = 2

OPEN_NODES = ("null", "zero", "full", "random", "urandom", "tty", "fuse", "net/tun")
ROOT_NODES = ("loop-control",)
# This machine's own /dev would show its disks, so there is a node for any loop that the kernel may hand out.
LOOP_NODES = 1024
LINKS = {
    "fd": "/proc/self/fd",
    "stdin": "fd/0",
    "stdout": "fd/1",
    "stderr": "fd/2",
    "ptmx": "pts/ptmx",
}

libc = ctypes.CDLL(None, use_errno=True)


def call(name, *args):
    if getattr(libc, name)(*(os.fsencode(arg) if isinstance(arg, str) else arg for arg in args)):
        code = ctypes.get_errno()
        raise OSError(code, f"{name}{args}: {os.strerror(code)}")


def mount(fstype, target, options=None, flags=0):
    os.makedirs(target, exist_ok=True)
    call("mount", fstype, target, fstype, ctypes.c_ulong(flags), options)


def bind(source, target, read_only=False):
    if os.path.isdir(source):
        os.makedirs(target, exist_ok=True)
    call("mount", source, target, None, ctypes.c_ulong(MS_BIND), None)
    if read_only:
        call("mount", None, target, None, ctypes.c_ulong(MS_BIND | MS_REMOUNT | MS_RDONLY), None)


def mount_dev():
    mount("tmpfs", "root/dev", "mode=755", MS_NOSUID)
    os.mkdir("root/dev/net")
    for name in OPEN_NODES + ROOT_NODES:
        if os.path.exists(f"/dev/{name}"):
            os.mknod(f"root/dev/{name}", stat.S_IFCHR, os.stat(f"/dev/{name}").st_rdev)
            os.chmod(f"root/dev/{name}", 0o666 if name in OPEN_NODES else 0o600)
    os.close(os.open("/dev/loop-control", os.O_RDONLY))  # loads the driver, if it is a module
    with open("/sys/module/loop/parameters/max_part") as partitions:
        minors_per_loop = int(partitions.read()) + 1
    for number in range(LOOP_NODES):
        os.mknod(f"root/dev/loop{number}", stat.S_IFBLK | 0o600, os.makedev(7, number * minors_per_loop))
    for name, target in LINKS.items():
        os.symlink(target, f"root/dev/{name}")
    os.mknod("root/dev/console")
    bind("console.log", "root/dev/console")
    mount("devpts", "root/dev/pts", "newinstance,ptmxmode=666,mode=620,gid=5")
    mount("tmpfs", "root/dev/shm", "mode=1777", MS_NOSUID | MS_NODEV)


def mount_cgroups(hierarchies):
    top = "root/sys/fs/cgroup"
    if hierarchies == [""]:
        mount("cgroup2", top)
        # v2 passes controllers down only from a group without processes.
        os.mkdir(f"{top}/init.scope")
        with open(f"{top}/init.scope/cgroup.procs", "w") as members:
            members.write("0")
        return
    mount("tmpfs", top, "mode=755")
    for controllers in hierarchies:
        name = controllers.removeprefix("name=") or "unified"
        mount("cgroup" if controllers else "cgroup2", f"{top}/{name}", controllers or None)
        for alias in name.split(",") if "," in name else ():
            os.symlink(name, f"{top}/{alias}")


def mount_data(disk):
    if not disk:
        bind("data", "root/var/lib/tcr")
        return
    os.makedirs("root/var/lib/tcr", exist_ok=True)
    if os.spawnlp(os.P_WAIT, "mount", "mount", "-n", "-t", "ext4", "-o", "loop", disk, "root/var/lib/tcr"):
        raise OSError(f"cannot mount {disk}")
    if os.path.isdir("root/var/lib/tcr/lost+found"):
        os.rmdir("root/var/lib/tcr/lost+found")


def boot(settings):
    os.umask(0o022)
    call("unshare", CLONE_NEWNS | CLONE_NEWCGROUP)
    call("mount", None, "/", None, ctypes.c_ulong(MS_REC | MS_PRIVATE), None)
    call("sethostname", settings["name"], ctypes.c_size_t(len(settings["name"])))

    # Without `volatile`, every power-off would flush this machine's whole disk.
    mount("overlay", "root", "lowerdir=/,upperdir=upper,workdir=work,index=off,volatile")
    mount("proc", "root/proc")
    mount("sysfs", "root/sys")
    mount("tmpfs", "root/run", "mode=755", MS_NOSUID | MS_NODEV)
    mount("tmpfs", "root/tmp", "mode=1777", MS_NOSUID | MS_NODEV)
    for folder in ("root/run/sshd", "root/run/lock"):
        os.mkdir(folder)
    mount_dev()
    mount_cgroups(settings["hierarchies"])
    mount_data(settings["disk"])
    for folder in settings["shared"]:
        bind(folder, f"root{folder}", read_only=True)

    os.chdir("root")
    call("pivot_root", ".", ".")
    call("umount2", ".", MNT_DETACH)
    os.chdir("/")

    os.write(1, b"mounted\n")
    if not sys.stdin.readline():
        return
    os.dup2(os.open("/dev/null", os.O_RDWR), 0)
    os.dup2(2, 1)
    for number in signal.valid_signals() - {signal.SIGKILL, signal.SIGSTOP}:
        signal.signal(number, signal.SIG_DFL)  # an ignored signal would stay ignored in every container
    os.execv(settings["init"][0], settings["init"])


if __name__ == "__main__":
    boot(json.loads(sys.argv[1]))
