"""A folder for one process's work. Once that process has gone, it is a leftover."""

from __future__ import annotations

import os
import re

from . import processes


def of(home: str, process: processes.Identity) -> str:
    return f"{home}/.scratch-{'-'.join(map(str, process or ()))}"


def owner(folder: str) -> processes.Identity:
    found = re.fullmatch(r"\.scratch-(\d+)-(\d+)", os.path.basename(folder))
    return list(map(int, found.groups())) if found else None


def all_in(home: str) -> list[str]:
    return [f"{home}/{name}" for name in (sorted(os.listdir(home)) if os.path.isdir(home) else ()) if owner(name)]


def abandoned(home: str) -> list[str]:
    return [folder for folder in all_in(home) if not processes.is_alive(owner(folder))]
