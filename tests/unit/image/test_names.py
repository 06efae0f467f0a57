"""Image names and platforms."""

import pytest
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.host.errors import TcrError
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.image.platform import best_platform, can_run, platform_of
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.image.reference import parse_reference

DIGEST = "sha256:" + "a" * 64


@pytest.mark.parametrize(
    ("text", "full"),
    [
        ("alpine", "docker.io/library/alpine:latest"),
        ("index.docker.io/alpine:3", "docker.io/library/alpine:3"),
        ("acme/a__b-c.d", "docker.io/acme/a__b-c.d:latest"),
        ("localhost/app", "localhost/app:latest"),
        ("localhost:5000", "docker.io/library/localhost:5000"),
        ("host:5000/a/b:V1", "host:5000/a/b:V1"),
        ("[fd00::1]:5000/app", "[fd00::1]:5000/app:latest"),
        (f"app@{DIGEST}", f"docker.io/library/app@{DIGEST}"),
        (f"app:1@{DIGEST}", f"docker.io/library/app:1@{DIGEST}"),
    ],
)
def test_names_normalise_as_in_docker(text, full):
    assert str(parse_reference(text)) == full
    assert parse_reference(full) == parse_reference(text)


@pytest.mark.parametrize(
    "text", ["", "Alpine", "a b", "a:", "a:-x", "a@", "a@sha256:1", "a//b", "../a", "a\n", "a" * 64, "x" * 300, "-a"]
)
def test_invalid_names_are_refused(text):
    with pytest.raises(TcrError, match="not a valid image name"):
        parse_reference(text)


@pytest.mark.parametrize(
    ("machine", "is_64_bit", "cpuinfo", "platform"),
    [
        ("x86_64", True, "", "linux/amd64"),
        ("x86_64", False, "", "linux/386"),
        ("aarch64", True, "", "linux/arm64"),
        ("aarch64", False, "", "linux/arm/v8"),
        ("armv7l", False, "", "linux/arm/v7"),
        ("armv7l", False, "model name: ARMv6-compatible processor", "linux/arm/v6"),
        ("armv5tejl", False, "", "linux/arm/v5"),
        ("mips", False, "", "linux/mipsle"),
    ],
)
def test_a_machine_has_the_platform_of_its_userland(machine, is_64_bit, cpuinfo, platform):
    assert platform_of(machine, is_64_bit, "little", cpuinfo) == platform


@pytest.mark.parametrize(
    ("device", "image", "runs"),
    [
        ("x86_64", "linux/amd64", True),
        ("amd64", "386", True),
        ("386", "amd64", False),
        ("amd64", "amd64/v3", False),
        ("amd64", "windows/amd64", False),
        ("aarch64", "linux/arm64/v8", True),
        ("arm64", "arm/v7", True),
        ("arm/v8", "arm64", False),
        ("armv6l", "arm/v7", False),
        ("armv6l", "arm", True),
    ],
)
def test_what_runs_where(device, image, runs):
    assert can_run(device, image) is runs


@pytest.mark.parametrize(
    ("device", "offered", "best"),
    [
        ("arm/v6", ["arm/v7", "arm/v5"], "arm/v5"),
        ("arm/v7", ["arm/v5", "arm", "arm/v7", "arm/v6", "arm64"], "arm/v7"),
        ("arm64/v8", ["arm/v7", "arm64", "amd64"], "arm64"),
        ("arm64", ["arm/v6", "arm/v7"], "arm/v7"),
        ("amd64", ["386", "amd64/v3", "amd64"], "amd64"),
    ],
)
def test_the_best_variant_wins_in_any_order(device, offered, best):
    for order in (offered, offered[::-1]):
        assert order[best_platform(device, order)] == best


@pytest.mark.parametrize("text", ["", "linux", "linux/arm/v7/x", "a b"])
def test_invalid_platforms_are_refused(text):
    with pytest.raises(TcrError, match="is not a platform"):
        can_run(text, "amd64")
