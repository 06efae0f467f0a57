"""Every option of docker_container is taken, or refused with the advice that docs/from-docker.md has."""

import re
from pathlib import Path

import pytest
from ansible.module_utils.common.arg_spec import ArgumentSpecValidator
from ansible_collections.tcr.fleet.plugins.module_utils._arguments import complaint
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.container.options import compatibility, request, spec
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.container.options.docker_options import ADVICE, MOOT
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.host.errors import TcrError

from tests.lab.commands import CHECKOUT

OURS = {**spec.argument_spec(), **spec.ONE_OFF_OPTIONS}
THEIRS = re.sub("#.*", "", Path(__file__).with_name("docker_container.txt").read_text()).split()
ANY_VALUE = {"str": "1.41", "int": 5, "float": 5, "bool": True, "list": ["80"], "dict": {"*": "strict"}}


def outcome(**given):
    """The request, or the error's text."""
    given = {"name": "web", "image": "web", **given}
    checked = ArgumentSpecValidator(OURS).validate(given)
    if checked.error_messages:
        return complaint(checked, given, OURS)
    try:
        return request.read(checked.validated_parameters)
    except TcrError as error:
        return str(error)


def rows(heading):
    text = (CHECKOUT / "docs/from-docker.md").read_text().partition(f"## {heading}")[2].partition("\n## ")[0]
    cells = re.findall(r"^\| (`.*?) \| (.*) \|$", text, re.MULTILINE)
    return {name: said for names, said in cells for name in re.findall("`([^`]+)`", names)}


def is_accepted(name):
    top, _dot, inner = name.partition(".")
    option = next((each for key, each in OURS.items() if top in (key, *each.get("aliases", ()))), None)
    return option is not None and (not inner or inner in option["options"])


def test_the_page_has_both_tables():
    assert rows("Options and values that are refused") == ADVICE
    assert rows("Options that need nothing").keys() >= MOOT.keys()


@pytest.mark.parametrize("name", [name for name in THEIRS if not is_accepted(name)])
def test_an_option_that_is_not_accepted_gets_its_advice_and_no_guess(name):
    top, _dot, inner = name.partition(".")
    needed = {"mounts": {"target": "/a"}, "networks": {"name": "a"}}
    said = outcome(**{top: [{**needed[top], inner: "x"}] if inner else "x"})
    assert said == f"Unsupported parameters: {name}. {ADVICE[name]}"


@pytest.mark.parametrize("name", MOOT)
def test_an_option_that_needs_nothing_changes_nothing_and_any_other_value_is_refused(name):
    argument, holds_for = MOOT[name]
    for value in holds_for or argument.get("choices") or [ANY_VALUE[argument["type"]]]:
        assert outcome(**{name: value}) == outcome()
    if holds_for:
        assert outcome(**{name: not holds_for[0] if argument["type"] == "bool" else "other"}).endswith(ADVICE[name])


def test_comparisons_may_be_lax_only_where_there_is_nothing_to_compare():
    lax = {"comparisons": {"*": "ignore"}}
    assert outcome(**lax).endswith(ADVICE["comparisons"])
    assert outcome(**lax, image=None, restart=True).restart
    assert outcome(**lax, state="absent").state == "absent"


def test_a_log_driver_that_is_missing_and_a_slip_beside_a_refusal():
    assert outcome(log_driver="syslog").endswith(ADVICE["log_driver"])
    assert outcome(storage_opts={}, memroy="1g").endswith("storage_opts: Use `disk_limit`. Did you mean memory?")


@pytest.mark.parametrize(
    "asked", [{"volumes": ["/a:/b:ro,Z"]}, {"volumes": ["v:/b:z"]}, {"security_opts": ["label=type:t"]}]
)
def test_a_label_is_refused_only_where_selinux_enforces(tmp_path, monkeypatch, asked):
    monkeypatch.setattr(compatibility, "_SELINUX", tmp_path / "enforce")
    (tmp_path / "enforce").write_text("0")
    assert outcome(**asked).spec
    (tmp_path / "enforce").write_text("1")
    assert "asks for an SELinux label" in outcome(**asked)
    assert outcome(volumes=["/z:/z"], security_opts=["label=disable"]).spec
