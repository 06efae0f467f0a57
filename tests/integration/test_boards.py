"""The same story on each kind of device that QEMU can stand in for: deploy, update, roll back and reboot."""

import pytest

from tests.integration.board_site import PATIENCE, WEB, Site

OCI_NAMES = {"armhf": "arm", "arm64": "arm64"}


@pytest.fixture
def board(lab, request):
    board = lab.add_board("board", **request.param)
    yield board
    board.remove()


def on(model, **options):
    return pytest.mark.parametrize("board", [{"model": model, **options}], indirect=True, ids=[model])


@pytest.fixture
def arm_image(board, make_image):
    def make(architecture, page, **options):
        return make_image(page, arch=OCI_NAMES[architecture], busybox=board.busybox(architecture), **options)

    return make


def said(board, *argv):
    return board.run(argv, timeout=PATIENCE).stdout.strip()


@on("armhf")
def test_a_32_bit_board(board, arm_image):
    assert said(board, "uname", "-m") == "armv7l"
    site = Site(board, arm_image("armhf", "one"))
    site.prepare()
    site.deploy_update_roll_back_and_reboot()

    too_wide = board.task("tcr_container", {**WEB, "ulimits": ["fsize:5368709120"]}, timeout=PATIENCE)
    assert (too_wide["failed"], too_wide["changed"]) == (True, False)
    assert "ulimits: 'fsize:5368709120' is more than" in too_wide["msg"]


@pytest.mark.long
@on("arm64")
def test_a_64_bit_board(board, arm_image):
    assert said(board, "uname", "-m") == "aarch64"
    site = Site(board, arm_image("arm64", "one"), arm_image("arm64", "two"))
    site.prepare()
    site.deploy_update_roll_back_and_reboot()


@pytest.mark.long
@on("armhf-on-arm64")
def test_a_32_bit_system_on_a_64_bit_kernel_runs_images_of_both_widths(board, arm_image):
    assert (said(board, "uname", "-m"), said(board, "getconf", "LONG_BIT")) == ("aarch64", "32")
    site = Site(board, arm_image("armhf", "one"))
    site.prepare()
    site.deploy_update_roll_back_and_reboot()

    image = {"src": arm_image("arm64", "wide", name="wide:1")}
    assert "`platform: linux/arm64`" in board.task("tcr_image", image, timeout=PATIENCE)["msg"]
    wide = {**WEB, "name": "wide", "image": "wide:1", "ports": ["8081:80"], "state": "healthy"}
    for module, args in (("tcr_image", image), ("tcr_container", wide)):
        result = board.task(module, {**args, "platform": "linux/arm64"}, timeout=PATIENCE)
        assert not result["failed"], result
    assert site.page(8081) == "wide"
    site.check_confinement("wide")


@pytest.mark.long
@on("amd64-openrc")
def test_openrc(board, image_one, image_two):
    site = Site(board, image_one, image_two)
    site.prepare()
    assert "started" in said(board, "rc-service", "tcr", "status"), "or the first shutdown would not stop it"
    site.deploy_update_roll_back_and_reboot()


@pytest.mark.long
@on("armhf", data_disk_mb=512)
def test_a_read_only_root(board, arm_image):
    site = Site(board, arm_image("armhf", "one"), arm_image("armhf", "two"))
    site.prepare()
    board.make_root_read_only()
    site.deploy_update_roll_back_and_reboot()
    assert "Read-only file system" in board.run(["touch", "/etc/written"], check=False).stderr
