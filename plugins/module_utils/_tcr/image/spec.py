"""The options of tcr_image, which both its action plugin and its module read."""

from __future__ import annotations

from typing import Any

ARGUMENTS: dict[str, dict[str, Any]] = {
    "name": {"type": "str"},
    "src": {"type": "str"},
    "platform": {"type": "str"},
    "remote_src": {"type": "bool", "default": False},
    "checksum": {"type": "str"},
    "password": {"type": "str", "no_log": True},
    "tls_verify": {"type": "bool"},
    "auth_file": {"type": "path"},
    "cert_dir": {"type": "path"},
    "username": {"type": "str"},
    "registry_password": {"type": "str", "no_log": True},
    "verify": {"type": "bool", "default": False},
    "volatile": {"type": "bool", "default": False},
    "state": {"type": "str", "choices": ["present", "absent"], "default": "present"},
    "force": {"type": "bool", "default": False},
}
CONSTRAINTS: dict[str, Any] = {"required_one_of": [("name", "src")], "required_by": {"checksum": "src"}}
