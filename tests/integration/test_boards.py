"""The same story on each kind of device that QEMU can stand in for: deploy, update, roll back and reboot."""

import pytest

from tests.integration.board_site import GIB, PATIENCE, WEB, Site

OCI_NAMES = {"armhf": "arm", "arm64": "arm64"}


@pytest.fixture
def board(lab, request):
    board = lab.add_board("board", **request.param)
    yield board
    board.remove()


def on(model, **options):
    return pytest.mark.parametrize("board", [{"model": model, **options}], indirect=True, ids=[model])


def built_for(architecture, board):
    return {"arch": OCI_NAMES[architecture], "busybox": board.busybox(architecture)}


def said(board, *argv):
    return board.run(argv, timeout=PATIENCE).stdout.strip()


@on("armhf")
def test_a_32_bit_board(board, make_image):
    assert said(board, "uname", "-m") == "armv7l"
    site = Site(board, make_image, **built_for("armhf", board))
    site.prepare()
    site.deploy_update_roll_back_and_reboot()

    too_wide = board.task("tcr_container", {**WEB, "ulimits": [f"fsize:{5 * GIB}"]}, timeout=PATIENCE)
    assert (too_wide["failed"], too_wide["changed"]) == (True, False)
    assert "ulimits: 'fsize:5368709120' is more than" in too_wide["msg"]


@pytest.mark.long
@on("arm64")
def test_a_64_bit_board(board, make_image):
    assert said(board, "uname", "-m") == "aarch64"
    site = Site(board, make_image, **built_for("arm64", board))
    site.prepare()
    site.deploy_update_roll_back_and_reboot()


@pytest.mark.long
@on("armhf-on-arm64")
def test_a_32_bit_system_on_a_64_bit_kernel(board, make_image):
    assert (said(board, "uname", "-m"), said(board, "getconf", "LONG_BIT")) == ("aarch64", "32")
    site = Site(board, make_image, **built_for("armhf", board))
    site.prepare()
    site.deploy_update_roll_back_and_reboot()


@pytest.mark.long
@on("amd64-openrc")
def test_openrc(board, make_image):
    site = Site(board, make_image)
    site.prepare()
    site.deploy_update_roll_back_and_reboot()
    assert "started" in said(board, "rc-service", "tcr", "status")


@pytest.mark.long
@on("armhf", data_disk_mb=512)
def test_a_read_only_root(board, make_image):
    site = Site(board, make_image, **built_for("armhf", board))
    site.prepare()
    board.make_root_read_only()
    site.deploy_update_roll_back_and_reboot()
    assert "Read-only file system" in board.run(["touch", "/etc/written"], check=False).stderr
