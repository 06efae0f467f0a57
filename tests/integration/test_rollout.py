"""The playbooks rollout and rollback, on a fleet. tests/unit/test_batches.py has more ways to choose the batches."""

import json
import random
from concurrent.futures import ThreadPoolExecutor

import pytest
from ansible_collections.tcr.fleet.plugins.plugin_utils._fleet import progress, status

from tests.integration.fleet import play, put_on, results, site
from tests.integration.gateway import IMAGE, SERVER, SLEEPER, script, serving_after
from tests.lab.images import busybox_layout
from tests.lab.registry import Registry


def dying_after(seconds):
    return script(f"httpd -p 80 -h /www; trap 'exit 0' TERM; sleep {seconds} & wait; exit 1")


def _dies_at_the_canary(lab, fleet, seconds, soak=None):
    put_on(fleet, site("old"))
    run, rows = play(lab, "rollout", fleet, deploy_stacks=[site("new", dying_after(seconds))], rollout_soak=soak)
    assert (run.rc, results(rows)) == (2, ["rolled back", *["not reached"] * (len(fleet) - 1)])
    assert {(row[1].partition(":")[0], row[2]) for row in rows.values()} == {("site old", "running")}
    assert "After its update: web restart" in run.stdout
    assert [device.page() for device in fleet] == ["old"] * len(fleet)


def test_a_release_that_dies_during_the_soak_stops_at_the_canary_which_goes_back(lab, make_gateway):
    _dies_at_the_canary(lab, [make_gateway() for _ in range(2)], seconds=2, soak=3)


@pytest.mark.long
def test_on_10_devices_a_release_that_dies_after_20_s_stops_at_the_canary(lab, make_gateway):
    _dies_at_the_canary(lab, [make_gateway() for _ in range(10)], seconds=20)


@pytest.mark.long
def test_earlier_batches_are_looked_at_again_and_the_fleet_can_be_taken_back(lab, make_gateway):
    fleet = [make_gateway() for _ in range(3)]
    put_on(fleet, site("old"))
    first, second, _third = fleet
    # The first device's container ends once the second has the new version.
    waits = (
        f"[ $HOST = {first.name} ] && until wget -qO- {second.address}:8080 | grep new; do sleep 0.2; done && exit 1"
    )
    command = script(f"httpd -p 80 -h /www; trap 'exit 0' TERM; {waits}; sleep 1000 & wait")
    new = site("new", command, env={"HOST": "{{ inventory_hostname }}", "TOKEN": "hunter2"}, restart_policy="no")
    run, rows = play(lab, "rollout", fleet, deploy_stacks=[new], rollout_batches=1, rollout_soak=1)
    assert (run.rc, results(rows)) == (2, ["rolled back", "updated", "not reached"])
    assert [device.page() for device in fleet] == ["old", "new", "old"]
    assert "hunter2" not in run.stdout

    assert "The devices differ: site is at new, old" in play(lab, "rollback", fleet)[0].stdout
    run, rows = play(lab, "rollback", fleet, rollback_version="old")
    assert (run.rc, results(rows)) == (0, ["unchanged", "updated", "unchanged"])
    assert second.page() == "old"


@pytest.mark.long
def test_failures_within_the_tolerance_do_not_stop_it_but_fail_the_run(lab, make_gateway):
    fleet = [make_gateway() for _ in range(4)]
    put_on(fleet, site("old"))
    picky = site(
        "new", serving_after(f"[ $HOST = {fleet[0].name} ] && exit 1"), env={"HOST": "{{ inventory_hostname }}"}
    )
    run, rows = play(lab, "rollout", fleet, deploy_stacks=[picky], rollout_max_failed=1, rollout_batches=[1, "100%"])
    assert (run.rc, results(rows)) == (2, ["failed", "updated", "updated", "updated"])
    batches = [
        task["result"]["ansible_facts"]["_rollout_batch"]["devices"]
        for task in run.tasks
        if "Choose the next" in task["name"]
    ]
    assert [len(each) for each in batches if each] == [1, 1, 2]

    run, rows = play(lab, "rollback", fleet, rollback_version="absent")
    assert (run.rc, results(rows)[:2]) == (2, ["failed", "not reached"])
    assert "No stack has the version absent. Here, site has old" in run.stdout
    run, rows = play(lab, "rollback", fleet[1:], "--check")
    assert (run.rc, results(rows), fleet[1].page()) == (0, ["would update"] * 3, "new")
    for expected in ("updated", "unchanged"):
        run, rows = play(lab, "rollback", fleet[1:], rollout_batches=3)
        assert (run.rc, results(rows), fleet[1].page()) == (0, [expected] * 3, "old")


@pytest.mark.long
def test_each_release_has_its_canary_and_a_late_rollback_counts(lab, make_gateway, tmp_path):
    fleet = [make_gateway() for _ in range(4)]
    put_on(fleet, site("old"))
    good, bad = site("good"), {**site("bad", dying_after(1)), "rollback_window": 60}
    hosts = {device.name: {"deploy_stacks": [stack]} for device, stack in zip(fleet, [site("old"), good, bad, bad])}
    (tmp_path / "more.json").write_text(json.dumps({"all": {"hosts": hosts}}))
    inventories = ("-i", lab.inventory, "-i", tmp_path / "more.json")
    run, rows = play(lab, "rollout", fleet, *inventories, rollout_soak=8, rollout_batches=[1, 3])
    assert (run.rc, results(rows)) == (2, ["unchanged", "updated", "rolled back", "not reached"])
    assert [device.page() for device in fleet] == ["old", "good", "old", "old"]


@pytest.mark.long
def test_bare_devices_a_bad_release_a_cut_link_and_offline_devices(lab, make_device, make_image, tmp_path):
    cut = tmp_path / "sftp"  # a link that drops during the upload
    cut.write_text("#!/bin/sh\nexit 255\n")
    cut.chmod(0o755)
    fleet = [make_device() for _ in range(3)]

    def roll_out(version, command=SERVER, **options):
        image = make_image(version, config={"Cmd": command}, name=f"web:{version}")
        stacks = [{"name": "site", "containers": [{"name": "web", "image": f"web:{version}", "ports": ["8080:80"]}]}]
        run, rows = play(lab, "rollout", fleet, deploy_images=[{"src": image}], deploy_stacks=stacks, **options)
        assert "Check mode" not in run.stdout + run.stderr
        return run.rc, [" ".join(word for word in " ".join(row).split() if "(" not in word) for row in rows.values()]

    assert roll_out("1", rollout_batches=[3]) == (0, ["updated web:1 running"] * 3)
    assert roll_out("2", script("exit 1")) == (2, ["failed web:1 running", *["not reached web:1 running"] * 2])
    code, rows = roll_out("3", env={"ANSIBLE_SFTP_EXECUTABLE": str(cut), "ANSIBLE_SSH_TRANSFER_METHOD": "sftp"})
    assert (code, [row.split()[0] for row in rows]) == (2, ["failed", "not", "not"])
    fleet[0].power_off()
    assert roll_out("3", deploy_prune=True) == (0, ["offline - -", *["updated web:3 running"] * 2])


def test_reaching_no_device_and_wrong_settings_are_failures(lab, gateway):
    stacks = {"deploy_stacks": [site("new")]}
    for said, variables in {
        "reached no device": {},
        "No host of the inventory matches nowhere": {**stacks, "deploy_hosts": "nowhere"},
        "rollout_soak is 1m": {**stacks, "rollout_soak": "1m"},
    }.items():
        run, _rows = play(lab, "rollout", [gateway], **variables)
        assert (run.rc, said in run.stdout) == (2, True), run.stdout
    for playbook in ("rollout", "status"):
        run, _rows = play(lab, playbook, [gateway], "--limit", gateway.name, deploy_hosts="nowhere")
        assert (run.rc, "No host of the inventory matches" in run.stdout) == (2, True)
    assert gateway.names() == []


def test_a_periodic_container_is_no_trouble(lab, gateway):
    stack = site("new")
    stack["containers"].append(
        {"name": "poll", "image": IMAGE, "command": "true", "restart_policy": "always", "min_uptime": 0}
    )
    run, rows = play(lab, "rollout", [gateway], "--limit", gateway.name, deploy_stacks=[stack], rollout_soak=1)
    assert (run.rc, results(rows)) == (0, ["updated"])


def test_restarts_are_worth_a_warning_unless_the_container_may_exit_and_ends_well(gateway):
    def summary(**options):
        poll = {"name": "poll", "command": "true", "restart_policy": "always", "min_uptime": 0, **options}
        assert not gateway.stack(poll).get("failed")
        gateway.wait(lambda: gateway.inspect("poll")["restarts"])
        return status.summary(gateway.name, gateway.ok("tcr_info", stats=True))

    assert summary(may_exit=True)["troubles"] == []
    assert any("poll has restarted" in each for each in summary(command="sleep 1", min_uptime=0.1)["troubles"])


@pytest.mark.long
def test_an_empty_version_takes_each_device_one_step_back_wherever_it_stands(lab, make_gateway):
    fleet = [make_gateway() for _ in range(2)]
    put_on(fleet, site("one"))
    put_on(fleet, site("two"))
    put_on(fleet[:1], site("three"))
    assert "The devices differ" in play(lab, "rollback", fleet)[0].stdout
    assert play(lab, "rollback", fleet, rollback_version="")[0].rc == 0
    assert [device.page() for device in fleet] == ["two", "one"]


@pytest.mark.long
@pytest.mark.parametrize("version", ["bad", "one"])
def test_a_device_goes_back_to_what_it_had_and_not_to_what_its_owner_had_left(lab, gateway, version):
    put_on([gateway], site("one", healthcheck={"test": "! test -e /dev/shm/sick", "interval": "100ms"}))
    put_on([gateway], site("two"))
    gateway.tcr("stack", "rollback", "site")
    gateway.sh("touch /dev/shm/sick")
    gateway.until(health="unhealthy")
    bad = {**site("bad", dying_after(2)), "version": version}
    run, rows = play(lab, "rollout", [gateway], deploy_stacks=[bad], rollout_soak=3)
    assert (run.rc, results(rows), gateway.page()) == (2, ["rolled back"], "one")


@pytest.mark.long
@pytest.mark.parametrize("window", [0, 60])
def test_where_a_fix_fails_too_the_last_release_that_was_well_comes_back(lab, gateway, window):
    put_on([gateway], site("well"))
    put_on([gateway], site("sick", healthcheck={"test": "! test -e /dev/shm/sick", "interval": "100ms"}))
    gateway.sh("touch /dev/shm/sick")
    gateway.until(health="unhealthy")
    fix = {**site("fix", dying_after(2)), "rollback_window": window}
    run, rows = play(lab, "rollout", [gateway], deploy_stacks=[fix], rollout_soak=12)
    assert (run.rc, results(rows), gateway.page()) == (2, ["rolled back"], "well")


@pytest.mark.long
def test_a_run_again_does_not_spread_what_crashes_on_the_last_run_s_canary(lab, make_gateway):
    fleet = [make_gateway() for _ in range(2)]
    put_on(fleet, site("old"))
    put_on(fleet[:1], site("new", dying_after(15)))
    fleet[0].until(restarts=1, status="running")
    run, rows = play(lab, "rollout", fleet, deploy_stacks=[site("new", dying_after(15))])
    assert (run.rc, results(rows), fleet[1].page()) == (2, ["failing", "not reached"], "old")
    assert "web restart" in play(lab, "status", fleet[:1])[1][fleet[0].name][2]

    fleet[0].tcr("stack", "rollback", "site")
    assert "site is at old, old after going back" in play(lab, "rollback", fleet)[0].stdout
    run, _rows = play(lab, "rollback", fleet, "--check", rollback_version={"stie": "old"})
    assert (run.rc, "There is no stack stie" in run.stdout) == (2, True)


@pytest.mark.long
def test_a_file_that_changes_during_a_rollout_reaches_no_device(lab, make_gateway, tmp_path):
    fleet, page = [make_gateway() for _ in range(2)], tmp_path / "index.html"
    put_on(fleet, site("old"))
    page.write_text("new")
    new = site("new", files=[{"dest": "/www/index.html", "src": page}])
    with ThreadPoolExecutor() as pool:
        rollout = pool.submit(play, lab, "rollout", fleet, deploy_stacks=[new], rollout_soak=5)
        fleet[0].wait(lambda: fleet[0].page() == "new", 120)
        page.write_text("untried")
    run, rows = rollout.result()
    assert (results(rows), fleet[1].page()) == (["updated", "failed"], "old")
    assert "has changed on the controller since the rollout began" in run.stdout


def test_a_reboot_does_not_hide_a_crash(gateway):
    device = progress.met(gateway.name, gateway.ok("tcr_info"), True)
    batch = {"canaries": [], "number": 0}
    device = progress.updated(device, batch, [gateway.ok("tcr_stack", **site("new"))])

    def after_a_reboot():
        gateway.reboot()
        gateway.tcr("boot")
        return progress.seen(device, gateway.ok("tcr_info", events=20))

    assert after_a_reboot()["result"] == "updated"
    gateway.run(["sleep", "1"])  # the journal's times are in seconds
    gateway.run(["kill", "-KILL", gateway.inspect()["pid"]])
    gateway.until(restarts=1, status="running")
    assert "After its update: web exited with code 137" in after_a_reboot()["why"]


@pytest.mark.long
def test_a_release_that_removes_a_stack_goes_in_batches_too(lab, make_gateway):
    fleet = [make_gateway() for _ in range(2)]
    extra = {"name": "extra", "containers": [{"name": "idle", "image": IMAGE, "command": SLEEPER}]}
    for stack in (site("old"), extra):
        put_on(fleet, stack)
    retired = {"name": "extra", "state": "absent"}
    run, rows = play(lab, "rollout", fleet, deploy_stacks=[retired, site("bad", dying_after(2))], rollout_soak=3)
    assert (run.rc, results(rows)[1], fleet[0].page(), fleet[1].names()) == (2, "not reached", "old", ["idle", "web"])
    assert "extra has no earlier release to go back to" in run.stdout
    run, rows = play(lab, "rollout", fleet, deploy_stacks=[retired, site("old")])
    assert (run.rc, results(rows), fleet[1].names()) == (0, ["unchanged", "updated"], ["web"])


def test_the_role_prunes_before_it_gives_up_for_lack_of_space(lab, make_gateway, make_image):
    def image(name, megabytes):
        return make_image(name, {"filler": random.Random(name).randbytes(megabytes << 20)}, name=f"{name}:1")

    def deploy(*images):
        stack = {**site("new", image="new:1"), "history": 3, "rollback_window": 5}
        variables = {"deploy_images": [{"src": each} for each in images], "deploy_stacks": [stack]}
        return lab.playbook(
            [{"hosts": gateway.name, "gather_facts": False, "roles": ["tcr.fleet.deploy"]}],
            extra_vars=variables,
            check=False,
        )

    gateway = make_gateway(disk_mb=40)
    gateway.load(image("unused", 10), "unused:1")
    listed, new = image("listed", 0), image("new", 9)
    assert deploy(listed, new).rc == 0
    found = gateway.ok("tcr_info")
    assert sorted(each["name"].rpartition("/")[2] for each in found["images"]) == ["listed", "new"]
    assert [(each["version"], each["history"], each["rollback_window"]) for each in found["stacks"]] == [("new", 3, 5)]
    failed = deploy(image("huge", 14))
    assert (failed.rc, "not enough space" in failed.stdout, gateway.page()) == (2, True, "new")


@pytest.mark.long
def test_the_role_also_prunes_for_an_image_that_a_stack_pulls_itself(lab, make_gateway, make_image, tmp_path):
    gateway, filler = make_gateway(disk_mb=40), random.Random(0).randbytes
    gateway.load(make_image("unused", {"filler": filler(10 << 20)}), "unused:1")
    with Registry(lab) as registry:
        name = registry.push(busybox_layout(tmp_path / "new", {"filler": filler(9 << 20), "www/a": ""}, {}), "new:1")
        stack = site("new", image=name, tls_verify=False)
        plays = [{"hosts": gateway.name, "gather_facts": False, "roles": ["tcr.fleet.deploy"]}]
        lab.playbook(plays, extra_vars={"deploy_stacks": [stack]}, env={"TCR_CACHE": tmp_path / "cache"})
    assert gateway.page() == "new"
    assert "unused" not in json.dumps(gateway.ok("tcr_info")["images"])
