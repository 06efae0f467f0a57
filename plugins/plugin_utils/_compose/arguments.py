"""The options of tcr_compose."""

from __future__ import annotations

from typing import Any

_TEXTS = {"type": "list", "elements": "str"}


def _one_of(default: str, *others: str) -> dict[str, Any]:
    return {"type": "str", "choices": [default, *others], "default": default}


OF_THE_STACK = {"version": {"type": "raw"}, "history": {"type": "int"}, "rollback_window": {"type": "raw"}}
ARGUMENTS: dict[str, dict[str, Any]] = {
    "project_src": {"type": "str"},
    "project_name": {"type": "str", "aliases": ["name"]},
    "files": _TEXTS,
    "definition": {"type": "dict"},
    "env_files": _TEXTS,
    "variables": {"type": "dict"},
    "profiles": _TEXTS,
    "services": _TEXTS,
    "state": _one_of("present", "stopped", "restarted", "absent", "restored"),
    "pull": _one_of("policy", "always", "missing", "never"),
    "build": _one_of("policy", "always", "never"),
    "recreate": _one_of("auto", "always"),
    "remove_orphans": {"type": "bool", "choices": [True]},
    "wait": {"type": "bool", "choices": [True]},
    "wait_timeout": {"type": "int"},
    "tls_verify": {"type": "bool"},
    "auth_file": {"type": "path"},
    **OF_THE_STACK,
}
CONSTRAINTS: dict[str, Any] = {"mutually_exclusive": [("definition", "project_src"), ("definition", "files")]}
