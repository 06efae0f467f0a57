"""The documented values that option_cases.py does not reach. Each trial is a task, a probe, and what that must give."""

from tests.integration.option_cases import (
    CAPS,
    CRASHER,
    FAST,
    IP,
    after_a_crash,
    health,
    limit,
    namespace_of,
    where_it_logs,
)

RESTRICTIONS = ("ro", "rw", "noexec", "nosuid", "nodev")
PROPAGATIONS = ("private", "rprivate", "slave", "rslave")


def _flags(*targets):
    """Of each mount, those among RESTRICTIONS."""
    words = " ".join(f"-e {word}" for word in RESTRICTIONS)
    one = f"echo $(awk -v t=$t '$2 == t {{print $4}}' /proc/mounts | tr , '\\n' | grep -x {words})"
    return f"for t in {' '.join(targets)}; do {one}; done"


def _sees_later_mounts(gateway):
    gateway.run(["mkdir", "-p", "/srv/m/later"])
    gateway.run(["mount", "-t", "tmpfs", "later", "/srv/m/later"])
    gateway.put("/srv/m/later/mark", "")
    seen = gateway.out("echo $(ls -d /*/later/mark | cut -d/ -f2)")
    gateway.run(["umount", "/srv/m/later"])
    return seen


def _after_a_clean_exit(gateway):
    gateway.sh("kill 1", check=False)
    gateway.wait(lambda: (seen := gateway.inspect())["status"] == "stopped" or seen["restarts"])
    return str(gateway.inspect()["restarts"])


def _health_output(gateway):
    return f"{health(gateway)} {gateway.out('cat /dev/shm/checks | wc -l')}"


def _bind(target, **settings):
    return {"type": "bind", "source": "/srv/m", "target": target, **settings}


TRIALS = {
    "volume flags": (
        {"volumes": [f"/srv/m:/{flag}:{flag}" for flag in RESTRICTIONS]},
        _flags(*(f"/{flag}" for flag in RESTRICTIONS)),
        "ro\nrw\nrw noexec\nrw nosuid\nrw nodev",
    ),
    "mount flags": (
        {"mounts": [_bind(f"/{key}", **{key: True}) for key in ("read_only", "noexec", "nosuid", "nodev")]},
        _flags("/read_only", "/noexec", "/nosuid", "/nodev"),
        "ro\nrw noexec\nrw nosuid\nrw nodev",
    ),
    "tmpfs flags": (
        {"tmpfs": ["/a:exec", "/b:suid", "/c:dev"], "mounts": [{"type": "tmpfs", "target": "/d", "noexec": False}]},
        _flags("/a", "/b", "/c", "/d"),
        "rw nosuid nodev\nrw nodev noexec\nrw nosuid noexec\nrw nosuid nodev",
    ),
    "tmpfs settings": (
        {"mounts": [{"type": "tmpfs", "target": "/m", "tmpfs_size": "16m", "tmpfs_mode": "750"}]},
        "echo $(df -k /m | awk 'END {print $2}') $(stat -c %a /m)",
        "16384 750",
    ),
    "volumes that are filled or not": (
        {
            "volumes": ["bare:/www:nocopy"],
            "mounts": [
                {"type": "volume", "source": "bare-too", "target": "/etc/ssl", "no_copy": True},
                {"type": "volume", "source": "filled", "target": "/sbin"},
            ],
        },
        "find /www /etc/ssl /sbin -mindepth 1",
        "/sbin/init",
    ),
    "propagation": (
        {"mounts": [_bind(f"/{each}", propagation=each) for each in PROPAGATIONS], "volumes": ["/srv/m:/short:rslave"]},
        _sees_later_mounts,
        "rslave short slave",
    ),
    "what needs nothing on a mount": (
        {
            "volumes": ["/srv/m:/z:z", "/srv/m:/Z:ro,Z"],
            "mounts": [
                _bind(f"/{each}", consistency=each) for each in ("default", "consistent", "cached", "delegated")
            ],
        },
        "cat /z/name /Z/name /cached/name",
        "folder" * 3,
    ),
    "a part of a volume": (
        {"volumes": ["whole:/whole"], "mounts": [{"source": "whole", "target": "/part", "subpath": "a/b"}]},
        "touch /part/x; find /whole -type f",
        "/whole/a/b/x",
    ),
    "another's network": ({"network": "container:zdb"}, namespace_of("net"), "zdb"),
    "links of a network": (
        {"networks": [{"name": "tcr_default", "links": ["zdb:a"]}]},
        "nslookup -type=a a >/dev/null && echo known",
        "known",
    ),
    "private namespaces": (
        dict.fromkeys(("pid_mode", "ipc_mode", "uts", "cgroupns_mode"), "private"),
        lambda gateway: {namespace_of(kind)(gateway) for kind in ("pid", "ipc", "uts", "cgroup")},
        {"web"},
    ),
    "shareable memory": ({"ipc_mode": "shareable", "shm_size": "1m"}, "df -k /dev/shm | awk 'END {print $2}'", "1024"),
    "an empty command": ({"command": []}, "cat /proc/1/cmdline | grep -o httpd", "httpd"),
    "the image's check": (
        {"image": "checked:1", "healthcheck": {"test_cli_compatible": True, "interval": "1s"}},
        health,
        "healthy",
    ),
    "a check of its own": (
        {"healthcheck": {"test_cli_compatible": False, "test": "false", **FAST}},
        health,
        "unhealthy",
    ),
    "users by number or with a group": ({"user": "1000:extra"}, "echo $(id -un) $(id -g)", "app 2000"),
    "the default network": ({"network": "tcr_default"}, f"{IP} | cut -d. -f1-3", "10.88.0"),
    "unlimited swap": (
        {"memory": "16m", "memory_swap": "-1"},
        limit("memory/memory.memsw.limit_in_bytes", "cat memory.swap.max") + " | sed -E 's/[0-9]{13,}/max/'",
        "max",
    ),
    "all capabilities": ({"capabilities": ["ALL"]}, "mknod /dev/n c 1 3 && ip link set lo mtu 9000 && echo may", "may"),
    "the defaults, named": (
        {"security_profile": "default", "isolation": "container", "on_unhealthy": "none", "update_order": "stop-first"},
        CAPS,
        "00000000a80425fb",
    ),
    "system paths": ({"security_opts": ["systempaths=unconfined"]}, "grep -c ' /proc/sys ' /proc/mounts", "0"),
    "no restart": ({"restart_policy": "no", **CRASHER}, after_a_crash, "0"),
    "on-failure after a crash": ({"restart_policy": "on-failure", **CRASHER}, after_a_crash, "3"),
    "on-failure after a clean exit": ({"restart_policy": "on-failure"}, _after_a_clean_exit, "0"),
    "unless-stopped": ({"restart_policy": "unless-stopped"}, _after_a_clean_exit, "1"),
    "a check that is turned off": ({"image": "checked:1", "healthcheck": {"test": ["NONE"]}}, health, "None"),
    "a check's timeout": ({"healthcheck": {"test": "sleep 5", "timeout": "100ms", **FAST}}, health, "unhealthy"),
    "a check's start": (
        {
            "healthcheck": {
                "test": ["CMD-SHELL", "echo >> /dev/shm/checks; [ $(wc -l < /dev/shm/checks) = 3 ]"],
                "interval": "1h",
                "retries": 1,
                "start_period": "1h",
                "start_interval": "50ms",
            }
        },
        _health_output,
        "healthy 3",
    ),
    **{f"logs to {each}": ({"log_driver": each}, where_it_logs, "flash") for each in ("file", "json-file", "local")},
}
