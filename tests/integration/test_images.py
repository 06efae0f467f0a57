"""Sending images: pulls, deltas, cut transfers, damage, space and pruning."""

import random
import shutil

import pytest
from ansible_collections.tcr.fleet.plugins.module_utils._build import api

from tests.integration.gateway import IMAGE, SERVER, Gateway
from tests.lab.images import busybox_layout
from tests.lab.registry import Registry

PIECE = 4 << 20


def noise(seed, size):
    return random.Random(seed).randbytes(size)


def stored_file(gateway, image):
    return gateway.path(f"/var/lib/tcr/images/{image['sha256']}.sqfs")


@pytest.fixture(scope="module")
def big_images(make_image):
    bulk = {f"data/{number}": noise(number, 500_000) for number in range(20)}
    return make_image("one", bulk), make_image("two", bulk)


@pytest.fixture
def cache(tmp_path):
    return {"TCR_CACHE": str(tmp_path / "cache"), "TCR_REGISTRY_RETRIES": "0"}


def test_a_fleet_pulls_once_and_follows_the_tag(lab, make_device, tmp_path, cache):
    devices = [Gateway(make_device()) for _ in range(3)]

    def play(task, *flags):
        hosts = ",".join(device.name for device in devices)
        done = lab.playbook([{"hosts": hosts, "gather_facts": False, "tasks": [task]}], *flags, env=cache)
        return [each["result"] for each in done.tasks]

    with Registry(lab, password="s3cret") as registry:

        def push(page):
            return registry.push(busybox_layout(tmp_path / page, {"www/index.html": page}, {"Cmd": SERVER}), "web:1")

        def layers_served():
            return sum(
                '"GET /v2/web/blobs/' in line and int(line.split('" ')[1].split()[1]) > 100_000
                for line in registry.log().splitlines()
            )

        # A copy, which outlasts the registry.
        name, login = push("one"), {"tls_verify": False, "auth_file": shutil.copy(registry.auth_file, tmp_path)}
        run = {
            "tcr.fleet.tcr_container": {"name": "web", "image": name, "ports": ["8080:80"], "min_uptime": 0, **login}
        }
        pull = {"tcr.fleet.tcr_image": {"name": name, **login}}
        assert all(result["changed"] for result in play(run, "--check"))
        assert not (tmp_path / "cache").exists()
        assert layers_served() == 0

        assert all(result["transferred_bytes"] for result in play(run))
        assert [device.page() for device in devices] == ["one"] * 3
        assert layers_served() == 1
        assert not any(result["changed"] for result in play(pull))

        push("two")
        assert not any(result["changed"] for result in play(run))
        for value, follows in (("missing", False), (False, False), (True, True)):
            args = {**run["tcr.fleet.tcr_container"], "pull": value}
            assert devices[0].task("tcr_container", args, check=True, env=cache)["changed"] == follows
        assert all(result["changed"] for result in play(pull, "--check"))
        run["tcr.fleet.tcr_container"]["pull"] = "always"
        assert all(result["changed"] for result in play(run))
        assert [device.page() for device in devices] == ["two"] * 3

    kept = devices[0].task("tcr_image", pull["tcr.fleet.tcr_image"], env=cache)
    assert (kept.get("failed", False), kept["changed"]) == (False, False)


def test_an_image_for_another_architecture_is_refused_before_it_is_sent(bare, make_image):
    result = bare.task("tcr_image", {"src": make_image(arch="s390x")})
    assert "is for s390x" in result["msg"]
    assert bare.stored() == {}


def test_only_what_the_device_lacks_is_sent_even_from_a_base_that_the_controller_never_saw(bare, big_images, cache):
    bare.load(big_images[0], "something:else")
    result = bare.task("tcr_image", {"src": big_images[1]}, verbosity=1, env=cache)
    assert 0 < result["transferred_bytes"] < big_images[1].stat().st_size * 0.04
    assert stored_file(bare, result["image"]).read_bytes() == big_images[1].read_bytes()
    retagged = bare.task("tcr_image", {"src": big_images[1], "name": "web:stable"}, env=cache)
    assert (retagged["changed"], retagged["transferred_bytes"]) == (True, 0)
    bare.ok("tcr_image", name="web:stable", state="absent")
    assert bare.ok("tcr_info")["images"][0]["tags"] == ["docker.io/library/web:1"]


def test_a_cut_transfer_shows_resumes_and_can_be_swept(lab, bare, big_images, tmp_path):
    """The link goes down each time that one more piece has crossed."""
    size = big_images[0].stat().st_size
    sftp = tmp_path / "sftp"
    sftp.write_text(f'#!/bin/sh\nmkdir {tmp_path}/once 2>/dev/null || exit 255\nexec sftp "$@"\n')
    sftp.chmod(0o755)
    cut = {"ANSIBLE_SFTP_EXECUTABLE": str(sftp), "ANSIBLE_SSH_TRANSFER_METHOD": "sftp"}

    def send_one_piece():
        shutil.rmtree(tmp_path / "once", ignore_errors=True)
        assert bare.task("tcr_image", {"src": big_images[0]}, env=cut)["unreachable"]

    send_one_piece()
    pruned = bare.ok("tcr_prune")
    assert len(pruned["transfers"]) == 1
    assert pruned["freed_bytes"] >= PIECE
    send_one_piece()
    send_one_piece()
    found = bare.ok("tcr_info")
    assert (found["images"], len(found["device"]["transfers"])) == ([], 1)
    assert list(bare.path("/tmp").iterdir()) == []
    result = bare.task("tcr_image", {"src": big_images[0]})
    assert result["transferred_bytes"] < size - 2 * PIECE + 600_000
    assert bare.ok("tcr_info")["device"]["transfers"] == []


def test_a_delta_that_keeps_arriving_wrong_gives_way_to_the_whole_file(lab, gateway, image_two, tmp_path):
    spoil = f"for piece in {gateway.path('/var/lib/tcr/incoming')}/*/uploads/*; do shred -xn1 $piece; done"
    count = f"echo >> {tmp_path}/count; [ $(wc -l < {tmp_path}/count) -gt 3 ]"
    (tmp_path / "sftp").write_text(f'#!/bin/sh\nsftp "$@"\n{count} || {spoil}\n')
    (tmp_path / "sftp").chmod(0o755)
    play = {"hosts": gateway.name, "gather_facts": False, "tasks": [{"tcr.fleet.tcr_image": {"src": image_two}}]}
    run = lab.playbook([play], "-v", env={"ANSIBLE_SFTP_EXECUTABLE": str(tmp_path / "sftp")})
    size = image_two.stat().st_size / 1e6
    assert f"sent {size:.2f} of {size:.2f} MB" in run.stdout
    assert stored_file(gateway, run.tasks[0]["result"]["image"]).read_bytes() == image_two.read_bytes()


def test_a_damaged_image_is_sent_again_and_its_containers_restarted(bare, image_one):
    def send(**options):
        return bare.task("tcr_image", {"src": image_one, **options})

    stored = stored_file(bare, send()["image"])
    pid = bare.container(ports=["8080:80"])["container"]["pid"]
    with stored.open("r+b") as file:
        file.truncate(200_000)
    assert send()["changed"]
    assert (bare.page(), stored.read_bytes()) == ("one", image_one.read_bytes())
    assert bare.inspect()["pid"] != pid

    with stored.open("r+b") as file:  # as flash rots: no size or time shows it
        file.seek(50_000)
        file.write(b"rot")
    bare.run(["touch", "-d", "@1000000000", str(stored).partition("/root")[2]])
    assert not send()["changed"]
    assert 0 < send(verify=True)["transferred_bytes"] < 300_000
    assert stored.read_bytes() == image_one.read_bytes()
    assert not send(verify=True)["changed"]
    assert "checksum" in send(checksum="sha256:" + "0" * 64)["msg"]


def test_an_update_that_does_not_fit_is_refused_and_the_old_version_serves(make_gateway, big_images):
    gateway = make_gateway(disk_mb=16)
    gateway.container(ports=["8080:80"])
    before = gateway.stored()
    assert "not enough space" in gateway.task("tcr_image", {"src": big_images[1]})["msg"]
    assert (gateway.page(), gateway.stored()) == ("one", before)


def test_prune_keeps_what_is_in_use_and_the_newest(gateway, make_image):
    gateway.container(state="present", volumes=["used:/a"])
    gateway.container("gone", state="present", volumes=["unused:/a"])
    gateway.ok("tcr_container", name="gone", state="absent")
    ids = [gateway.load(make_image(page), f"web:{page}")["image"]["id"] for page in ("b", "c", "d")]
    predicted, pruned = gateway.ok("tcr_prune", keep=1, check=True), gateway.ok("tcr_prune", keep=1)
    assert sorted(each["id"] for each in pruned["images"]) == sorted(ids[:2])
    assert pruned["freed_bytes"] == predicted["freed_bytes"] == sum(each["size"] for each in pruned["images"])
    assert not gateway.ok("tcr_prune", keep=1)["changed"]
    assert not gateway.ok("tcr_prune", keep=0, spare=["web:d"])["changed"]
    assert gateway.ok("tcr_prune", keep=1, volumes=True)["volumes"] == ["unused"]
    assert len(gateway.ok("tcr_info")["images"]) == 2


def test_a_volatile_stim_leaves_no_plaintext_on_any_disk(bare, tmp_path, cache):
    layout = busybox_layout(
        tmp_path / "layout", {"www/index.html": "classified"}, {"Cmd": SERVER, "Volumes": {"/www": {}}}
    )
    stim = tmp_path / "web.stim"
    api.build(api.BuildRequest(str(layout), IMAGE, password="open sesame"), stim)

    def send(**options):
        return bare.task("tcr_image", {"src": stim, "name": IMAGE, "volatile": True, **options}, env=cache, verbosity=3)

    assert "password" in send()["msg"]
    assert "password" in send(password="wrong")["msg"]
    assert "open sesame" not in str(send(password="open sesame"))
    assert not send(password="open sesame")["changed"]
    bare.container(ports=["8080:80"], restart_policy="always")
    bare.sh("echo written > /new")
    assert bare.page() == "classified"
    assert not [name for name in bare.stored() if name.endswith((".sqfs", "/new", "index.html"))]
    assert not list((tmp_path / "cache").glob("*.sqfs"))

    bare.reboot()
    assert "tcr_image" in bare.tcr("boot", check=False).stderr
    assert send(password="open sesame")["changed"]
    bare.container(ports=["8080:80"], restart_policy="always")
    assert bare.page() == "classified"
    bare.remove_everything()
    assert bare.leftovers() == []


def test_an_image_with_no_command_loads_and_asks_for_one(bare, tmp_path):
    (tmp_path / "rootfs/bin").mkdir(parents=True)
    shutil.copy("/bin/busybox", tmp_path / "rootfs/bin/echo")
    bare.task("tcr_image", {"src": tmp_path / "rootfs", "name": IMAGE})
    assert "Give `command`" in bare.container_refused()
    assert bare.container(command="echo $HOME", user="1234:1234", detach=False)["stdout"] == "$HOME\n"


def test_a_compressor_that_the_kernel_lacks_is_named_with_the_way_round(bare, image_one):
    lzma = bytearray(image_one.read_bytes())
    lzma[20] = 2  # no Linux kernel reads it
    message = bare.refused("tcr_image", src=bare.put("/srv/lzma.sqfs", bytes(lzma)), remote_src=True)
    assert "lacks lzma" in message
    assert "compression: gzip" in message
