"""Options that name files on the device. The spec holds what the files say, so they are compared by content."""

from __future__ import annotations

import codecs
import hashlib
import json
import os
import re
from typing import Any

from ....host.errors import MissingFile, TcrError
from . import values

HOST_TRUST = "host"
TRUST_STORES = (
    "/etc/ssl/certs/ca-certificates.crt",
    "/etc/pki/tls/certs/ca-bundle.crt",
    "/etc/ssl/ca-bundle.pem",
    "/etc/ssl/cert.pem",
)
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
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise TcrError(f"line {line} of {path} is not valid {encoding.upper()}", "Save the file as UTF-8.") from None
    # A mark can start any line of files that were joined; DOS ended a file with Ctrl-Z.
    return [line.lstrip("\ufeff") for line in re.split(r"\r*\n|\r", text.removesuffix("\x1a"))]


def env_file(value: object, warnings: list[str]) -> dict[str, str]:
    """As docker_container reads one: quotes and `#` after the `=` are part of the value. Errors show no value."""
    env = {}
    for path in value if isinstance(value, list) else [value]:
        if re.match(r"[^/]*(=|: )|.*\n", values.text(path, "the path")):
            raise TcrError("it takes the path of a file, and not its content", "Give variables in `env`.")
        for number, line in enumerate(read_lines(str(path)), start=1):
            entry = line.strip()
            if not entry or entry.startswith("#"):
                continue
            key, equals, text = entry.partition("=")
            if not equals or not re.fullmatch(r"[^\s\"']+", key) or not key.isprintable() or "\0" in text:
                raise TcrError(
                    f"line {number} of {path} is not KEY=value", "Use no `export`, and no space or quote in the key."
                )
            if re.search(r"""^(["']).*\1$|\s#""", text):
                warnings.append(
                    f"Line {number} of {path}: as in Docker, quotes and `#` are part of the value of {key}."
                )
            env[key] = text
    return env


def _certificates_in(text: str, source: str) -> list[str]:
    bodies = re.findall(r"-----BEGIN CERTIFICATE-----([A-Za-z0-9+/=\s]+)-----END CERTIFICATE-----", text)
    if not bodies:
        raise TcrError(f"{source} holds no PEM certificate", "Convert it with `openssl x509 -inform der`.")
    wrapped = ("\n".join(re.findall(".{1,64}", "".join(body.split()))) for body in bodies)
    return [f"-----BEGIN CERTIFICATE-----\n{body}\n-----END CERTIFICATE-----\n" for body in wrapped]


def host_certificates() -> str:
    store = next(filter(os.path.isfile, TRUST_STORES), None)
    if store is None:
        raise TcrError("the device has no trust store", "Install ca-certificates on it, or name PEM files.")
    return "\n".join(read_lines(store))


def certificates(items: list[str]) -> list[str]:
    """PEM blocks. The device's own store is too big for a record, which holds "host" and its digest."""
    found = set()
    for item in items:
        if item == HOST_TRUST:
            found.add(f"{HOST_TRUST} {hashlib.sha256(host_certificates().encode()).hexdigest()}")
        elif "-----BEGIN" in item:
            found.update(_certificates_in(item, "the text"))
        else:
            found.update(_certificates_in("\n".join(read_lines(item)), item))
    return sorted(found)


def _seccomp_profile(value: str) -> Any:
    from . import seccomp as parse_seccomp

    try:
        profile = json.loads(value if value.lstrip().startswith("{") else "\n".join(read_lines(value)))
    except ValueError as error:
        raise TcrError(f"the seccomp profile is not JSON ({error})", "Give a profile in Docker's format.") from None
    parse_seccomp.from_profile(profile, os.uname().machine, [])
    return profile


def security_opts(items: list[str]) -> dict[str, Any]:
    parsed: dict[str, Any] = {}
    for item in items:
        key, value = (*re.split("[:=]", item.strip(), maxsplit=1), "")[:2]
        if key == "no-new-privileges" and value in ("", "true", "false"):
            parsed["no_new_privileges"] = value != "false"
        elif key == "seccomp" and value:
            parsed["seccomp"] = value if value == "unconfined" else _seccomp_profile(value)
        elif (key, value) not in (("apparmor", "unconfined"), ("label", "disable")):  # true of every container here
            raise TcrError(
                f"{item!r} is not supported", "Use no-new-privileges, seccomp=unconfined or seccomp=/path/profile.json."
            )
    return parsed
