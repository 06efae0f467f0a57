"""Runs on a device: `hanging_fuse.py KIND FOLDER` mounts a filesystem that hangs, as a dead NFS server's does.

A "silent" one reads no request, so whoever waits for it can be killed. A "greedy" one has a root, and takes each lookup
in it without answering, so whoever asked cannot be killed.
"""

import os
import signal
import struct
import subprocess
import sys

LOOKUP, GETATTR, STATFS, INIT, INTERRUPT = 1, 3, 17, 26, 36
ENOSYS = 38
ANSWERS = {
    INIT: struct.pack("=II56x", 7, 26),
    GETATTR: struct.pack("=16xQ52xII20x", 1, 0o40755, 2),
    STATFS: bytes(80),
}

kind, folder = sys.argv[1:]
os.makedirs(folder, exist_ok=True)
fuse = os.open("/dev/fuse", os.O_RDWR)
options = f"fd={fuse},rootmode=40000,user_id=0,group_id=0,allow_other"
subprocess.run(["mount", "-i", "-n", "-t", "fuse", "-o", options, "hanging", folder], pass_fds=[fuse], check=True)
print("mounted", flush=True)
if kind == "silent":
    signal.pause()
while True:
    _length, operation, unique = struct.unpack_from("=IIQ", os.read(fuse, 1 << 20))
    if operation not in (LOOKUP, INTERRUPT):
        body = ANSWERS.get(operation, b"")
        os.write(fuse, struct.pack("=IiQ", 16 + len(body), 0 if body else -ENOSYS, unique) + body)
