"""The collection as users get it, outside the checkout: the README's playbook and every module's examples run."""

import importlib
import json
import re
import subprocess
import tarfile

import pytest
import yaml

from tests.compose_kit import Folder
from tests.integration.gateway import SERVER
from tests.lab.commands import CHECKOUT
from tests.lab.images import busybox_layout
from tests.lab.registry import Registry

# Each module's examples may rely on those before it.
ORDER = [
    "image_build",
    "runtime",
    "image",
    "network",
    "container",
    "port",
    "exec",
    "volume",
    "snapshot",
    "info",
    "stack",
    "compose",
    "prune",
]


@pytest.fixture(scope="module")
def away(lab, tmp_path_factory):
    """A user's settings, with no trace of the checkout. Every registry name leads to one in the lab."""
    folder = tmp_path_factory.mktemp("away")
    with Registry(lab) as registry:
        layout = busybox_layout(folder / "layout", {"www/index.html": "example"}, {"Cmd": SERVER})
        for name in ("web:1.0", "library/nginx:alpine"):
            registry.push(layout, name)
        registry.push(busybox_layout(folder / "sensor", arch="arm"), "acme/sensor:2.1")
        mirror = '[[registry]]\nprefix = "{}"\nlocation = "' + registry.host + '"\ninsecure = true\n'
        (folder / ".config/containers").mkdir(parents=True)
        (folder / ".config/containers/registries.conf").write_text(
            "".join(map(mirror.format, ("registry.example.com", "docker.io")))
        )
        (folder / "ansible.cfg").write_text("[connection]\npipelining = true\n")
        yield folder, {"ANSIBLE_CONFIG": str(folder / "ansible.cfg"), "HOME": str(folder)}


def from_tarball(lab, scratch):
    lab.run(["ansible-galaxy", "collection", "build", CHECKOUT, "--output-path", scratch])
    (tarball,) = scratch.glob("*.tar.gz")
    with tarfile.open(tarball) as archive:
        assert [name for name in archive.getnames() if re.search(r"^(\.|tests|molecule)|__pycache__", name)] == []
    return tarball


def from_git(_lab, scratch):
    """A repository of the working tree, so that what is not committed yet is tested too."""
    git = ["git", f"--git-dir={scratch}/repository", "-c", "user.name=test", "-c", "user.email=test@example.org"]
    subprocess.run(["git", "init", "-q", "--bare", scratch / "repository"], check=True)
    for command in (["add", "--all"], ["commit", "-qm", "Test"]):
        subprocess.run([*git, f"--work-tree={CHECKOUT}", *command], cwd=CHECKOUT, check=True)
    return f"git+file://{scratch}/repository"


@pytest.mark.parametrize("source", [from_tarball, from_git])
def test_the_readme_s_playbook_runs_from_an_installed_collection(lab, bare, away, tmp_path, source):
    folder, env = away
    env = {**env, "ANSIBLE_COLLECTIONS_PATH": str(tmp_path / "collections")}
    lab.run(["ansible-galaxy", "collection", "install", source(lab, tmp_path)], env=env, cwd=folder)
    assert (tmp_path / "collections/ansible_collections/tcr/fleet/requirements.txt").is_file()
    text = re.search(r"```yaml\n(.*?)```", (CHECKOUT / "README.md").read_text(), re.S)[1]
    assert len(text.splitlines()) <= 10
    (tmp_path / "site.yml").write_text(text)
    Folder(tmp_path / "my-app").write("services: {web: {image: 'nginx:alpine', ports: ['8080:80']}}")
    runs = [lab.playbook(tmp_path / "site.yml", "--limit", bare.name, env=env, cwd=folder) for _ in range(2)]
    assert [bool(run.recap[bare.name]["changed"]) for run in runs] == [True, False]
    assert bare.page() == "example"


def test_every_example_runs(lab, bare, away, tmp_path):
    folder, env = away
    assert {f"tcr_{name}.py" for name in ORDER} == {
        path.name for path in (CHECKOUT / "plugins/modules").glob("tcr_*.py")
    }
    plays = []
    for name in ORDER:
        tasks = yaml.safe_load(
            importlib.import_module(f"ansible_collections.tcr.fleet.plugins.modules.tcr_{name}").EXAMPLES
        )
        if name == "container":  # they leave it stopped
            tasks.append({"tcr.fleet.tcr_container": {"name": "web"}})
        if name == "compose":  # they go back to a release before
            tasks.insert(0, {"tcr.fleet.tcr_compose": {"project_src": "gateway", "version": "0.9"}})
        plays.append(
            {"hosts": "localhost" if name == "image_build" else bare.name, "gather_facts": False, "tasks": tasks}
        )
    (tmp_path / "examples.yml").write_text(json.dumps(plays))
    (tmp_path / "exports").mkdir()
    Folder(tmp_path / "gateway").write("services: {proxy: {image: 'nginx:alpine', x-tcr: {min_uptime: 0}}}")
    lab.run(["skopeo", "copy", f"oci:{folder}/sensor", f"docker-archive:{tmp_path}/exports/sensor.tar:sensor:1"])
    env = {**env, "ANSIBLE_COLLECTIONS_PATH": str(CHECKOUT / ".collections")}
    lab.playbook(
        tmp_path / "examples.yml", "-e", "vault_registry_token=a vault_bundle_password=b", env=env, cwd=tmp_path
    )
    assert bare.page(8080) == bare.page(8081) == "example"
