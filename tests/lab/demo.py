"""`make demo`: the collection's own playbooks take a web server to two lab devices, and away again."""

import json
import sys
from pathlib import Path

from . import Lab
from .images import INDEX_PAGE, busybox_layout

FLEET = Path(__file__).with_name("demo_files") / "fleet.yml"


def heading(text):
    print(f"\n\033[1m== {text}\033[0m" if sys.stdout.isatty() else f"\n== {text}", flush=True)


def expect(what, seen, wanted):
    print(f"{what}: {seen}", flush=True)
    if seen != wanted:
        sys.exit(f"The demo expected {wanted!r}.")


def playbook(lab, name, **variables):
    run = lab.playbook(
        f"tcr.fleet.{name}", "-e", f"@{FLEET}", extra_vars={"demo_dir": lab.dir, **variables}, check=False
    )
    print(run.stdout.partition("PLAY RECAP")[2].partition("\n")[2].strip() if not run.rc else run.stdout + run.stderr)
    if run.rc:
        sys.exit(f"tcr.fleet.{name} failed.")
    return run


def main():
    with Lab() as lab:
        heading("Two devices on a closed LAN")
        devices = [lab.add_device("gateway1"), lab.add_device("gateway2", cgroups="hybrid")]
        print("\n".join(f"{device.name} {device.address}, cgroup {device.cgroups}" for device in devices))

        heading("ansible-playbook tcr.fleet.build: an OCI image of Debian's BusyBox becomes web.sqfs")
        image = {"src": busybox_layout(lab.dir / "layout"), "name": "web:1.0", "file": "web"}
        playbook(lab, "build", build_host_images=[image], build_host_dir=lab.dir)

        heading("ansible-playbook tcr.fleet.deploy")
        playbook(lab, "deploy")
        print(f"\n{devices[0].name}# tcr ps\n{devices[0].run(['tcr', 'ps']).stdout}", end="")

        heading("A page through each published port")
        for url in (f"http://{device.address}:{port}/" for device in devices for port in (8080, 8081)):
            expect(url, lab.run(["curl", "-sS", "--noproxy", "*", url]).stdout.strip(), INDEX_PAGE.strip())

        heading("One container finds the other by name")
        for device in devices:
            result = device.task("tcr_exec", {"container": "mirror", "command": "wget -q -O - http://web/"})
            expect(
                f"{device.name}: mirror fetches http://web/", result.get("stdout", result).strip(), INDEX_PAGE.strip()
            )

        heading("ansible-playbook tcr.fleet.deploy, again")
        expect("changed", sum(host["changed"] for host in playbook(lab, "deploy").recap.values()), 0)

        heading("ansible-playbook tcr.fleet.remove")
        playbook(lab, "remove")
        expect("left on the devices", json.dumps([each for device in devices for each in device.leftovers()]), "[]")


if __name__ == "__main__":
    main()
