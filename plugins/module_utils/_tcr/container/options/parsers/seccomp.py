"""A seccomp profile in Docker's format, checked and converted to an OCI config's `linux.seccomp`."""

from __future__ import annotations

import errno
import os
import re
from collections.abc import Collection
from typing import Any

from ....host.errors import TcrError
from ....host.seccomp import ERRNO, Processor, processor_of

_ACTIONS_WITH_ERRNO = (ERRNO, "SCMP_ACT_TRACE")
_ACTIONS = (
    *_ACTIONS_WITH_ERRNO,
    *(f"SCMP_ACT_{name}" for name in ("ALLOW", "KILL", "KILL_PROCESS", "KILL_THREAD", "LOG", "NOTIFY", "TRAP")),
)
_OPERATORS = tuple(f"SCMP_CMP_{name}" for name in ("EQ", "NE", "LT", "LE", "GT", "GE", "MASKED_EQ"))
_FLAGS = tuple(f"SECCOMP_FILTER_FLAG_{name}" for name in ("LOG", "SPEC_ALLOW", "TSYNC", "WAIT_KILLABLE_RECV"))
_LISTENER_KEYS = ("listenerPath", "listenerMetadata")
_PROFILE_KEYS = ("defaultAction", "defaultErrno", "defaultErrnoRet", "architectures", "archMap", "flags", "syscalls")
_RULE_KEYS = ("name", "names", "action", "errno", "errnoRet", "args", "includes", "excludes")
_MAX_ERRNO = 4095


def from_profile(profile: object, machine: str, capabilities: Collection[str]) -> dict[str, Any]:
    """Convert a parsed profile in the format of Docker and containers-common, for this container and kernel."""
    processor = processor_of(machine)
    fields = _object(profile, "the top level", _PROFILE_KEYS + _LISTENER_KEYS)
    result: dict[str, Any] = {"defaultAction": _one_of(fields.get("defaultAction"), "defaultAction", _ACTIONS)}
    default_errno = _errno(fields, "", "defaultErrno")
    if default_errno is not None and result["defaultAction"] in _ACTIONS_WITH_ERRNO:
        result["defaultErrnoRet"] = default_errno
    if architectures := _architectures(fields, processor):
        result["architectures"] = architectures
    if flags := [_one_of(flag, "flags", _FLAGS) for flag in _list(fields.get("flags"), "flags")]:
        result["flags"] = flags
    result.update({key: _text(fields[key], key) for key in _LISTENER_KEYS if fields.get(key)})

    rules = []
    for number, entry in enumerate(_list(fields.get("syscalls"), "syscalls")):
        where = f"syscalls[{number}]"
        rule = _object(entry, where, _RULE_KEYS)
        converted = _convert_rule(rule, where)
        included = _conditions(rule.get("includes"), f"{where}.includes", processor, capabilities)
        excluded = _conditions(rule.get("excludes"), f"{where}.excludes", processor, capabilities)
        if all(included) and not any(excluded):
            rules.append(converted)
    actions = {result["defaultAction"], *(rule["action"] for rule in rules)}
    if "SCMP_ACT_NOTIFY" in actions and "listenerPath" not in result:
        raise _malformed("listenerPath", "is needed by SCMP_ACT_NOTIFY")
    result["syscalls"] = rules + _cache_key_rules(result, rules)
    return result


def _cache_key_rules(profile: dict[str, Any], rules: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """crun's key for a compiled filter leaves out each rule's errno, so an edit of one would be ignored.

    It does cover the names in a rule that repeats the default action, which it otherwise skips.
    """
    if not any("errnoRet" in rule for rule in rules):
        return []
    name = "tcr_errnos_" + "_".join(str(rule.get("errnoRet", "")) for rule in rules)
    rule = {"names": [name], "action": profile["defaultAction"]}
    if "defaultErrnoRet" in profile:
        rule["errnoRet"] = profile["defaultErrnoRet"]
    return [rule]


def _architectures(fields: dict[str, Any], processor: Processor) -> list[str]:
    listed = _texts(fields.get("architectures"), "architectures")
    arch_map = _list(fields.get("archMap"), "archMap")
    if listed and arch_map:
        raise _malformed("archMap", "cannot stand beside architectures")
    runnable = [f"SCMP_ARCH_{abi}" for abi in processor.abis + processor.rare_abis]
    for number, item in enumerate(arch_map):
        where = f"archMap[{number}]"
        entry = _object(item, where, ("architecture", "subArchitectures"))
        main = _text(entry.get("architecture"), f"{where}.architecture")
        others = _texts(entry.get("subArchitectures"), f"{where}.subArchitectures")
        if [main] == runnable[:1]:
            listed += [main, *others]
    for name in listed:
        if not name.startswith("SCMP_ARCH_"):
            raise _malformed("an architecture", f"must look like SCMP_ARCH_X86_64, not {name!r}")
    # A foreign ABI costs time to compile, and crun fails on one that is too new or of the other byte order.
    return [name for name in runnable if name in listed]


def _convert_rule(rule: dict[str, Any], where: str) -> dict[str, Any]:
    names = _texts(rule.get("names"), f"{where}.names")
    if rule.get("name"):
        if names:
            raise _malformed(where, "has both name and names")
        names = [_text(rule["name"], f"{where}.name")]
    if not names:
        raise _malformed(where, "names no system call")
    converted: dict[str, Any] = {"names": names, "action": _one_of(rule.get("action"), f"{where}.action", _ACTIONS)}
    error = _errno(rule, f"{where}.", "errno")
    if error is not None and converted["action"] in _ACTIONS_WITH_ERRNO:
        converted["errnoRet"] = error
    arguments = _list(rule.get("args"), f"{where}.args")
    if len(arguments) > 6:  # crun would drop the rest without a word
        raise _malformed(f"{where}.args", "has more than 6 comparisons")
    if arguments:
        converted["args"] = [_argument(item, f"{where}.args[{number}]") for number, item in enumerate(arguments)]
    return converted


def _argument(item: object, where: str) -> dict[str, Any]:
    fields = _object(item, where, ("index", "value", "valueTwo", "op"))
    limits = {"index": 5, "value": 2**64 - 1, "valueTwo": 2**64 - 1}
    numbers = {key: _number(fields.get(key, 0), f"{where}.{key}", limit) for key, limit in limits.items()}
    return {**numbers, "op": _one_of(fields.get("op"), f"{where}.op", _OPERATORS)}


def _conditions(item: object, where: str, processor: Processor, capabilities: Collection[str]) -> list[bool]:
    """Whether each condition holds. A rule needs all of its `includes`, and none of its `excludes`."""
    fields = _object({} if item is None else item, where, ("arches", "caps", "minKernel"))
    holds = [capability in capabilities for capability in _texts(fields.get("caps"), f"{where}.caps")]
    if arches := _texts(fields.get("arches"), f"{where}.arches"):
        holds.append(any(name in arches for name in processor.profile_names))
    if (oldest := fields.get("minKernel", "")) != "":
        if not isinstance(oldest, str) or not re.fullmatch(r"[0-9]{1,4}\.[0-9]{1,4}", oldest):
            raise _malformed(f"{where}.minKernel", f'must be text like "4.8", not {oldest!r}')
        holds.append(_version(os.uname().release) >= _version(oldest))
    return holds


def _version(release: str) -> list[int]:
    return [int(part) for part in re.findall("[0-9]+", release)[:2]]


def _errno(fields: dict[str, Any], prefix: str, key: str) -> int | None:
    """The name wins over the number, which differs between processors."""
    if fields.get(key, "") != "":
        name = _text(fields[key], prefix + key)
        if re.fullmatch("[0-9]{1,4}", name):
            return _number(int(name), prefix + key, _MAX_ERRNO)
        if not name.startswith("E") or not hasattr(errno, name):
            raise _malformed(prefix + key, f"must name an error such as EPERM, not {name!r}")
        return int(getattr(errno, name))
    number = fields.get(f"{key}Ret")
    return None if number is None else _number(number, f"{prefix}{key}Ret", _MAX_ERRNO)


def _object(value: object, where: str, keys: tuple[str, ...]) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise _malformed(where, "must be an object")
    for key in value:
        # A misspelt key, if ignored, would quietly widen the filter.
        if key not in keys and str(key).lstrip("_$") not in ("comment", "schema"):
            raise _malformed(where, f"has the unknown key {key!r} (known: {', '.join(keys)})")
    return {key: item for key, item in value.items() if item is not None}


def _list(value: object, where: str) -> list[object]:
    if value is not None and not isinstance(value, list):
        raise _malformed(where, "must be a list")
    return value or []


def _text(value: object, where: str) -> str:
    if not isinstance(value, str) or not value:
        raise _malformed(where, f"must be text, not {value!r}")
    return value


def _texts(value: object, where: str) -> list[str]:
    return [_text(item, f"each of {where}") for item in _list(value, where)]


def _number(value: object, where: str, largest: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int) or not 0 <= value <= largest:
        raise _malformed(where, f"must be a whole number from 0 to {largest}, not {value!r}")
    return value


def _one_of(value: object, where: str, choices: tuple[str, ...]) -> str:
    if value not in choices:
        raise _malformed(where, f"must be one of {', '.join(choices)}, not {value!r}")
    return str(value)


def _malformed(where: str, problem: str) -> TcrError:
    return TcrError(
        f"The seccomp profile is malformed: {where} {problem}",
        "Correct the profile, which has the format that Docker and Podman read.",
    )
