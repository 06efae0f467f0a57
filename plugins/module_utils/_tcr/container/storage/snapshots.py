"""A stored copy of a container's writable layer, with what was measured of it."""

from __future__ import annotations

import os
from typing import Any

from ...host import files, kernel, records, trees
from ..model import Container
from . import layer


class Baseline:
    """`capture` and `put_back` are for a container that has been stopped."""

    def __init__(self, container: Container, name: str) -> None:
        self._container = container
        self._home = f"{container.layer_home}/snapshots"
        self._folder = f"{self._home}/{name}"
        self._draft = f"{self._home}/.new"

    def exists(self) -> bool:
        return os.path.isdir(self._folder)

    def measurements(self) -> dict[str, Any]:
        """Empty if they are damaged, and then nothing can match them."""
        return records.opened(self._folder, files.read_json(f"{self._folder}/baseline.json"))

    def _unmounted_layer(self) -> str:
        layer.unmount_root(self._container)
        return layer.open_layer(self._container)

    def capture(self) -> str:
        """Copy the layer, and return its digest. It counts as a snapshot once sealed."""
        upper = f"{self._unmounted_layer()}/upper"
        trees.remove(self._draft)
        files.make_folder(self._draft)
        try:
            trees.copy(upper, f"{self._draft}/upper")
        except OSError:
            trees.remove(self._draft)
            raise
        return trees.digest(upper)

    def seal(self, measurements: dict[str, Any]) -> None:
        files.write_json(f"{self._draft}/baseline.json", records.sealed(measurements))
        kernel.sync_filesystem(self._draft)
        os.rename(self._draft, self._folder)
        files.sync(self._home)

    def put_back(self) -> str | None:
        """Replace the layer with the copy, and return the digest of what is there now."""
        home = self._unmounted_layer()
        if not os.path.isdir(f"{self._folder}/upper"):
            return None
        for name in ("upper", "work"):
            trees.remove(f"{home}/{name}")
        trees.copy(f"{self._folder}/upper", f"{home}/upper")
        kernel.sync_filesystem(home)
        return trees.digest(f"{home}/upper")

    def remove(self) -> None:
        trees.remove(self._draft)
        os.rename(self._folder, self._draft)
        trees.remove(self._draft)
