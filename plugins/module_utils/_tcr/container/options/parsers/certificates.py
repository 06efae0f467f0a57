"""`ca_certificates`."""

from __future__ import annotations

import hashlib
import os
import re

from ....host.errors import TcrError
from .text_files import read_lines

HOST_TRUST = "host"
TRUST_STORES = (
    "/etc/ssl/certs/ca-certificates.crt",
    "/etc/pki/tls/certs/ca-bundle.crt",
    "/etc/ssl/ca-bundle.pem",
    "/etc/ssl/cert.pem",
)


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
