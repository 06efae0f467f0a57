"""Building Containerfiles with real buildah. The builder runs in the lab, which has no route out."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest
from ansible_collections.tcr.fleet.plugins.module_utils._build import api
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.host.errors import TcrError

from tests.benchmark.build import build_command
from tests.compose_kit import Folder
from tests.lab.images import ARCH, busybox_layout
from tests.lab.registry import Registry

FOREIGN = "linux/riscv64" if ARCH != "riscv64" else "linux/s390x"


@pytest.fixture
def context(lab, tmp_path, buildah_env, monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    for name, value in buildah_env.items():
        monkeypatch.setenv(name, value)
    with lab.inside():
        yield Folder(tmp_path / "app")


def build(context, check=False, **options):
    return api.ensure(api.BuildRequest(str(context.path), **options), context.path.parent / "app.sqfs", check=check)


def unsquashed(context, *arguments):
    argv = ["unsquashfs", arguments[0], context.path.parent / "app.sqfs", *arguments[1:]]
    return subprocess.run(argv, check=True, capture_output=True, text=True).stdout


def test_it_is_built_again_for_exactly_the_files_that_buildah_sees(context):
    names = ["a", "b.log", "keep.log", "d/b.log", "d/e/c.tmp", "d/e/f", "out/x", "out/in/y", "n1", "n10", "x/out/z"]
    ignored = "# a note\n*.log\n!keep.log\n**/*.tmp\n/out/\n!out/in\nn[0-9]\n.dockerignore\nDockerfile\n"
    context.write(files={**dict.fromkeys(names, ""), ".dockerignore": ignored, "Dockerfile": "FROM scratch\nCOPY . /"})
    assert build(context).changed
    seen = {line.partition("/rootfs/")[2] for line in unsquashed(context, "-ls").splitlines()}
    assert 3 < len(seen & set(names)) < len(names) - 3
    for name in names:
        assert build(context.write(files={name: "changed"}), check=True).changed == (name in seen), name
        context.write(files={name: ""})
    context.write(files={".git/index": ""})
    assert not build(context).changed
    (context.path / "a").chmod(0o755)
    assert build(context, check=True).changed


def test_arguments_stages_and_a_base_that_moves(lab, context, tmp_path):
    def page():
        return unsquashed(context, "-cat", "bundle/rootfs/page")

    with Registry(lab) as registry:
        registry.push(busybox_layout(tmp_path / "one", {"base": "one"}), "base:1")
        text = f"""
            ARG BASE={registry.host}/base:1
            FROM $BASE AS first
            ARG WORD=default
            RUN echo $(cat /base) $WORD > /page
            HEALTHCHECK CMD true
            FROM first
            RUN exit 7
        """
        context.write(files={"Containerfile": text})
        options = {"tls_verify": False, "target": "first", "build_args": {"WORD": "a b"}, "labels": {"made": "here"}}
        assert build(context, **options, pull=True).changed and page() == "one a b\n"
        assert all(word in unsquashed(context, "-cat", "image-config.json") for word in ("Healthcheck", '"made"'))
        assert not build(context, **options, pull=True).changed
        registry.push(busybox_layout(tmp_path / "two", {"base": "two"}), "base:1")
        assert build(context, **options, pull=True).changed and page() == "two a b\n"
        with pytest.raises(TcrError, match=r"(?s)buildah could not build it.*RUN exit 7"):
            build(context, tls_verify=False)
        with pytest.raises(TcrError, match=f"{FOREIGN}"):
            build(context, **options, platform=FOREIGN)
    assert page() == "two a b\n"


def test_no_cache_runs_a_step_again(context):
    shutil.copy("/bin/busybox", context.path / "busybox")
    context.write(files={"Dockerfile": 'FROM scratch\nCOPY busybox /\nRUN ["/busybox", "cp", "/proc/uptime", "/page"]'})
    pages = []
    for number, no_cache in enumerate((False, False, True)):
        build(context.write(files={"unused": str(number)}), no_cache=no_cache)
        pages.append(unsquashed(context, "-cat", "bundle/rootfs/page"))
    assert pages[0] == pages[1] != pages[2]


# Root has used buildah before. The user, 4321, exists only in this mount namespace.
_AS_ON_A_SHARED_HOST = """
    mount --bind passwd /etc/passwd; mount --bind ids /etc/subuid; mount --bind ids /etc/subgid; mount -t tmpfs run /run
    mkdir -p -m 700 /run/containers /run/user/0; install -d -m 700 -o 4321 /run/user/4321
    exec "$@"
"""


@pytest.mark.parametrize("setting", ["--unset=XDG_RUNTIME_DIR", "XDG_RUNTIME_DIR=/run/user/0"], ids=["cron", "su"])
def test_a_user_builds_without_root(lab, scratch, setting):
    app = Folder(scratch / "app")
    app.write(files={"Dockerfile": 'FROM scratch\nCOPY . /\nRUN ["/busybox", "chown", "999", "/own"]', "own": ""})
    shutil.copy("/bin/busybox", app.path)
    (scratch / "passwd").write_text(f"root:x:0:0::/root:/bin/sh\nbuilder:x:4321:4321::{scratch}:/bin/sh\n")
    (scratch / "ids").write_text("builder:100000:65536\n")
    host = ["env", f"--chdir={scratch}", setting, "unshare", "--mount", "sh", "-ec", _AS_ON_A_SHARED_HOST, "sh"]
    try:
        lab.run([*host, *build_command(scratch / "app.sqfs", 4321, src=app.path)])
    finally:
        for parent in ("/tmp", "/var/tmp"):  # buildah's chroot ignores TMPDIR
            shutil.rmtree(f"{parent}/containers-user-4321", ignore_errors=True)
    assert " 999/0 " in next(line for line in unsquashed(app, "-lln").splitlines() if line.endswith("/own"))


def test_another_platform_needs_an_emulator_only_for_run(context):
    program = bytearray(Path("/bin/busybox").read_bytes())
    program[18:20] = b"\x02\x00"  # for SPARC, which no lab emulates
    context.write(files={"program": bytes(program), "Dockerfile": "FROM scratch\nCOPY program /"})
    (context.path / "program").chmod(0o755)
    assert build(context, platform="linux/arm/v7").image.items() >= {"arch": "arm", "variant": "v7"}.items()
    context.write(files={"Dockerfile": 'FROM scratch\nCOPY program /\nRUN ["/program"]'})
    with pytest.raises(TcrError, match=f"cannot execute the RUN steps of an image for {FOREIGN}.*qemu-user-static"):
        build(context, platform=FOREIGN)


def test_what_is_refused_and_what_stays_a_root_filesystem(context):
    context.write(files={"Dockerfile": "# a note\n\nfrom scratch"})
    with pytest.raises(TcrError, match="would change the build's context"):
        api.ensure(api.BuildRequest(str(context.path)), context.path / "app.sqfs")
    context.write(files={"etc/passwd": ""})
    assert api.classify(str(context.path)) is api.SourceKind.ROOTFS
    assert api.classify(f"{context.path}/Dockerfile") is api.SourceKind.CONTAINERFILE
    with pytest.raises(TcrError, match="no Containerfile, so target"):
        build(context, target="a")
