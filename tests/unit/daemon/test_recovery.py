"""When tcrd tries waiting containers again, by a clock that only the test moves."""

import subprocess
import sys
from pathlib import Path

UTILS = Path(__file__).parents[3] / "plugins/module_utils"
SCRIPT = """
import os, subprocess, sys
sys.path.insert(0, sys.argv[1])
from _tcr.daemon import launch, loop, reaper, recovery

def mount(point):
    os.makedirs(point, exist_ok=True)
    subprocess.run(["mount", "-t", "tmpfs", "none", point], check=True)

def tries_within(seconds):
    before = len(tries)
    for _step in range(max(1, 2 * seconds)):
        clock[0] += 0.5 if seconds else 0
        events.run_once(0), events.run_once(0)
        while ended:
            ended.pop()(1)
    return tries[before:]

mount("/run")
os.makedirs("/run/tcr")
with open("/run/tcr/waiting.json", "w") as note:
    note.write('{"reasons": {}, "awaited": []}')
clock, tries, ended = [0.0], [], []
launch.command = lambda _name: tries.append(clock[0]) or 1
reaper.Reaper.watch = lambda _self, _pid, callback: ended.append(callback)
events = loop.Loop(lambda: clock[0])
recovery.Recovery(events, reaper.Reaper(events)).attend(None)
times = tries_within(190)
print(*(int(later - earlier) for earlier, later in zip(times, times[1:])))
for point in ("/run/tcr/images/ours", "/run/usb"):
    mount(point)
    print(len(tries_within(0)))
"""


def test_the_pause_doubles_up_to_a_minute_and_a_new_disk_ends_it():
    argv = ["unshare", "--mount", "--net", sys.executable, "-Bc", SCRIPT, UTILS]
    printed = subprocess.run(argv, capture_output=True, text=True, check=True).stdout
    assert printed.splitlines() == ["1 2 4 8 16 32 60 60", "0", "1"]
