"""Taking secrets out of a text."""

from __future__ import annotations

from collections.abc import Iterable

_SHORTEST = 4  # fewer characters would be found everywhere, and say nothing


def without(text: str, secrets: Iterable[str]) -> str:
    for line in sorted({line.strip() for secret in secrets for line in secret.splitlines()}, key=len, reverse=True):
        text = text.replace(line, "(hidden)") if len(line) >= _SHORTEST else text
    return text
