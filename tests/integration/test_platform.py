"""`platform`, on a 64-bit kernel under a 32-bit system."""

import pytest

from tests.integration.gateway import SLEEPER, Gateway
from tests.lab.images import ARCH, busybox_layout
from tests.lab.registry import Registry
from tests.unit.build import kit

WIDE, NARROW = ARCH, {"amd64": "386", "arm64": "arm"}[ARCH]


@pytest.fixture
def narrow(device):
    """Only its Python's word size is made up: the product asks nothing else."""
    device.path("/etc/python3.11").mkdir(parents=True, exist_ok=True)
    device.path("/etc/python3.11/sitecustomize.py").write_text("import sys\nsys.maxsize = 2**31 - 1\n")
    return Gateway(device)


@pytest.fixture(scope="module")
def images(lab, tmp_path_factory):
    """One with both platforms, and one with only the 64-bit one."""
    folder = tmp_path_factory.mktemp("platforms")
    layout = kit.Layout(folder / "both")
    with open("/bin/busybox", "rb") as busybox:
        shell = [kit.file("bin/sh", busybox.read(), mode=0o755), kit.symlink("bin/sleep", "sh")]
    both = {
        arch: layout.image([kit.tar(*shell, kit.file("platform", arch.encode()))], arch, {"Cmd": SLEEPER})
        for arch in (WIDE, NARROW)
    }
    with Registry(lab) as registry:
        yield (
            registry.push(layout.tag(layout.index(both)), "both:1"),
            registry.push(busybox_layout(folder / "wide", config={"Cmd": SLEEPER}), "wide:1"),
        )


def play(lab, device, *tasks):
    steps = [{f"tcr.fleet.{module}": args, "ignore_errors": True} for module, args in tasks]
    plays = [{"hosts": device.name, "gather_facts": False, "tasks": steps}]
    by_module = {"ANSIBLE_KEEP_REMOTE_FILES": "1"}  # the runtime's own Python does not read sitecustomize
    return [each["result"] for each in lab.playbook(plays, env=by_module).tasks]


def test_an_image_for_the_kernel_alone_is_pulled_by_naming_its_platform(lab, narrow, images):
    both, wide = ({"name": name, "tls_verify": False} for name in images)
    unnamed, foreign, first, again, other, changed = play(
        lab,
        narrow,
        ("tcr_image", wide),
        ("tcr_image", {**wide, "platform": "linux/s390x"}),
        ("tcr_image", {**wide, "platform": f"linux/{WIDE}"}),
        ("tcr_image", {**wide, "platform": WIDE}),
        ("tcr_image", both),
        ("tcr_image", {**both, "platform": WIDE}),
    )
    assert f"platform: linux/{WIDE}" in unnamed["msg"]
    assert "cannot run platform linux/s390x" in foreign["msg"]
    assert [(each["changed"], each["image"]["arch"]) for each in (first, again, other, changed)] == [
        (True, WIDE),
        (False, WIDE),
        (True, NARROW),
        (True, WIDE),
    ]
    assert narrow.container(image=wide["name"], platform=WIDE, min_uptime=0)["container"]["status"] == "running"
    assert f"for linux/{NARROW}" in narrow.container_refused(image=wide["name"], platform=NARROW)
    assert "cannot run platform" in narrow.container_refused(image=wide["name"], platform="riscv64")
    assert not narrow.ok("tcr_image", name=both["name"], platform=NARROW, state="absent")["changed"]


@pytest.mark.long
def test_containers_of_two_platforms_share_a_name_and_settle(lab, narrow, images):
    def stack(*platforms, pull="missing"):
        shared = {"image": images[0], "tls_verify": False, "min_uptime": 0, "pull": pull}
        members = [{"name": f"c{number}", "platform": each, **shared} for number, each in enumerate(platforms)]
        return "tcr_stack", {"name": "app", "containers": members}

    def running():
        return [narrow.out("read -r name < /platform; echo $name", each) for each in ("c0", "c1")]

    results = play(lab, narrow, stack(WIDE, NARROW), stack(WIDE, NARROW), stack(WIDE, NARROW, pull="always"))
    assert ([each["changed"] for each in results], running()) == ([True, False, False], [WIDE, NARROW])
    results = play(lab, narrow, stack(None, WIDE), stack(None, WIDE))
    assert ([each["changed"] for each in results], running()) == ([True, False], [NARROW, WIDE])


def test_tcr_loads_an_image_for_the_platform_that_it_is_told(shared_gateway, image_two):
    load = ["image", "load", shared_gateway.put("/srv/two.sqfs", image_two.read_bytes()), "--platform"]
    assert "cannot run platform linux/s390x" in shared_gateway.tcr(*load, "s390x", check=False).stderr
    assert shared_gateway.tcr(*load, f"linux/{WIDE}").stdout.startswith("docker.io/library/web:1 ")
