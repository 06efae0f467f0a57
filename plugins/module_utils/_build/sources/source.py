"""What every kind of source comes down to."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from ..._tcr.host.errors import TcrError
from ..._tcr.image.platform import can_run
from ..files.tree import Folder
from ..identity import ImageIdentity
from ..workspace import Workspace


@dataclass(frozen=True)
class Source:
    """Opening a source fetches no layer and writes nothing. `read_tree` does the heavy work."""

    identity: ImageIdentity
    read_config: Callable[[], bytes]
    read_tree: Callable[[Workspace], Folder]


def require_runnable(wanted: str | None, actual: str) -> None:
    if not actual.startswith("linux/") or (wanted and not can_run(wanted, actual)):
        raise TcrError(
            f"the image is for {actual}, which {wanted or 'Linux'} cannot run",
            f"Use an image that was built for {wanted or 'Linux'}"
            + (f", or set `platform: {actual}` if the kernel can run that." if actual.startswith("linux/") else "."),
        )
