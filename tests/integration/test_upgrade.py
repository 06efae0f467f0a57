"""A device that an earlier release set up is taken over by the working tree, and nothing on it notices."""

import json
import subprocess
import zipfile

import pytest
from ansible_collections.tcr.fleet.plugins.plugin_utils import _runtime

from tests.integration.gateway import IMAGE, Gateway, fetch
from tests.lab.commands import CHECKOUT
from tests.lab.images import busybox_layout

RELEASES = ["8c20bad"]

STAMP = "_tcr/stamp_of_the_release.py"
BUILT = "built:1"
# /born is in the layer before the playbook takes a snapshot. The server logs each request.
SCRIPT = """
    [ -e /born ] || cat /proc/sys/kernel/random/uuid > /born
    echo started; trap 'exit 0' TERM; httpd -f -vv -p 80 -h /www & wait
"""
PAGES = {"api": "one", "front": "built", "confined": "one", "capped": "one"}
PORTS = {8080: "front", 8081: "confined", 9000: "capped"}
# Written after the snapshots: in layers, in named volumes, and in unnamed ones of the task and of the image.
FILES = {
    "api": ["/later", "/data/kept"],
    "front": ["/later", "/cache/kept", "/declared/kept"],
    "confined": ["/data/kept"],
    "capped": ["/later", "/data/kept"],
}


def task(module, **args):
    return {"name": f"{module} {args.get('name', args.get('container', ''))}", f"tcr.fleet.{module}": args}


def service(name, **options):
    return {"name": name, "image": IMAGE, "command": ["sh", "-c", SCRIPT], "restart_policy": "always", **options}


def tasks(image, layout):
    api = service("api", network="site", volumes=["records:/data"], healthcheck={"test": "true", "interval": "1s"})
    front = service(
        "front", image=BUILT, network="site", depends_on=["api"], ports=["8080:80"], volumes=["/cache"], memory="32m"
    )
    confined = service("confined", security_profile="maximum", ports=["8081:80"], volumes=["shifted:/data"])
    capped = service("capped", network="back", disk_limit="16m", volumes=["spool:/data"], restart_policy="on-failure")
    return [
        task("tcr_image", src=image, name=IMAGE),
        task("tcr_image", src=layout, name=BUILT),
        task("tcr_network", name="back", subnet6="fd00:1::/64", mtu=1400),
        task("tcr_stack", name="site", networks=[{"name": "site"}], containers=[api, {**front, "min_uptime": 0.0}]),
        task("tcr_container", **confined),
        task("tcr_container", **capped),
        task("tcr_container", **service("parked", state="stopped")),
        task("tcr_port", container="capped", host_port=9000, container_port=80),
        task("tcr_snapshot", container="capped"),
        task("tcr_snapshot", container="front"),
        {**task("tcr_exec", container="api", command="cat /born"), "changed_when": False},
        task("tcr_info"),
    ]


def unpack(commit, folder):
    archive = subprocess.run(["git", "-C", CHECKOUT, "archive", commit], capture_output=True)
    if archive.returncode:
        pytest.fail(
            f"Release {commit} cannot be taken from git: {archive.stderr.decode().strip()}\n"
            "This test needs a clone with its history; in a shallow one, run `git fetch --unshallow`.",
            pytrace=False,
        )
    folder.mkdir()
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    # A runtime is known by its sources, so this makes it another one even while the tree equals the release.
    (folder / "plugins/module_utils" / STAMP).write_text(f"# {commit}\n")
    return folder


def runtime(device):
    """The installed one, having checked that tcrd runs it too; and whether it is the release's."""
    name = device.path("/var/lib/tcr/runtime/current").readlink().name
    assert name in device.path("/run/tcr/tcrd.json").read_text()
    with zipfile.ZipFile(device.path(f"/var/lib/tcr/runtime/{name}")) as archive:
        return name.partition("-")[0], STAMP in archive.namelist()


def leaves(value, path=""):
    """Each plain value in a result, by its path."""
    if not value or not isinstance(value, (dict, list)):
        return {path: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {leaf: found for key, item in items for leaf, found in leaves(item, f"{path}/{key}").items()}


def lost_fields(old, new, path=""):
    """Those that are gone or of another type. New ones are welcome."""
    if old is None:
        return []
    if type(old) is not type(new):
        return [path]
    if isinstance(old, dict):
        kept = [lost_fields(old[key], new[key], f"{path}/{key}") if key in new else [f"{path}/{key}"] for key in old]
    else:
        kept = [lost_fields(*pair, f"{path}/*") for pair in zip(old, new)] if isinstance(old, list) else []
    return [each for lost in kept for each in lost]


def containers(device, *fields):
    return {each["name"]: [each[field] for field in fields] for each in json.loads(device.tcr("ps", "--json").stdout)}


def image_files(device):
    found = {path.name: path.stat() for path in device.path("/var/lib/tcr/images").iterdir()}
    return {name: (each.st_ino, each.st_mtime_ns) for name, each in found.items()}


def log(device, name):
    done = device.tcr("logs", name)
    return done.stdout, done.stderr


class Expected:
    """What the release left on a device."""

    IDENTITY = ("id", "status", "ip", "ip6", "ports", "image_id")

    def __init__(self, device):
        self.device = device
        self.files = {name: {path: f"{path} of {name}" for path in paths} for name, paths in FILES.items()}
        for name, files in self.files.items():
            device.sh("; ".join(f"echo {text} > {path}" for path, text in files.items()), name)
            if "/later" in files:
                files["/born"] = device.out("cat /born", name)
        self.identities = containers(device, *self.IDENTITY)
        self.logs = {name: log(device, name) for name in PAGES}
        assert all("started" in stdout for stdout, _stderr in self.logs.values())

    def check(self):
        device = self.device
        for name in PAGES:
            device.until(name, status="running")
        device.until("api", health="healthy")
        assert containers(device, *self.IDENTITY) == self.identities
        assert {port: device.page(port) for port in PORTS} == {port: PAGES[name] for port, name in PORTS.items()}
        for name, addresses in containers(device, "ip", "ip6").items():
            for address in filter(None, addresses if name in PAGES else ()):
                assert fetch(device, address, 80) == PAGES[name]
        assert device.out("wget -qO- api", "front") == PAGES["api"]
        for name, files in self.files.items():
            assert device.out(f"cat {' '.join(files)}", name).splitlines() == list(files.values()), name
        for name, earlier in self.logs.items():
            device.wait(lambda name=name, earlier=earlier: log(device, name) != earlier)  # it has just had a request
            self.logs[name] = log(device, name)
            assert all(now.startswith(then) for now, then in zip(self.logs[name], earlier)), name
        assert device.out("df -k / | awk 'END {print $2 <= 16384}'", "capped") == "1"
        assert device.out("awk '{print $2 != 0}' /proc/1/uid_map", "confined") == "1"

    def restore(self, name):
        assert self.device.ok("tcr_snapshot", container=name, state="restored")["verification"]["passed"]
        self.device.sh("test ! -e /later", name)
        del self.files[name]["/later"]


@pytest.mark.parametrize("commit", RELEASES)
def test_the_working_tree_takes_over_from_a_release(lab, make_device, image_one, tmp_path, commit):
    release = unpack(commit, tmp_path / "release")
    layout = busybox_layout(tmp_path / "layout", {"www/index.html": "built"}, {"Volumes": {"/declared": {}}})
    device = Gateway(make_device(cgroups="hybrid", init="busybox"))
    play = {"hosts": device.name, "gather_facts": False, "tasks": tasks(image_one, layout)}

    def run(checkout):
        # With a cache for each, a builder that now gives the same source another identity is found out.
        env = {"ANSIBLE_CONFIG": checkout / "ansible.cfg", "TCR_CACHE": tmp_path / f"cache-{checkout.name}"}
        return {each["name"].strip(): each["result"] for each in lab.playbook([play], env=env).tasks}

    old = run(release)
    old_version, is_the_release = runtime(device)
    assert is_the_release and old_version != _runtime.version()
    assert all(old[f"tcr_image {name}"]["transferred_bytes"] for name in (IMAGE, BUILT))
    expected = Expected(device)
    expected.check()
    processes, images = containers(device, "pid", "restarts"), image_files(device)

    new = run(CHECKOUT)
    assert runtime(device) == (_runtime.version(), False)
    assert containers(device, "pid", "restarts") == processes
    assert image_files(device) == images
    assert not any(result.get("transferred_bytes") for result in new.values())
    assert lost_fields(old, new) == [] and not new["tcr_stack site"]["changed"]
    reported, reported_now = (leaves({**each["tcr_info"], "device": None, "invocation": None}) for each in (old, new))
    assert {path: reported_now.get(path) for path in reported} == reported
    expected.check()

    assert {name: result.get("actions") for name, result in run(CHECKOUT).items() if result["changed"]} == {}
    assert containers(device, "pid", "restarts") == processes

    # The new tcrd restarts these from bundles that the release wrote.
    device.run(["kill", "-KILL", *(processes[name][0] for name in PAGES)])
    for name in PAGES:
        device.until(name, status="running", restarts=processes[name][1] + 1)
    expected.check()

    expected.restore("capped")
    device.reboot()
    expected.check()
    expected.restore("front")
    expected.check()
    assert device.ok("tcr_info")["device"]["damaged_records"] == []
