"""Slow builds, kept outside the checkout and shared by every lab on this machine."""

from __future__ import annotations

import fcntl
import hashlib
import os
import pwd
import shutil
from collections.abc import Callable
from pathlib import Path

# Not $HOME, which `sudo -E` keeps: root's files would land in the user's home folder.
_HOME = Path(pwd.getpwuid(os.geteuid()).pw_dir)
CACHE = Path(os.environ.get("TCR_LAB_CACHE") or _HOME / ".cache/tcr-lab")


def cached(name: str, recipe, build: Callable[[Path], None]) -> Path:
    """The folder that `build` fills, made once for each `recipe`. Others who ask meanwhile wait for it."""
    folder = CACHE / f"{name}-{hashlib.sha256(repr(recipe).encode()).hexdigest()[:12]}"
    CACHE.mkdir(parents=True, exist_ok=True)
    with open(f"{folder}.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.exists():
            draft = Path(f"{folder}.draft")
            shutil.rmtree(draft, ignore_errors=True)
            draft.mkdir()
            build(draft)
            draft.rename(folder)
    return folder
