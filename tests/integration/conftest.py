import itertools
import os
import shutil
import tempfile
from pathlib import Path

import pytest
from ansible_collections.tcr.fleet.plugins.module_utils._build import api

from tests.integration.gateway import IMAGE, SERVER, Gateway
from tests.lab.images import busybox_layout


@pytest.fixture(scope="session")
def make_image(tmp_path_factory):
    """Builds a BusyBox web server whose page is `page`, with more files and config if asked."""
    folder, numbers = tmp_path_factory.mktemp("images"), itertools.count()

    def make(page="one", files=None, config=None, name=IMAGE, **layout):
        number = next(numbers)
        files, config = {"www/index.html": page, **(files or {})}, {"Cmd": SERVER, **(config or {})}
        source = busybox_layout(folder / f"layout{number}", files, config, **layout)
        api.build(api.BuildRequest(str(source), name), folder / f"image{number}.sqfs")
        return folder / f"image{number}.sqfs"

    return make


@pytest.fixture(scope="session")
def image_one(make_image):
    return make_image("one")


@pytest.fixture(scope="session")
def image_two(make_image):
    return make_image("two")


@pytest.fixture
def scratch():
    """Unlike tmp_path, other users can reach it."""
    with tempfile.TemporaryDirectory(dir="/var/tmp") as path:
        os.chmod(path, 0o777)
        yield Path(path)


@pytest.fixture
def buildah_env(tmp_path):
    """Gives buildah a store of the test's own."""
    store = f'[storage]\ndriver = "vfs"\nrunroot = "{tmp_path}/buildah/run"\ngraphroot = "{tmp_path}/buildah/root"\n'
    (tmp_path / "storage.conf").write_text(store)
    yield {"CONTAINERS_STORAGE_CONF": str(tmp_path / "storage.conf")}
    shutil.rmtree(tmp_path / "buildah", ignore_errors=True)


@pytest.fixture
def bare(device):
    """A device that has never seen the product."""
    return Gateway(device)


@pytest.fixture(scope="session")
def compiled_runtimes(tmp_path_factory):
    """As the first device with each Python has installed it. Compiling is most of the time that a gateway takes."""
    return tmp_path_factory.mktemp("runtimes")


@pytest.fixture
def make_gateway(make_device, image_one, compiled_runtimes):
    def make(**options):
        gateway = Gateway(make_device(**options))
        installed = gateway.path("/var/lib/tcr/runtime")
        kept = compiled_runtimes / gateway.python.replace("/", "-")
        if kept.exists():
            shutil.copytree(kept, installed, symlinks=True)
            installed.parent.chmod(0o711)
        gateway.load(image_one)
        if not kept.exists():
            shutil.copytree(installed, kept, symlinks=True)
        return gateway

    return make


@pytest.fixture
def gateway(make_gateway):
    """A device with the runtime and the test image."""
    return make_gateway()


@pytest.fixture(scope="module")
def shared_gateway(lab, image_one, request):
    """One for a whole file, for tests that leave it as they found it."""
    device = lab.add_device(request.module.__name__.rpartition(".test_")[2].replace("_", "-"), cgroups="hybrid")
    try:
        gateway = Gateway(device)
        gateway.load(image_one)
        yield gateway
    finally:
        device.remove()
