"""Every option of the table in container/options/spec.py, on a real device."""

import json
import re

import pytest
import yaml
from ansible_collections.tcr.fleet.plugins.doc_fragments._container import ModuleDocFragment
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.container.options.spec import OPTIONS

from tests.integration.gateway import SLEEPER
from tests.integration.option_cases import BASE, CASES, NEED_ANOTHER, PEM
from tests.integration.option_values import TRIALS
from tests.lab.images import Entry

IN_TEST_VM = ("isolation", "vm")  # they need the guest kit
# What the docs mark as a value, and is a pattern, a mistake or another option's.
NOT_VALUES = {"env": ["yes"], "user": ["user", "uid", "user:group", "uid:gid"], "restart_retries": ["on-failure"]}
NOT_VALUES |= dict.fromkeys(("network", "pid_mode", "ipc_mode"), ("container:NAME",))


@pytest.fixture(scope="module")
def prepared(shared_gateway, make_image):
    gateway = shared_gateway
    files = {
        "etc/ssl/certs/ca-certificates.crt": PEM.format("MARK"),
        "sbin/init": Entry(link="/bin/busybox"),
        "etc/inittab": "",
    }
    gateway.load(make_image(files=files))
    gateway.load(make_image(config={"Healthcheck": {"Test": ["CMD", "true"]}}, name="checked:1"), "checked:1")
    gateway.put("/srv/ca.pem", PEM.format("AAAA").replace("\n", "\r\n"))
    gateway.ok("tcr_network", name="second", subnet="10.77.0.0/24")
    gateway.put("/srv/m/name", "folder")
    gateway.put("/srv/disk/name", "disk")
    gateway.run(["mke2fs", "-q", "-t", "ext4", "-d", "/srv/disk", "/srv/disk.img", "4M"])
    gateway.path("/dev/by-id").mkdir()
    gateway.path("/dev/by-id/adapter").symlink_to("../fuse")
    return gateway


@pytest.fixture
def gateway(prepared):
    yield prepared
    prepared.tcr("rm", "--force", "web", "zdb", check=False)


def _look(gateway, probe):
    return probe(gateway) if callable(probe) else gateway.sh(probe, check=False).stdout.strip()


def _documented(option):
    """Its choices, suboptions and the words that its text marks as values. One with a digit is an example."""
    marked = re.findall(r"V\(\[?([^)\]]*?)(?:PATH)?\]?\)", json.dumps(option["description"]))
    found = {*option.get("choices", ()), *(each for each in marked if each == "-1" or not re.search(r"\d", each))}
    return found.union(*({name, *_documented(each)} for name, each in option.get("suboptions", {}).items()))


def test_every_documented_value_is_tried():
    documented, untried = yaml.safe_load(ModuleDocFragment.DOCUMENTATION)["options"], {}
    for name in OPTIONS.keys() - set(IN_TEST_VM):
        tried = json.dumps([CASES[name].values, [task.get(name) for task, _probe, _shows in TRIALS.values()]])
        words = _documented(documented[name]).difference(NOT_VALUES.get(name, ()))
        untried[name] = {word for word in words if not re.search(rf"(?<![\w-]){re.escape(word)}(?![\w-])", tried)}
    assert {name: words for name, words in untried.items() if words} == {}


@pytest.mark.parametrize("trial", TRIALS)
def test_a_value_takes_effect_and_repeats(gateway, trial):
    task, probe, shows = TRIALS[trial]
    if "zdb" in str(task):
        gateway.container("zdb", command=SLEEPER)
    gateway.container(**{**BASE, **task})
    assert not gateway.container(**{**BASE, **task})["changed"]
    assert _look(gateway, probe) == shows


@pytest.mark.parametrize("option", [name for name in OPTIONS if name not in IN_TEST_VM])
def test_an_option_takes_effect_repeats_changes_and_goes(gateway, option):
    case = CASES[option]

    def apply(**given):
        return gateway.container(**{**BASE, "rollback": False, **case.beside, **given})

    def look():
        return _look(gateway, case.probe)

    def expect_change(**given):
        before = gateway.inspect()
        result = apply(**given)
        assert result["changed"]
        assert result["diff"]["before"].get(option) != result["diff"]["after"].get(option)
        assert (result["container"]["pid"] == before["pid"]) == OPTIONS[option].in_place

    if option in NEED_ANOTHER:
        gateway.container("zdb", command=SLEEPER, volumes=["/srv/m:/m"], ipc_mode="shareable")
    first = apply(**{option: case.values[0]})["container"]
    again = apply(**{option: case.values[0] if case.respelt is None else case.respelt})
    assert (again["changed"], again["container"]["pid"]) == (False, first["pid"])
    assert look() == case.shows[0]

    for value, shown in zip(case.values[1:], case.shows[1:]):
        expect_change(**{option: value})
        assert look() == shown

    if option == "auto_remove":
        apply(auto_remove=True)
    expect_change(**({"command": None} if option == "command" else {}))
    if option != "ip":  # a container keeps the address that it has
        assert look() not in case.shows
