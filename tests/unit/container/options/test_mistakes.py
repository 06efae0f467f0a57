"""Whatever a task is given, the answer is an error of ours, and it shows no secret."""

import copy
import json

import pytest
from ansible.module_utils.common.arg_spec import ArgumentSpecValidator
from ansible_collections.tcr.fleet.plugins.module_utils._arguments import complaint, logins, misshapen, redacted
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.container.options import request, spec
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.engine.edits import networks as edit_networks
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.host.errors import TcrError
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.network import spec as network_spec

CONTAINER = {**spec.argument_spec(), **spec.ONE_OFF_OPTIONS}
SCALARS = [
    None,
    True,
    0,
    -1,
    1.5,
    10**30,
    float("inf"),
    float("nan"),
    "",
    " ",
    ":",
    "=",
    "/",
    "a",
    "\0",
    "\ud800",
    "²",
    "٣",
]
SCALARS += [
    "9" * 5000,
    "1:" + "9" * 5000,
    "nofile:" + "9" * 5000,
    "RTMIN+" + "9" * 5000,
    "/a:uid=²",
    "/\0",
    "/a:/\ud800",
]
SCALARS += ["{", '{"a": 1}', "seccomp={}", 'seccomp={"syscalls": 1}', "/" + "a" * 5000, "~nobody-at-all/x:/y", "1e999"]
ODD = [*SCALARS, [], {}, [[]], [{}], {"a": {}}, *([each] for each in SCALARS), *({"a": each} for each in SCALARS)]
ODD += [{each: "a"} for each in SCALARS if isinstance(each, str)]


def outcome(reader, arguments, given):
    """All that the user would see of a mistake."""
    shown = json.dumps(redacted(given, arguments))
    if problem := misshapen(given, arguments):
        return shown + problem
    checked = ArgumentSpecValidator(arguments).validate(copy.deepcopy(given))
    if checked.error_messages:
        return shown + complaint(checked, given, arguments)
    try:
        reader(checked.validated_parameters)
    except TcrError as error:
        return shown + str(error)
    return shown


def odd_values(option):
    yield from ODD
    required = {name: "/a" for name, each in option.get("options", {}).items() if each.get("required")}
    for name in option.get("options", ()):
        yield from ({**required, name: each} for each in ODD)


@pytest.mark.parametrize("name", CONTAINER)
def test_no_value_of_a_container_s_option_gives_a_python_error(name):
    arguments = {key: CONTAINER[key] for key in {"name", "image", "state", name}}
    for value in odd_values(CONTAINER[name]):
        assert outcome(request.read, arguments, {"name": "web", "image": "web", name: value})


@pytest.mark.parametrize("name", network_spec.ARGUMENTS)
def test_no_value_of_a_network_s_option_gives_a_python_error(name):
    for value in ODD:
        assert outcome(edit_networks.read, network_spec.ARGUMENTS, {"name": "app", name: value})


@pytest.mark.parametrize(
    "name", ["env", "environment", "env_file", "Env", "envs", "healthcheck", "mounts", "A=hunter2"]
)
@pytest.mark.parametrize(
    "value",
    [
        "A=hunter2",
        "A: hunter2",
        ["A=hunter2"],
        {"A": ["hunter2"]},
        {"A=hunter2": None},
        {"A": "hunter2\0"},
        [{"A": "hunter2"}],
    ],
    ids=str,
)
def test_no_mistake_shows_a_secret(name, value):
    assert "hunter2" not in outcome(request.read, CONTAINER, {"name": "web", "image": "web", name: value})


@pytest.mark.parametrize("mistake", [{"name": {"env": {"A": "hunter2"}}}, {"env_file": "export A=hunter2"}], ids=str)
def test_nor_does_one_in_the_wrong_place(mistake):
    assert "hunter2" not in outcome(request.read, CONTAINER, {"name": "web", "image": "web", **mistake})


def test_only_a_login_is_taken_for_one():
    assert logins({"containers": [{"image": "me:p@ss/w@host:5000/web"}], "src": "https://a:b@host/c"}) == {
        "me:p@ss/w",
        "a:b",
    }
    assert logins({"image": "docker-bot:secret@host/web"}) == {"docker-bot:secret"}
    digest = "sha256:" + "0" * 64
    for name in (
        f"docker://host:5000/web:1@{digest}",
        "oci:/home/me@corp/web:1",
        "docker-archive:a@b/c.tar",
        "/a:b@c/d",
    ):
        assert logins({"src": name}) == set()
