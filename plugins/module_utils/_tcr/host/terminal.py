"""Text that an image or a container may have chosen, made safe to print: a terminal obeys control characters."""

from __future__ import annotations


def inert(text: str, but: str = "\n\t") -> str:
    return "".join(each if each.isprintable() or each in but else ascii(each)[1:-1] for each in text)
