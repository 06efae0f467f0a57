"""How an action plugin and the installed runtime talk, with no module between them: over a command's own streams."""

from __future__ import annotations

import base64
import json
import zlib
from typing import Any

from . import paths

# Each is a line of output. Whatever a login prints comes before them.
BEGUN = "tcr-has-begun"  # so it must not be asked again, whatever follows
ABSENT = "tcr-has-no-such-runtime"


def script(version: str) -> str:
    """It starts the runtime of that version, with the Python that has installed it."""
    return f"{paths.RUNTIME}/{version}.sh"


def packed(message: object) -> bytes:
    return base64.b64encode(zlib.compress(json.dumps(message, separators=(",", ":")).encode())) + b"\n"


def unpacked(line: bytes | str) -> Any:
    return json.loads(zlib.decompress(base64.b64decode(line)))
