"""A folder for one process's work. Once that process has gone, it is a leftover."""

from __future__ import annotations

import os
import re

from . import processes, trees


def of(home: str, process: processes.Identity) -> str:
    return f"{home}/.scratch-{'-'.join(map(str, process or ()))}"


def owner(folder: str) -> processes.Identity:
    found = re.fullmatch(r"\.scratch-(\d+)-(\d+)", os.path.basename(folder))
    return list(map(int, found.groups())) if found else None


def sweep(home: str) -> None:
    for name in os.listdir(home) if os.path.isdir(home) else ():
        if (process := owner(name)) and not processes.is_alive(process):
            trees.remove(f"{home}/{name}")
