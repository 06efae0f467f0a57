"""Taking secrets out of a text."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Mapping

_SHORTEST = 4  # fewer characters would be found everywhere, and say nothing


def confidential(variables: Mapping[str, str]) -> list[str]:
    """The values that look like passwords, by their names. A path or a switch is needed to understand an error."""
    return [
        value
        for name, value in variables.items()
        if re.search(r"pass|secret|token|(^|_)(key|pw|pin)($|_)|._pwd$", name, re.IGNORECASE)
        and not name.upper().endswith(("_FILE", "_PATH", "_DIR"))
        and value.lower() not in ("true", "false")
    ]


def without(text: str, secrets: Iterable[str]) -> str:
    """Also as JSON spells them."""
    lines = [line for secret in secrets for line in map(str.strip, secret.splitlines()) if len(line) >= _SHORTEST]
    escaped = (json.dumps(line, ensure_ascii=is_ascii)[1:-1] for line in lines for is_ascii in (True, False))
    for spelling in sorted({*lines, *escaped}, key=len, reverse=True):
        text = text.replace(spelling, "(hidden)")
    return text
