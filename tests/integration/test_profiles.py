"""Each guarantee of a security profile: an ordinary operation that works without it, and is refused with it."""

from pathlib import Path

import pytest

from tests.integration.echo import Echo, ask, refuses
from tests.integration.gateway import IMAGE, SLEEPER
from tests.integration.option_cases import CPU_QUOTA
from tests.lab.images import Entry

# BusyBox drops a setuid bit by itself unless this file tells it not to.
SETUID = {
    "suid/id": Entry(Path("/bin/busybox").read_bytes(), mode=0o4755),
    "etc/busybox.conf": Entry("[SUID]\nid = ssx 0.0\n", mode=0o600),
    "etc/root-only": Entry("secret", mode=0o600),
}
FORKS = "sh -c 'for n in $(seq 600); do sleep 3 & done; echo all' 2>&- | grep all"
BOTH, MAXIMUM = ("restricted", "maximum"), ("maximum",)
# The profiles that refuse it, the options that it needs, and the operation.
GUARANTEES = {
    "setuid": (BOTH, {"user": "app"}, "[ $(/suid/id -u) = 0 ]"),
    "capabilities": (BOTH, {"tmpfs": ["/t"]}, "touch /t/f && chown 1 /t/f"),
    "device_nodes_in_mounts": (BOTH, {"volumes": ["/srv/nodes:/m"]}, "head -c 1 /m/zero"),
    "pids": (BOTH, {"init": True}, FORKS),
    "root_is_nobody": (MAXIMUM, {"volumes": ["/srv/private:/m"]}, "cat /m/file"),
    "read_only_root": (MAXIMUM, {}, "touch /new"),
    "seccomp": (MAXIMUM, {}, "uevent true & sleep 0.3; kill $!"),
    "memory": (MAXIMUM, {}, "dd if=/dev/zero of=/dev/null bs=300M count=1"),
    "open_files": (MAXIMUM, {}, "ulimit -n 2000"),
    "file_size": (MAXIMUM, {"volumes": ["big:/m"]}, "truncate -s 0 /m/f; truncate -s 300M /m/f"),
}


@pytest.fixture(scope="module")
def prepared(shared_gateway, make_image):
    gateway = shared_gateway
    gateway.load(make_image(files=SETUID))
    gateway.path(gateway.put("/srv/private/file", "x")).chmod(0o600)
    gateway.run(
        ["sh", "-c", "mkdir /srv/nodes && mount -t tmpfs nodes /srv/nodes && mknod -m 666 /srv/nodes/zero c 1 5"]
    )
    gateway.container("neighbour", ports=["8080:80"])
    return gateway


@pytest.fixture
def gateway(prepared):
    yield prepared
    assert prepared.page() == "one"
    prepared.tcr("rm", "--force", "web", "second", check=False)


@pytest.mark.parametrize("guarantee", GUARANTEES)
def test_guarantee(gateway, guarantee):
    refusing, options, operation = GUARANTEES[guarantee]
    for profile in ("default", *refusing):
        gateway.container(command=SLEEPER, security_profile=profile, force_kill=True, rollback=False, **options)
        gateway.sh("true")
        assert (gateway.sh(operation, check=False).returncode == 0) == (profile == "default"), profile


def test_maximum_has_an_id_range_of_its_own_with_the_image_and_volumes_as_they_are(gateway):
    options = {"security_profile": "maximum", "volumes": ["home:/home/app", "/srv/private/file:/file:noexec"]}
    users = [
        gateway.path(f"/proc/{gateway.container(name, **options)['container']['pid']}").stat().st_uid
        for name in ("web", "second")
    ]
    assert min(users) >= 1 << 30
    assert abs(users[0] - users[1]) >= 1 << 16
    assert gateway.out("id -u; cat /etc/root-only; stat -c ' %u' /home/app").split() == ["0", "secret", "1000"]
    gateway.tcr("exec", "-u", "app", "web", "touch", "/home/app/made")
    assert gateway.path("/var/lib/tcr/volumes/home/made").stat().st_uid == 1000
    assert {"rw", "nosuid", "nodev", "noexec"} <= set(
        gateway.out("awk '$2 == \"/file\" {print $4}' /proc/mounts").split(",")
    )
    assert int(gateway.run(["du", "-sk", "/var/lib/tcr/containers"]).stdout.split()[0]) < 500
    assert gateway.out(f"{CPU_QUOTA}; ulimit -u").split() == ["100000", "1024"]


@pytest.mark.parametrize("protocol", ["tcp", "udp"])
def test_maximum_reaches_neither_the_device_nor_its_siblings(lab, gateway, protocol):
    gateway.ok("tcr_network", name="dual", subnet6="fd00:7::/64")
    sibling = gateway.member("second", network="dual", ports=["8082:80/both"])
    for profile in ("default", "maximum"):
        web = gateway.member("web", network="dual", ports=["8081:80/both"], security_profile=profile, rollback=False)
        with (
            Echo(gateway, 900, address=gateway.address),
            Echo(gateway, 900, address="fd00:7::1"),
            Echo(sibling, 80),
            Echo(web, 80),
            Echo(lab, 900),
        ):
            for address, port in (
                (gateway.address, 900),
                ("fd00:7::1", 900),
                (sibling.address, 80),
                (sibling.address6, 80),
                (gateway.address, 8082),
            ):
                assert (
                    refuses(web, protocol, address, port) if profile == "maximum" else ask(web, protocol, address, port)
                )
            for near, far in ((gateway.address, lab.address), (gateway.address6, lab.address6)):
                assert ask(lab, protocol, near, 8081) == far
                assert ask(web, protocol, far, 900) == near
        assert sibling.address in gateway.out("nslookup -type=a second")


def test_disk_limit_keeps_a_container_from_filling_the_device(make_gateway):
    gateway = make_gateway(disk_mb=48)
    gateway.container(disk_limit="8m")
    assert "No space" in gateway.sh("echo kept > /kept; cat /dev/zero > /filler", check=False).stderr
    assert gateway.ok("tcr_info")["device"]["free_bytes"] > 16 << 20
    gateway.sh("rm /filler")
    gateway.reboot()
    gateway.tcr("boot")
    assert gateway.out("cat /kept") == "kept"
    gateway.remove_everything()
    gateway.wait(lambda: gateway.leftovers() == [])


@pytest.mark.parametrize("profile", ["default", "restricted", "maximum"])
def test_nothing_of_the_caller_gets_in_and_an_exec_is_as_confined(gateway, profile):
    def leaky(*argv):
        return gateway.run(["sh", "-c", 'exec 7< /etc/passwd; exec "$@"', "sh", *argv], env={"LEAK": "1"}).stdout

    gateway.container(command="sleep 1000", security_profile=profile)
    gateway.tcr("kill", "web")
    leaky("tcr", "start", "web")
    look = "cd /proc/$0; ls fd; tr '\\0' '\\n' < environ; grep -E '^(Cap|Seccomp|NoNew|Uid)' status; cat limits uid_map"
    first = leaky("tcr", "exec", "web", "sh", "-c", look, "1")
    gateway.tcr("exec", "-d", "web", "sleep", "999")
    assert first == leaky("tcr", "exec", "web", "sh", "-c", look, gateway.out("ps | awk '/[s]leep 999$/ {print $1}'"))
    assert [line for line in first.splitlines() if line.isdecimal()] == ["0", "1", "2"]
    assert "LEAK" not in first + leaky("tcr", "exec", "web", "env")
    assert leaky("tcr", "exec", "web", "sh", "-c", "ls /proc/$$/fd; true").split() == ["0", "1", "2"]


def test_symlinks_in_an_image_or_a_volume_lead_nowhere_outside(gateway, make_image):
    gateway.put("/outside/passwd", "intruder:x:4242:4242::/:/bin/sh\n")
    gateway.put("/outside/folder/secret", "secret")
    gateway.put("/outside/key", "secret")
    before = gateway.run(["ls", "-lRA", "--full-time", "/outside"]).stdout
    links = {
        "etc/passwd": "/outside/passwd",
        "etc/hosts": "../../../../../../../outside/hosts",
        "etc/resolv.conf": "/outside/passwd.d/resolv.conf",
        "etc/ssl/certs/ca-certificates.crt": "/outside/key",
        "data": "/outside/folder",
        "opt": "/outside/opt",
    }
    gateway.load(make_image(files={path: Entry(link=target) for path, target in links.items()}), "links:1")
    assert "no user 'intruder'" in gateway.container_refused(image="links:1", user="intruder")
    pem = "-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----"
    options = {"image": "links:1", "volumes": ["linked:/data"], "scripts": {"hi": "true"}, "ca_certificates": [pem]}
    gateway.container(**options)
    assert gateway.out("ls /data; ln -s /outside/made /data/inner; grep -c localhost /etc/hosts") == "2"
    assert "did not start" in gateway.container_refused(**{**options, "volumes": ["linked:/data", "inner:/data/inner"]})
    assert "secret" not in gateway.out("cat $SSL_CERT_FILE")
    assert gateway.run(["ls", "-lRA", "--full-time", "/outside"]).stdout == before


def test_a_kernel_without_user_namespaces_fails_the_task(gateway):
    argv, env = gateway.module_command("tcr_container")
    fault = ["strace", "-fqo", "/dev/null", "-e", "trace=unshare", "-e", "inject=unshare:error=EINVAL"]
    task = {"name": "web", "image": IMAGE, "security_profile": "maximum", "network": "none"}
    done = gateway.run([*fault, *argv], env=env, input=gateway.module_input(task), check=False)
    assert "needs a user namespace" in done.stdout
    assert gateway.names() == ["neighbour"]


def test_a_container_that_starts_after_another_gets_its_compiled_filter_and_is_held_by_it(gateway):
    idle = {"command": SLEEPER, "min_uptime": 0}
    assert gateway.stack({"name": "first", **idle}, {"name": "web", "depends_on": ["first"], **idle})["changed"]
    config = gateway.path(f"/run/tcr/containers/{gateway.inspect()['id']}/config.json")
    assert "run.oci.seccomp_bpf_data" in config.read_text()
    assert gateway.sh("unshare -U true", check=False).returncode == 1
