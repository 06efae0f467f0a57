"""tcr.fleet.status: its table, its JSON, and its page in headless Chromium.

With TCR_PICTURE=docs/status.png, the page of the generated fleet is saved as the README's picture.
"""

import json
import os
import shutil

import pytest
from ansible_collections.tcr.fleet.plugins.plugin_utils._fleet import report
from playwright.sync_api import sync_playwright

from tests.integration.fleet import play, put_on, site
from tests.integration.gateway import Gateway
from tests.integration.generated_fleet import summaries

HOSTILE = "</script><img src=x onerror=document.title=1>{{ 6*7 }}"


@pytest.fixture
def browse(lab):
    """The browser is in the lab, with no route out. Any error or request of the page fails the test."""
    seen = []
    with lab.inside(), sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1280, "height": 720})
        page.on("pageerror", lambda error: seen.append(error))
        page.on("console", lambda message: seen.append(message.text))

        def browse(path):
            page.on("request", lambda request: request.url == path.as_uri() or seen.append(request.url))
            page.goto(path.as_uri())
            return page

        yield browse
        browser.close()
    assert seen == []


def cells(page):
    return page.locator("#grid button").evaluate_all("cells => cells.map(cell => cell.ariaLabel)")


def test_lab_devices(lab, make_gateway, make_device, browse, tmp_path):
    fine, sick, bare, off = fleet = [make_gateway(), make_gateway(), Gateway(make_device()), Gateway(make_device())]
    put_on([fine], site("1.0"))
    put_on([sick], {**site("2.0", restart_policy="no"), "version": HOSTILE})
    sick.run(["kill", "-KILL", sick.inspect()["pid"]])
    sick.wait(lambda: not sick.veths())
    check = {"test": r"printf 'a\033[2Jb'; exit 1", "interval": "100ms", "retries": 1}
    assert "a\\x1b[2Jb" in sick.container_refused("loose", healthcheck=check, min_uptime=5, healthy_wait_timeout=1)
    off.power_off()
    before = [device.stored(times=True) for device in fleet[:3]]

    run, rows = play(lab, "status", fleet, status_report=tmp_path / "fleet.html")
    assert (run.rc, list(rows)) == (0, [sick.name, off.name, fine.name, bare.name])
    assert rows[fine.name][:4] == ["site", "1.0", "running", "0"] and rows[fine.name][4].endswith(" MB")
    assert rows[sick.name][2] == "web stopped" and "web exited with code 137" in rows[sick.name][-1]
    assert "6*7" in rows[sick.name][1] and (rows[off.name][2], rows[bare.name][2]) == ("offline", "empty")
    assert [device.stored(times=True) for device in fleet[:3]] == before
    assert "\x1b" not in sick.tcr("events").stdout and "\\x1b[2J" in sick.tcr("events").stdout

    page = browse(tmp_path / "fleet.html")
    assert cells(page) == [f"{sick.name}: failing", f"{off.name}: offline", f"{fine.name}: ok", f"{bare.name}: ok"]
    page.locator("#grid button").first.click()
    assert HOSTILE in page.inner_text("#device") and "web exited with code 137" in page.inner_text("#device")
    assert (page.title(), page.locator("img").count()) == ("Fleet status", 0)

    assert play(lab, "status", fleet[:2], status_report=tmp_path / "fleet.json")[0].rc == 0
    devices = json.loads((tmp_path / "fleet.json").read_text())["devices"]
    assert [(each["state"], each["stacks"][0]["version"]) for each in devices] == [("failing", HOSTILE), ("ok", "1.0")]
    assert "ends in .html or .json" in play(lab, "status", [off], status_report="fleet.txt")[0].stdout


def test_500_devices_are_taken_in_at_a_glance(browse, tmp_path):
    (tmp_path / "fleet.html").write_text(report.text(summaries(failing=7, offline=11, warning=14, ok=468), ".html"))
    page = browse(tmp_path / "fleet.html")
    assert [each.split()[-1] for each in cells(page)] == ["failing"] * 7 + ["offline"] * 11 + ["warning"] * 14 + [
        "ok"
    ] * 468
    grid = page.locator("#grid").bounding_box()
    assert grid["y"] + grid["height"] < 720
    colours = page.locator("#grid button").evaluate_all(
        "cells => cells.map(cell => getComputedStyle(cell).backgroundColor)"
    )
    assert len(set(colours)) == 4
    versions = [each.split("\n") for each in page.locator(".version").all_inner_texts()]
    assert [each[0] for each in versions] == ["sensors 2.4", "sensors 2.3", "sensors 2.2"]
    assert sum(int(each[-1].partition(",")[0]) for each in versions) == 489 and versions[0][-1].endswith("7 failing")

    page.locator("#troubles button").first.click()
    assert "was killed for running out of memory" in page.inner_text("#device")
    if picture := os.environ.get("TCR_PICTURE"):
        page.screenshot(path=picture)

    page.fill("#filter", "HARBOUR")
    assert len(cells(page)) == 100
    page.fill("#filter", "")
    page.get_by_role("button", name="11 offline").click()
    assert len(cells(page)) == 11
    page.get_by_role("button", name="11 offline").click()
    page.locator(".version").last.click()
    assert len(cells(page)) == int(versions[-1][-1])
