"""Importing the engine from its zip file, which is most of the time that a short task takes."""

from __future__ import annotations

import atexit
import gc
import importlib
import sys
import zipimport
from types import ModuleType


class _Importer(zipimport.zipimporter):
    def get_filename(self, fullname: str) -> str:
        """Python's own unpacks each module a second time, just to name it."""
        ending = "/__init__.py" if self.is_package(fullname) else ".py"
        return f"{self.archive}/{self.prefix}{fullname.rpartition('.')[2]}{ending}"


def load(name: str, package: str) -> ModuleType:
    """Once, at the start of a process of our own."""
    sys.path_hooks.insert(0, _Importer)
    sys.path_importer_cache.clear()
    gc.disable()  # imports make no garbage
    module = importlib.import_module(name, package)
    gc.freeze()
    gc.enable()
    atexit.register(gc.freeze)  # the exit need not collect what the engine has made
    return module
