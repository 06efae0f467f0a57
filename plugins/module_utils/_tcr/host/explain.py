"""Turning what goes wrong on a device into errors that name a remedy."""

from __future__ import annotations

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager

from . import paths
from .errors import TcrError

_REMEDIES = {
    errno.ENOSPC: f"Run tcr_prune, or free space on the device: see `df` and `df -i` of {paths.STATE} and /run.",
    errno.EROFS: f"{paths.STATE} and {paths.RUN} must be writable; see dmesg for why they are not.",
    errno.EPERM: "Run as root with all capabilities, and not inside another container.",
    errno.EIO: "The storage may be failing; see dmesg on the device.",
    errno.EOVERFLOW: "A 32-bit system cannot read files that are dated after January 2038. Correct their dates.",
}


@contextmanager
def explained(subject: str | None = None) -> Iterator[None]:
    """Let only errors out that name their object and a remedy."""
    try:
        try:
            yield
        except OSError as error:
            cause = f"{error.strerror or error}" + (f": {error.filename}" if error.filename else "")
            details = {"lacks_space": True} if error.errno == errno.ENOSPC else {}
            raise TcrError(
                cause, _REMEDIES.get(error.errno or 0, "Run `tcr doctor` on the device."), **details
            ) from error
    except TcrError as error:
        if subject is None:
            raise
        raise error.about(subject) from error


def require_root() -> None:
    if os.geteuid() != 0:
        raise TcrError("Managing containers needs root", "Use `become: true` (--become), or sudo for `tcr`.")
