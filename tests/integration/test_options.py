"""Every option of the table in container/options/spec.py, on a real device."""

import pytest
from ansible_collections.tcr.fleet.plugins.module_utils._tcr.container.options.spec import OPTIONS

from tests.integration.gateway import SLEEPER
from tests.integration.option_cases import BASE, CASES, PEM
from tests.lab.images import Entry

IN_TEST_VM = ("isolation", "vm")  # they need the guest kit


@pytest.fixture(scope="module")
def prepared(shared_gateway, make_image):
    gateway = shared_gateway
    files = {
        "etc/ssl/certs/ca-certificates.crt": PEM.format("MARK"),
        "sbin/init": Entry(link="/bin/busybox"),
        "etc/inittab": "",
    }
    gateway.load(make_image(files=files))
    gateway.put("/srv/ca.pem", PEM.format("AAAA").replace("\n", "\r\n"))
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


@pytest.mark.parametrize("option", [name for name in OPTIONS if name not in IN_TEST_VM])
def test_an_option_takes_effect_repeats_changes_and_goes(gateway, option):
    case = CASES[option]

    def apply(**given):
        return gateway.container(**{**BASE, "rollback": False, **case.beside, **given})

    def look():
        if callable(case.probe):
            return case.probe(gateway)
        return gateway.sh(case.probe, check=False).stdout.strip()

    def expect_change(**given):
        before = gateway.inspect()
        result = apply(**given)
        assert result["changed"]
        assert result["diff"]["before"].get(option) != result["diff"]["after"].get(option)
        assert (result["container"]["pid"] == before["pid"]) == OPTIONS[option].in_place

    if option == "depends_on":
        gateway.container("zdb", command=SLEEPER)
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
