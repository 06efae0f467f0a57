"""For every option of a container: values, and what each must look like from inside."""

from dataclasses import dataclass, field

from tests.integration.gateway import SLEEPER
from tests.integration.name_servers import dnsmasq
from tests.lab.images import ARCH

PEM = "-----BEGIN CERTIFICATE-----\n{}\n-----END CERTIFICATE-----\n"
CAPS = "grep CapEff /proc/1/status | cut -f2"
IP = "ip -o -4 addr show eth0 | awk '{print $4}'"
BASE = {"command": SLEEPER}


@dataclass(frozen=True)
class Case:
    """`probe` is a script for the container, or a function of the gateway. It must give `shows` for each value, and
    neither of those without the option. `respelt` is another spelling of the first value."""

    values: tuple
    probe: object
    shows: tuple
    beside: dict = field(default_factory=dict)
    respelt: object = None


def limit(v1_file, v2_script):
    """A probe that prints the same number on either kind of cgroup."""
    return f"(cd /sys/fs/cgroup; cat {v1_file} 2>/dev/null || {v2_script})"


def _has(pattern, file):
    return f"grep -o -- '{pattern}' {file} | head -1"


def _on_device(key):
    return lambda gateway: str(gateway.inspect()[key])


def namespace_of(kind):
    """Whose it is."""

    def probe(gateway):
        pids = {
            "device": "self",
            **{name: gateway.inspect(name)["pid"] for name in ("zdb", "web") if name in gateway.names()},
        }
        links = gateway.run(["readlink", *(f"/proc/{pid}/ns/{kind}" for pid in pids.values())]).stdout.split()
        return list(pids)[links.index(links[-1])]

    return probe


def after_a_crash(gateway):
    """How often it is restarted before it is left alone, up to three times."""
    gateway.sh("touch /m/crash; kill 1", check=False)
    gateway.wait(lambda: (seen := gateway.inspect())["status"] == "stopped" or seen["restarts"] >= 3)
    restarts = min(gateway.inspect()["restarts"], 3)
    gateway.tcr("stop", "web")
    gateway.path("/srv/m/crash").unlink()
    gateway.tcr("start", "web")
    return str(restarts)


def _stop_code(gateway):
    gateway.tcr("stop", "web")
    code = gateway.inspect()["exit_code"]
    gateway.tcr("start", "web")
    return str(code)


def health(gateway):
    gateway.wait(lambda: gateway.inspect()["health"] != "starting")
    return str(gateway.inspect()["health"])


def _is_restarted_when_unhealthy(gateway):
    gateway.until(health="healthy")
    gateway.sh("touch /dev/shm/sick")
    gateway.wait(lambda: gateway.inspect()["restarts"] or gateway.inspect()["health"] == "unhealthy")
    gateway.wait(lambda: gateway.inspect()["restarts"] or gateway.sh("sleep 0.3", check=False).returncode == 0)
    restarts = gateway.until(status="running")["restarts"]
    gateway.sh("rm -f /dev/shm/sick")
    return str(restarts)


def where_it_logs(gateway):
    gateway.sh("echo marker > /proc/1/fd/1")
    gateway.tcr("restart", "web")  # what is in the pipe is stored by then
    homes = {"flash": "/var/lib/tcr/containers", "ram": "/run/tcr/logs"}
    return ",".join(name for name, home in homes.items() if list(gateway.path(home).glob("*/log"))) or "nowhere"


def _log_files(gateway):
    gateway.sh("head -c 20000 /dev/zero > /proc/1/fd/1")
    gateway.tcr("restart", "web")
    return str(len(list(gateway.path("/var/lib/tcr/containers").glob("*-web/log*"))))


def _is_gone_once_ended(gateway):
    is_meant_to_go = gateway.inspect()["spec"].get("auto_remove")
    gateway.sh("kill 1", check=False)
    gateway.wait(lambda: "web" not in gateway.names() if is_meant_to_go else gateway.until(status="stopped"))
    return "kept" if "web" in gateway.names() else "gone"


def _boot_order(gateway):
    """Whether `web` waits for the container that it depends on. That is healthy only once we have looked."""
    gate = gateway.path(gateway.put("/srv/gate/open", ""))
    gateway.container("zdb", command=SLEEPER, volumes=["/srv/gate:/gate"], healthcheck={"test": "test -e /gate/open"})
    gate.unlink()
    gateway.tcr("shutdown")
    gateway.tcr("boot", check=False)
    has_waited = gateway.inspect()["pid"] is None
    gate.touch()
    gateway.until(status="running")
    return "zdb web" if has_waited else "together"


def _first_step_of_an_update(gateway):
    actions = gateway.ok("tcr_container", name="web", recreate=True, min_uptime=0)["actions"]
    return next(each for each in actions if each.startswith(("start container", "stop container"))).split()[0]


def _upstream(gateway):
    with (
        dnsmasq(gateway, "127.0.0.2", "--address=/example/192.0.2.2"),
        dnsmasq(gateway, "127.0.0.3", "--address=/example/192.0.2.3"),
    ):
        return gateway.out("nslookup -type=a outside.example | awk '/^Address/ {a=$2} END {print a}'")


CRASHER = {
    "command": ["sh", "-c", "[ -e /m/crash ] && exit 3; trap 'exit 3' TERM; sleep 1000 & wait"],
    "volumes": ["/srv/m:/m"],
}
TRAPS = {"command": ["sh", "-c", "trap 'exit 11' USR1; trap 'exit 12' 37; trap 'exit 0' TERM; sleep 1000 & wait"]}
SLOW = {"command": ["sh", "-c", "trap 'sleep 0.3; exit 7' TERM; sleep 1000 & wait"]}
CPU_QUOTA = limit("cpu/cpu.cfs_quota_us", "cut -d' ' -f1 cpu.max")
FAST = {"interval": "100ms", "retries": 1}
SECCOMP = (
    '{"defaultAction": "SCMP_ACT_ALLOW", "syscalls": [{"names": ["mkdir", "mkdirat"], "action": "SCMP_ACT_ERRNO"}]}'
)
WRITES = "cat /m/name; touch /m/x 2>/dev/null && echo ' rw'"

CASES = {
    "labels": Case(({"a": 1}, {"a": "2"}), _on_device("labels"), ("{'a': '1'}", "{'a': '2'}"), respelt={"a": "1"}),
    "platform": Case(
        (f"linux/{ARCH}",), lambda gateway: gateway.inspect()["spec"].get("platform"), (f"linux/{ARCH}",), respelt=ARCH
    ),
    "command": Case(
        ([*SLEEPER, "a b"], [*SLEEPER, "a", "b"]),
        "tr '\\0' '|' < /proc/1/cmdline | cut -d'|' -f4-",
        ("a b|", "a|b|"),
        respelt=f'sh -c "{SLEEPER[2]}" "a b"',
    ),
    "entrypoint": Case(
        (["env", "MARK=1"], ["env", "MARK=2"]),
        _has("MARK=[0-9]", "/proc/1/environ"),
        ("MARK=1", "MARK=2"),
        respelt="env MARK=1",
    ),
    "env": Case(({"PORT": 8080}, {"PORT": "a b"}), "echo $PORT", ("8080", "a b"), respelt={"PORT": "8080"}),
    "user": Case(("app", "1234:99"), "echo $(id -u):$(id -G):$HOME", ("1000:1000 2000:/home/app", "1234:99:/")),
    "groups": Case((["extra", "7"], ["8"]), "id -G", ("0 7 2000", "0 8"), respelt=["7", "extra"]),
    "working_dir": Case(("/www", "/made/here"), "pwd", ("/www", "/made/here"), respelt="/www/"),
    "hostname": Case(("one", "two"), "hostname; grep -c $(hostname) /etc/hosts", ("one\n1", "two\n1")),
    "domainname": Case(
        ("a.example", "b.example"),
        "hostname -f; sysctl -n kernel.domainname",
        ("h.a.example\na.example", "h.b.example\nb.example"),
        {"hostname": "h"},
    ),
    "interactive": Case((True,), "timeout 0.2 cat /proc/1/fd/0 || echo waits", ("waits",)),
    "tty": Case((True,), "readlink /proc/1/fd/0", ("/dev/pts/0",)),
    "init": Case(
        (True,),
        "(sleep 0.05 &); sleep 0.3; grep -l zombie /proc/[0-9]*/status | wc -l",
        ("0",),
        {"command": ["sleep", "1000"], "stop_timeout": 0},
    ),
    "handoff_init": Case(("auto",), "cat /proc/1/comm", ("init",), {"command": None, "stop_timeout": 0}),
    "auto_remove": Case((True,), _is_gone_once_ended, ("gone",)),
    "scripts": Case(({"hi": "echo one"}, {"hi": "#!/bin/sh\necho two"}), "hi", ("one", "two")),
    "files": Case(
        (
            [{"dest": "/etc/a", "content": "one", "mode": "0640", "owner": "app", "group": "extra"}],
            [{"dest": "/etc/a", "content": "two", "src": None, "template": False}],
        ),
        "echo $(cat /etc/a) $(stat -c '%a %u:%g' /etc/a) $(echo 2>&1 >> /etc/a | grep -o Read-only)",
        ("one 640 1000:2000 Read-only", "two 644 0:0 Read-only"),
        respelt=[{"dest": "/etc//a", "content": "one", "mode": 0o640, "owner": "app", "group": "extra"}],
    ),
    "secrets": Case(({"pin": "0123"}, {"pin": "a b"}), "cat /run/secrets/pin", ("0123", "a b")),
    "secret_options": Case(
        (
            [{"name": "pin", "dest": "/etc/pin", "base64": True, "mode": "0440", "owner": "app", "group": "extra"}],
            [{"name": "pin", "dest": "/etc/pin"}],
        ),
        "echo $(od -An -tx1 /etc/pin) $(stat -c '%a %u:%g' /etc/pin)",
        ("00 ff 440 1000:2000", "41 50 38 3d 400 0:0"),
        {"secrets": {"pin": "AP8="}},
    ),
    "ca_certificates": Case(
        (["/srv/ca.pem"], [PEM.format("BBBB"), "host"]),
        "f=$SSL_CERT_FILE; echo $(grep -c -e '^AAAA$' -e '^MARK$' $f) $([ $(grep -c BEGIN $f) -gt 3 ] && echo many)",
        ("2", "1 many"),
        respelt=[PEM.format("AAAA")],
    ),
    "read_only": Case((True,), "touch /x 2>&1", ("touch: /x: Read-only file system",)),
    "volumes": Case((["/srv/m:/m"], ["/srv/m:/m:ro"]), WRITES, ("folder rw", "folder"), respelt=["/srv/m/:/m:rw"]),
    "mounts": Case(
        (
            [{"type": "disk", "source": "/srv/disk.img", "target": "/m"}],
            [{"type": "disk", "source": "/srv/disk.img", "target": "/m", "read_only": True, "filesystem": "ext4"}],
        ),
        WRITES,
        ("disk rw", "disk"),
    ),
    "volumes_from": Case((["zdb"], ["zdb:ro"]), WRITES, ("folder rw", "folder"), respelt=["zdb:rw"]),
    "tmpfs": Case(
        (["/m:size=1m,mode=700"], ["/m:size=2m,exec"]),
        "echo $(df -k /m | awk 'END {print $2}') $(stat -c %a /m) $(grep ' /m ' /proc/mounts | grep -o noexec)",
        ("1024 700 noexec", "2048 1777"),
        respelt={"/m": "mode=0700,size=1024k,rw"},
    ),
    "devices": Case(
        (["/dev/by-id/adapter:/dev/x"], ["/dev/fuse:/dev/x:r"]),
        "true < /dev/x && echo r; (true > /dev/x) 2>/dev/null && echo w",
        ("r\nw", "r"),
        respelt=["/dev/by-id/adapter:/dev/x:mwr"],
    ),
    "device_cgroup_rules": Case((["c 10:* rwm"],), "mknod /dev/f c 10 229; true < /dev/f && echo opens", ("opens",)),
    "shm_size": Case(("1m", "2m"), "df -k /dev/shm | awk 'END {print $2}'", ("1024", "2048"), respelt="1024k"),
    "disk_limit": Case(
        ("8m", "32m"),
        "for n in 4 20 40; do head -c ${n}000000 /dev/zero > /f 2>/dev/null && echo -n $n,; rm /f; done",
        ("4,", "4,20,"),
    ),
    "network": Case(
        ("none", "host"), "echo $(ls /sys/class/net | grep -c -v tcr) $(ip -4 -o a | grep -c 198.18)", ("1 0", "2 1")
    ),
    "networks": Case(
        (
            [{"name": "tcr_default"}, {"name": "second", "ipv4_address": "10.77.0.9", "aliases": ["a"]}],
            [
                {"name": "tcr_default"},
                {"name": "second", "ipv4_address": "10.77.0.8", "mac_address": "02:00:00:00:00:0c"},
            ],
        ),
        "echo $(ip -o -4 addr show eth1 | awk '{print $4}') $(cat /sys/class/net/eth1/address)",
        ("10.77.0.9/24 02:74:0a:4d:00:09", "10.77.0.8/24 02:00:00:00:00:0c"),
        respelt=[{"name": "bridge"}, {"name": "second", "ipv4_address": "10.77.0.9", "aliases": ["A"]}],
    ),
    "ip": Case(("10.88.0.50", "10.88.0.51"), IP, ("10.88.0.50/24", "10.88.0.51/24")),
    "mac_address": Case(
        ("02:00:00:00:00:0a", "02:00:00:00:00:0b"),
        "cat /sys/class/net/eth0/address",
        ("02:00:00:00:00:0a", "02:00:00:00:00:0b"),
        respelt="02-00-00-00-00-0A",
    ),
    "aliases": Case(
        (["a", "b"], ["b"]),
        "for n in a b; do nslookup -type=a $n >/dev/null && echo -n $n; done",
        ("ab", "b"),
        respelt=["B", "a"],
    ),
    "ports": Case(
        (["8080:80", "8081:80"], ["8081:80"]),
        "httpd -p 80 -h /www; for p in 8080 8081; do wget -qO- http://host.tcr.internal:$p 2>/dev/null; done",
        ("oneone", "one"),
        respelt=["8081:80/tcp", "0.0.0.0:8080:80"],
    ),
    "etc_hosts": Case(
        ({"db": "192.0.2.9"}, {"db": "host-gateway"}),
        "awk '$2 == \"db\" {print $1}' /etc/hosts",
        ("192.0.2.9", "10.88.0.1"),
    ),
    "dns_servers": Case((["127.0.0.2"], ["127.0.0.3"]), _upstream, ("192.0.2.2", "192.0.2.3")),
    "dns_search_domains": Case(
        (["a.example"], ["b.example"]), "grep search /etc/resolv.conf", ("search a.example", "search b.example")
    ),
    "dns_opts": Case(
        (["timeout:2"], ["rotate"]), "grep options /etc/resolv.conf | cut -d' ' -f3", ("timeout:2", "rotate")
    ),
    "links": Case(
        (["zdb:a"], ["zdb:b"]),
        "for n in a b; do nslookup -type=a $n >/dev/null && echo $n; done",
        ("a", "b"),
        respelt=["/zdb:A"],
    ),
    "pid_mode": Case(("host", "container:zdb"), namespace_of("pid"), ("device", "zdb")),
    "ipc_mode": Case(("host", "container:zdb"), namespace_of("ipc"), ("device", "zdb")),
    "uts": Case(("host",), namespace_of("uts"), ("device",)),
    "cgroupns_mode": Case(("host",), namespace_of("cgroup"), ("device",)),
    "memory_reservation": Case(
        ("8m", "16m"),
        limit("memory/memory.soft_limit_in_bytes", "cat memory.low"),
        ("8388608", "16777216"),
        respelt="8192k",
    ),
    "oom_score_adj": Case((500, 100), "cat /proc/1/oom_score_adj", ("500", "100")),
    "cpu_period": Case(
        (50000, 200000),
        limit("cpu/cpu.cfs_period_us", "cut -d' ' -f2 cpu.max"),
        ("50000", "200000"),
        {"cpu_quota": 25000},
    ),
    "cpu_quota": Case((25000, 50000), CPU_QUOTA, ("25000", "50000")),
    "memory": Case(
        ("1g", "16m"),
        limit("memory/memory.limit_in_bytes", "cat memory.max"),
        ("1073741824", "16777216"),
        respelt="1024m",
    ),
    "memory_swap": Case(
        ("20m", "48m"),
        limit("memory/memory.memsw.limit_in_bytes", "echo $(($(cat memory.max) + $(cat memory.swap.max)))"),
        ("20971520", "50331648"),
        {"memory": "16m"},
    ),
    "cpus": Case((0.5, 1), CPU_QUOTA, ("50000", "100000"), respelt="0.50"),
    "cpu_shares": Case(
        (512, 2048), limit("cpu/cpu.shares", "echo $(($(cat cpu.weight) * 1024 / 100))"), ("512", "2048")
    ),
    "cpuset_cpus": Case(("0", "1"), "grep Cpus_allowed_list /proc/1/status | cut -f2", ("0", "1"), respelt="0-0"),
    "pids_limit": Case((20, 30), limit("pids/pids.max", "cat pids.max"), ("20", "30")),
    "ulimits": Case(
        (["nofile:100:200"], ["nofile:300"]),
        "echo $(ulimit -Sn) $(ulimit -Hn)",
        ("100 200", "300 300"),
        respelt=["nofile=100:200"],
    ),
    "sysctls": Case(
        ({"net.core.somaxconn": 77, "kernel.msgmax": 7000}, {"net.core.somaxconn": "78"}),
        "echo $(sysctl -n net.core.somaxconn kernel.msgmax)",
        ("77 7000", "78 8192"),
        respelt={"kernel.msgmax": "7000", "net.core.somaxconn": "77"},
    ),
    "capabilities": Case(
        (["NET_ADMIN"], ["NET_BIND_SERVICE"]),
        CAPS,
        ("0000000000001000", "0000000000000400"),
        {"user": "app"},
        ["cap_net_admin"],
    ),
    "cap_drop": Case((["CHOWN"], ["ALL"]), CAPS, ("00000000a80425fa", "0000000000000000")),
    "privileged": Case((True,), "mount -t tmpfs x /tmp && test -c /dev/fuse && echo mounts", ("mounts",)),
    "security_opts": Case(
        (["no-new-privileges", "seccomp=unconfined"], [f"seccomp={SECCOMP}"]),
        "echo $(grep -E 'NoNewPrivs|Seccomp:' /proc/1/status | cut -f2) $(mkdir -p /d 2>/dev/null || echo denied)",
        ("1 0", "0 2 denied"),
        respelt=["seccomp:unconfined", "no-new-privileges:true"],
    ),
    "security_profile": Case(
        ("restricted", "maximum"),
        f"echo $({CAPS}) $(awk '{{print $3}}' /proc/1/uid_map)",
        ("0000000000000000 4294967295", "0000000000000000 65536"),
    ),
    "restart_policy": Case(("always",), after_a_crash, ("3",), CRASHER),
    "restart_retries": Case((1, 2), after_a_crash, ("1", "2"), {**CRASHER, "restart_policy": "on-failure"}),
    "stop_signal": Case(("SIGUSR1", "SIGRTMIN+3"), _stop_code, ("11", "12"), TRAPS, "10"),
    "stop_timeout": Case((0,), _stop_code, ("137",), SLOW),
    "healthcheck": Case(
        ({"test": "true", **FAST}, {"test": ["CMD", "false"], **FAST}),
        health,
        ("healthy", "unhealthy"),
        respelt={"test": ["CMD-SHELL", "true"], "interval": "0.1s", "retries": 1},
    ),
    "on_unhealthy": Case(
        ("restart",), _is_restarted_when_unhealthy, ("1",), {"healthcheck": {"test": "! test -e /dev/shm/sick", **FAST}}
    ),
    "log_driver": Case(("memory", "none"), where_it_logs, ("ram", "nowhere")),
    "log_options": Case(
        ({"max-size": "1k"}, {"max-size": "1k", "max-file": 4}),
        _log_files,
        ("2", "4"),
        respelt={"max-size": 1024, "max-file": "2"},
    ),
    "update_order": Case(("start-first",), _first_step_of_an_update, ("start",), {"rollback": True}),
    "depends_on": Case((["zdb"],), _boot_order, ("zdb web",)),
}
NEED_ANOTHER = ("depends_on", "volumes_from", "links", "pid_mode", "ipc_mode")
