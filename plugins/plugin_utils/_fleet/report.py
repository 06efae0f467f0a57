"""The fleet as a JSON file, or as one HTML page that holds that JSON."""

from __future__ import annotations

import base64
import hashlib
import json
import re
import time
from collections.abc import Sequence
from pathlib import Path

from .status import Summary, in_order


def _json(fleet: Sequence[Summary], indent: int | None) -> str:
    """No string in it can end a script element, or begin a Jinja expression."""
    report = {"generated_at": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime()), "devices": in_order(fleet)}
    return re.sub(r"[<>&]|\{(?=[{%#])", lambda found: f"\\u{ord(found[0]):04x}", json.dumps(report, indent=indent))


def _source(name: str) -> str:
    return Path(__file__).with_name(name).read_text()


def _allowed(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"


def text(fleet: Sequence[Summary], path: str) -> str:
    if path.endswith(".json"):
        return _json(fleet, indent=1) + "\n"
    style, script = _source("page.css"), _source("page.js")
    parts = {
        "POLICY": f"default-src 'none'; style-src {_allowed(style)}; script-src {_allowed(script)}",
        "STYLE": style,
        "SCRIPT": script,
        "REPORT": _json(fleet, indent=None),
    }
    return re.sub(r"@(POLICY|STYLE|SCRIPT|REPORT)@", lambda found: parts[found[1]], _source("page.html"))
