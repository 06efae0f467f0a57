"""A made-up fleet of any size, as tcr_info would describe it. The README's picture shows it."""

import random

from ansible_collections.tcr.fleet.plugins.plugin_utils._fleet import status

SITES = ("depot", "harbour", "mill", "plant", "yard")
VERSIONS = {"2.4": 70, "2.3": 26, "2.2": 4}


def _event(time, kind, message, container=None, count=1, exit_code=None):
    event = {"time": f"2026-03-04T{time}:00Z", "first_time": "2026-03-04T02:10:00Z", "type": kind, "message": message}
    return {
        **event,
        "stack": "sensors",
        "container": container,
        "id": container,
        "count": count,
        "exit_code": exit_code,
    }


def _info(chance, fate):
    version = "2.4" if fate == "failing" else chance.choices(list(VERSIONS), list(VERSIONS.values()))[0]
    common = {"stack": "sensors", "status": "running", "health": "healthy", "restarts": 0, "exit_code": None}
    common |= {
        "crashing": False,
        "oom_killed": False,
        "started_at": None,
        "finished_at": None,
        "waiting": None,
        "halted": None,
    }
    containers = [
        {
            **common,
            "name": name,
            "id": name,
            "image": image,
            "stats": {"memory_bytes": chance.randrange(4 << 20, 40 << 20)},
        }
        for name, image in (("broker", "mosquitto:2"), ("collector", f"collector:{version}"))
    ]
    events = [
        _event("01:58", "update", f"went to version {version}"),
        _event("01:58", "health", "became healthy", "collector"),
    ]
    if fate == "failing":
        crashes = chance.randrange(20, 300)
        containers[1] |= {"status": "restarting", "health": None, "restarts": crashes}
        events.append(
            _event("06:41", "oom", "was killed for running out of memory (exit code 137)", "collector", crashes, 137)
        )
    elif fate == "warning":
        containers[0]["restarts"] = 2
        events.append(_event("03:12", "exit", "exited with code 1", "broker", 2, 1))
    device = {"platform": "linux/arm/v7", "free_bytes": chance.randrange(1 << 29, 3 << 30), "damaged_records": []}
    device |= {"memory_bytes": 250_000_000, "available_memory_bytes": chance.randrange(60_000_000, 140_000_000)}
    stack = {"name": "sensors", "version": version, "down": [], "may_exit": [], "late_rollback": None}
    return {"containers": containers, "stacks": [stack], "events": events, "device": device}


def summaries(failing, offline, warning, ok):
    chance = random.Random(1)
    fates = ["failing"] * failing + ["offline"] * offline + ["warning"] * warning + ["ok"] * ok
    chance.shuffle(fates)
    silent = {"unreachable": True, "msg": "Connection timed out"}
    return [
        status.summary(
            f"{SITES[number % len(SITES)]}-{number:03}", silent if fate == "offline" else _info(chance, fate)
        )
        for number, fate in enumerate(fates)
    ]
