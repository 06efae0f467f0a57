"""What Python and pytest write into a checkout under sudo goes back to the checkout's owner."""

from __future__ import annotations

import contextlib
import os
from pathlib import Path

from .commands import CHECKOUT

_CACHES = {"__pycache__", ".hypothesis", ".pytest_cache"}


def hand_back_caches(checkout: Path = CHECKOUT) -> None:
    """Or the owner could neither run the unit tests without sudo nor delete the checkout."""
    owner = checkout.stat()
    if os.geteuid() or not owner.st_uid:
        return
    for folder, children, files in os.walk(checkout):
        # pip made the cache folders in .venv, so their files can be replaced and deleted as they are.
        children[:] = [name for name in children if name not in (".git", ".venv")]
        if _CACHES.intersection(Path(folder).relative_to(checkout).parts):
            for name in (".", *files):
                with contextlib.suppress(FileNotFoundError):  # another worker's temporary file
                    if os.lstat(Path(folder, name)).st_uid == 0:
                        os.lchown(Path(folder, name), owner.st_uid, owner.st_gid)
