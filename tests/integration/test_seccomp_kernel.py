"""The filters as crun loads them and the kernel enforces them."""

import contextlib
import errno
import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.container.oci.seccomp import cache as seccomp_cache
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.container.oci.seccomp.default_filter import default_profile
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.container.options.parsers.seccomp import from_profile

from tests.seccomp_filter import call_numbers

MACHINE = os.uname().machine
BUNDLE = "/tmp/bundle"
CRUN = ["crun", "--root", "/run/crun", "--cgroup-manager=disabled"]
CLONE_NEWUTS, CLONE_NEWUSER, CLONE_THREAD = 0x4000000, 0x10000000, 0x10000
both_filters = pytest.mark.parametrize("strict", [False, True], ids=["default", "strict"])

# A call, then its outcome with no filter, the default one and the strict one. Most have arguments that the kernel
# itself rejects, which shows that the call got that far.
PROBES = [
    (("getpid",), "ok", "ok", "ok"),
    (("clone", CLONE_THREAD), "EINVAL", "EINVAL", "EINVAL"),
    (("clone", CLONE_THREAD | CLONE_NEWUSER), "EINVAL", "EPERM", "EPERM"),
    (("clone3",), "EINVAL", "ENOSYS", "ENOSYS"),
    (("unshare", CLONE_NEWUSER | 1), "EINVAL", "EPERM", "EPERM"),
    (("personality", 0xFFFFFFFF), "ok", "ok", "ok"),
    (("personality", 0x40000), "ok", "EPERM", "EPERM"),
    (("socket", 2, 1), "ok", "ok", "ok"),
    (("socket", 40, 15), "EINVAL", "EPERM", "EPERM"),
    (("socket", 29, 15), "EINVAL", "EINVAL", "EPERM"),
    (("ptrace", 2, 999), "ESRCH", "ESRCH", "EPERM"),
    (("mknod", 0, 0o20600), "EFAULT", "EFAULT", "EPERM"),
    (("mknod", 0, 0o10600), "EFAULT", "EFAULT", "EFAULT"),
    (("setns", 999), "EBADF", "EPERM", "EPERM"),
]
PROBES_OF_32_BITS = [
    (("clock_gettime64",), "EFAULT", "EFAULT", "EFAULT"),
    (("clock_nanosleep_time64",), "EFAULT", "EFAULT", "EFAULT"),
    (("socketcall", 1), "EFAULT", "EFAULT", "EPERM"),
]


@pytest.fixture(scope="module")
def box(lab):
    """A device with a bundle whose programs are the device's own."""
    device = lab.add_device("seccomp")
    root = device.path(f"{BUNDLE}/rootfs")
    root.mkdir(parents=True)
    for folder in ("bin", "lib", "lib64"):
        (root / folder).symlink_to(f"usr/{folder}")
    yield device
    device.remove()


@pytest.fixture(scope="module")
def probe(box, tmp_path_factory):
    if MACHINE != "x86_64":
        pytest.skip("the probe is written for x86")
    for abi, bits in (("X86_64", "-m64"), ("X86", "-m32")):
        program = tmp_path_factory.mktemp("probe") / abi
        options = [bits, "-static", "-nostdlib", "-fno-pie", "-no-pie", "-fno-stack-protector"]
        subprocess.run(["gcc", *options, "-o", program, Path(__file__).with_name("syscall_probe.c")], check=True)
        shutil.copy(program, box.path(f"{BUNDLE}/rootfs"))

    def outcomes(profile, calls, abi="X86_64", **options):
        numbers = call_numbers(abi)
        arguments = [",".join(map(str, [numbers[call], *values])) for call, *values in calls]
        lines = run(box, profile, [f"/{abi}", *arguments], **options).split()
        return [errno.errorcode.get(int(line), "ok") for line in lines]

    return outcomes


def write_config(box, profile, argv, capabilities=(), user=0, devices=(), annotations=None):
    held = dict.fromkeys(("bounding", "effective", "permitted"), capabilities)
    config = {
        "ociVersion": "1.0.0",
        "root": {"path": "rootfs"},
        "annotations": annotations or {},
        "process": {
            "args": argv,
            "cwd": "/",
            "env": ["PATH=/usr/bin:/usr/sbin"],
            "user": {"uid": user, "gid": user},
            "capabilities": held,
        },
        "mounts": [
            {"destination": "/proc", "type": "proc", "source": "proc"},
            {"destination": "/dev", "type": "tmpfs", "source": "tmpfs"},
            {"destination": "/tmp", "type": "tmpfs", "source": "tmpfs"},
            {"destination": "/usr", "type": "bind", "source": "/usr", "options": ["rbind", "ro"]},
        ],
        "linux": {
            "namespaces": [{"type": kind} for kind in ("pid", "mount", "network", "uts", "ipc")],
            "devices": devices,
            **({"seccomp": profile} if profile else {}),
        },
    }
    box.path(f"{BUNDLE}/config.json").write_text(json.dumps(config))


def run(box, profile, argv, capabilities=(), **options):
    write_config(box, profile, argv, capabilities, **options)
    done = box.run([*CRUN, "run", "x"], cwd=BUNDLE, check=False)
    # Nothing on stderr: crun must not warn about the calls that its libseccomp does not know.
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


@pytest.mark.parametrize(("abi", "probes"), [("X86_64", PROBES), ("X86", PROBES + PROBES_OF_32_BITS)], ids=["64", "32"])
def test_calls_fare_as_each_filter_says(probe, abi, probes):
    calls = [row[0] for row in probes]
    profiles = (None, default_profile(MACHINE, []), default_profile(MACHINE, [], strict=True))
    assert list(zip(calls, *(probe(profile, calls, abi) for profile in profiles))) == probes


@both_filters
def test_sys_admin_opens_namespaces_unless_the_filter_is_strict(probe, strict):
    held = ["CAP_SYS_ADMIN"]
    outcomes = probe(
        default_profile(MACHINE, held, strict), [("unshare", CLONE_NEWUTS), ("clone3",)], capabilities=held
    )
    assert outcomes == (["EPERM", "ENOSYS"] if strict else ["ok", "EINVAL"])


def test_the_profile_of_containers_common_loads(probe):
    profile = from_profile(json.loads(Path("/usr/share/containers/seccomp.json").read_text()), MACHINE, [])
    assert probe(profile, [("getpid",), ("vmsplice",), ("socket", 16, 3, 9)]) == ["ok", "EPERM", "EINVAL"]


def test_an_edited_errno_is_not_lost_to_crun_s_cache(probe):
    for name in ("EACCES", "EROFS"):
        rule = {"names": ["getppid"], "action": "SCMP_ACT_ERRNO", "errno": name}
        profile = from_profile({"defaultAction": "SCMP_ACT_ALLOW", "syscalls": [rule]}, MACHINE, [])
        assert probe(profile, [("getppid",)]) == [name]


@contextlib.contextmanager
def sleeping_container(box, profile, **options):
    write_config(box, profile, ["sleep", "60"], **options)
    box.run(["sh", "-c", '"$@" run --detach sleeper </dev/null >/dev/null 2>&1', "-", *CRUN], cwd=BUNDLE)
    try:
        yield str(box.path("/run/crun/sleeper"))
    finally:
        box.run([*CRUN, "delete", "--force", "sleeper"])


def test_a_remembered_filter_confines_a_container_and_its_execs(box, probe, tmp_path):
    cache, strict, default = f"{tmp_path}/cache", default_profile(MACHINE, [], True), default_profile(MACHINE, [])
    seccomp_cache.remember(cache, strict, f"{tmp_path}/gone")
    assert seccomp_cache.recall(cache, strict) == {}
    with sleeping_container(box, strict) as state:
        seccomp_cache.remember(cache, strict, state)
    assert seccomp_cache.recall(cache, default) == {}

    # Paired with the wider profile, so that the outcomes show which of the two crun loaded.
    remembered = seccomp_cache.recall(cache, strict)
    assert probe(default, [row[0] for row in PROBES], annotations=remembered) == [row[3] for row in PROBES]
    with sleeping_container(box, default, annotations=remembered):
        ptrace = f"{call_numbers('X86_64')['ptrace']},2,999"
        assert int(box.run([*CRUN, "exec", "sleeper", "/X86_64", ptrace]).stdout) == errno.EPERM


@both_filters
def test_busybox_runs(box, strict):
    script = """
        set -e; cd /tmp; mkfifo pipe; echo piped > pipe & cat pipe
        date > stamp; sleep 0.01; tar czf all.tgz stamp; tar tzf all.tgz; ip -o link | cut -d' ' -f2 | head -1
        grep Seccomp: /proc/self/status
    """
    output = run(box, default_profile(MACHINE, [], strict), ["busybox", "sh", "-c", script], user=1000)
    assert output.split() == ["piped", "stamp", "lo:", "Seccomp:", "2"]


@both_filters
def test_python_runs_threads_processes_and_sockets(box, strict):
    script = """if True:
        import asyncio, socket, subprocess
        server = socket.create_server(("127.0.0.1", 0))
        socket.create_connection(server.getsockname()).sendall(b"sent")
        print(server.accept()[0].recv(4).decode(), socket.if_nameindex()[0][1])
        print(asyncio.run(asyncio.to_thread(subprocess.getoutput, "echo spawned")))
    """
    assert run(box, default_profile(MACHINE, [], strict), ["python3", "-c", script]).split() == [
        "sent",
        "lo",
        "spawned",
    ]


@pytest.mark.skipif(not shutil.which("qemu-system-x86_64"), reason="needs QEMU")
def test_qemu_runs_a_guest_with_a_tap_descriptor_under_the_strict_filter(box):
    # The firmware is "mov al, 0; out 0xf4, al" at the reset vector, on which QEMU exits with 1.
    script = r"""if True:
        import fcntl, os, struct, subprocess
        tap = os.open("/dev/net/tun", os.O_RDWR)
        fcntl.ioctl(tap, 0x400454CA, struct.pack("16sH22x", b"tap0", 0x5002))
        with open("/tmp/firmware", "wb") as firmware:
            firmware.write(bytes(65520) + b"\xb0\x00\xe6\xf4".ljust(16, b"\xf4"))
        options = "-M microvm -accel tcg -m 16 -nodefaults -display none -bios /tmp/firmware "
        options += f"-device isa-debug-exit,iobase=0xf4 -netdev tap,id=n,fd={tap} -device virtio-net-device,netdev=n"
        print(subprocess.call(["qemu-system-x86_64", *options.split()], pass_fds=[tap], timeout=30))
    """
    tun = {"path": "/dev/net/tun", "type": "c", "major": 10, "minor": 200}
    held = ["CAP_NET_ADMIN"]
    assert run(box, default_profile(MACHINE, held, True), ["python3", "-c", script], held, devices=[tun]) == "1\n"
