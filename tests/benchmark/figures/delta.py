"""What crosses the link when one small file of a large image changes."""

import contextlib
import json
import os
import tarfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from ansible_collections.tcr.fleet.plugins.module_utils._build import api

from tests.lab import LabError
from tests.lab.images import write_oci_layout

from .. import processes
from ..build import debian_web_layout
from ..report import Table, ours

_CHANGED = ("etc/nginx/nginx.conf",)


def populations(sizes):
    return [0]


def measure(bench):
    old, new = _build_both(bench.lab.dir)
    with bench.spare_devices(1) as (device,), ThreadPoolExecutor(1) as pool:
        _send(device, old)
        bench.lab.ssh.drop_connections(device.address)  # so that logging in is counted too
        before, started = device.link_bytes(), time.monotonic()
        update = pool.submit(_send, device, new)
        peaks = _peak_mib_until(update.done, bench.lab, device)
        return {
            "transferred_bytes": update.result()["transferred_bytes"],
            "seconds": time.monotonic() - started,
            "link_bytes": device.link_bytes() - before,
            "image_bytes": new.stat().st_size,
            "peak_mib": peaks,
        }


def _build_both(folder):
    layout = debian_web_layout()

    def blob(descriptor):
        return layout / "blobs" / descriptor["digest"].replace(":", "/")

    manifest = json.loads(blob(json.loads((layout / "index.json").read_text())["manifests"][0]).read_text())
    with tarfile.open(blob(manifest["layers"][0])) as archive:
        changes = {name: archive.extractfile(f"./{name}").read() + b"\n# The second version.\n" for name in _CHANGED}
        archive.fileobj.seek(0)
        base = archive.fileobj.read()
    config = json.loads(blob(manifest["config"]).read_text())["config"]
    sources = {"old": layout, "new": write_oci_layout(folder / "changed-layout", [base, changes], config)}
    for name, source in sources.items():
        api.build(api.BuildRequest(str(source), "site:1"), folder / f"{name}.sqfs")
    return [folder / f"{name}.sqfs" for name in sources]


def _send(device, image):
    result = device.task("tcr_image", {"src": image})
    if result["failed"] or not result["changed"]:
        raise LabError(f"tcr_image did not send {image.name}: {result.get('msg', 'it reported no change')}")
    return result


def _peak_mib_until(is_over, lab, device):
    """The high-water mark of the largest process on each side. The task's own time limit bounds the loop."""
    sides = {os.readlink(f"/proc/{node.pid}/ns/net"): side for side, node in (("controller", lab), ("device", device))}
    peaks = dict.fromkeys(sides.values(), 0.0)
    while not is_over():
        for process in (Path(f"/proc/{pid}") for pid in lab.cgroup.pids()):
            with contextlib.suppress(OSError):
                side = sides.get(os.readlink(process / "ns/net"))
                if side:
                    peaks[side] = max(peaks[side], processes.total(process / "status", "VmHWM") / 1024)
        time.sleep(0.03)
    return peaks


def table(results, sizes):
    found = results[0]
    rows = [
        ours("image", "MB", found["image_bytes"] / 1e6),
        ours("update, at the link", "kB", found["link_bytes"] / 1e3),
        ours("update as a share of the image", "%", 100 * found["link_bytes"] / found["image_bytes"], 0.4),
        ours("time of the whole run", "s", found["seconds"]),
        *(ours(f"largest process on the {side}", "MiB", peak) for side, peak in found["peak_mib"].items()),
    ]
    note = (
        "A line is added to nginx.conf of Debian with python3 and nginx. Both directions of the "
        "whole `ansible` run are counted, with the SSH login and packet headers. Memory is sampled."
    )
    return Table("Delta", rows, [note])
