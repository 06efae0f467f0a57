"""Reading text files that options name. The spec holds what they say, so they are compared by content."""

from __future__ import annotations

import codecs
import os
import re

from ....host.errors import MissingFile, TcrError

_LARGEST_FILE = 4 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if b"\0" in data[:2]:  # UTF-16 without a mark: these files begin with an ASCII character
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"


def read_lines(path: str) -> list[str]:
    try:
        with open(os.path.expanduser(path), "rb") as stream:
            data = stream.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise (MissingFile if isinstance(error, FileNotFoundError) else TcrError)(
            f"{path} cannot be read on the device ({error.strerror})", "Put it there first, with ansible.builtin.copy."
        ) from error
    if len(data) > _LARGEST_FILE:
        raise TcrError(f"{path} is larger than 4 MiB", "Check that it is the right file.")
    return lines_of(data, path)


def lines_of(data: bytes, path: str) -> list[str]:
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise TcrError(f"line {line} of {path} is not valid {encoding.upper()}", "Save the file as UTF-8.") from None
    # A mark can start any line of files that were joined; DOS ended a file with Ctrl-Z.
    return [line.lstrip("\ufeff") for line in re.split(r"\r*\n|\r", text.removesuffix("\x1a"))]
