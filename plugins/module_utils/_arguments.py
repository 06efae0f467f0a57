"""Showing a task's options and what is wrong with them, without a secret, even one under a misspelt name."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from ._tcr.container.options.docker_options import ADVICE, MOOT

ArgumentSpec = dict[str, Any]

_HIDDEN = "(hidden)"
_SECRET: tuple[str, ...] = (
    "env",
    "env_file",
    "stdin",
    "scripts",
    "secrets",
    "content",
    "password",
    "registry_password",
    "_controller",
)
_SECRET += ("build_args", "definition", "variables")
_LOGIN = (
    r"(?:\w+://)?(?!(?:oci|oci-archive|docker-archive|docker-daemon|containers-storage):)([^/:]+:(?!//).+)@[\w.:-]+/"
)
LOGIN_IN_NAME = "An image's name cannot hold a login. Use `auth_file`, or `username` and `registry_password`."
_DOCKERS_WORDS = {"environment": "env", "cmd": "command", "services": "containers", "container_name": "name"}


class Interface(NamedTuple):
    """A device module's options, which its action plugin checks too."""

    name: str
    arguments: ArgumentSpec
    items: ArgumentSpec | None = None  # the specs of list options whose items are other modules' options
    constraints: dict[str, Any] | None = None

    def whole(self) -> ArgumentSpec:
        return {**self.arguments, **{option: {"options": spec} for option, spec in (self.items or {}).items()}}


def _option(name: object, spec: ArgumentSpec) -> dict[str, Any] | None:
    return spec.get(str(name)) or next((each for each in spec.values() if name in each.get("aliases", ())), None)


def _key(name: object) -> str:
    """An unknown key may be a whole `NAME=value`."""
    head, equals, _value = str(name).partition("=")
    return head + equals


def _is_mapping(value: object) -> bool:
    """Also one that Ansible has made text of."""
    return str(value).startswith("{")


def redacted(given: Any, spec: ArgumentSpec) -> Any:
    """Only what is known to be harmless stays."""
    if isinstance(given, list):
        return [redacted(item, spec) for item in given]
    if not isinstance(given, dict):
        return given and _HIDDEN
    shown = {}
    for name, value in given.items():
        option = _option(name, spec)
        if option and "options" in option:
            shown[name] = redacted(value, option["options"])
        else:
            is_harmless = option and name not in _SECRET and (option.get("type") != "str" or not _is_mapping(value))
            shown[_key(name)] = value if is_harmless else value and _HIDDEN
    return shown


def logins(given: Any) -> set[str]:
    """Each `user:password` in an image's name, as a URL would have it. Errors about a name repeat it."""
    items = [given, *given["containers"]] if isinstance(given.get("containers"), list) else [given]
    names = (item.get(key) for item in items if isinstance(item, dict) for key in ("image", "name", "src"))
    return {found[1] for name in names if (found := re.match(_LOGIN, str(name)))}


def _is_a_container_s(spec: ArgumentSpec) -> bool:
    return MOOT.keys() <= spec.keys()


def _unknown(given: Any, spec: ArgumentSpec, within: str = "") -> Iterator[tuple[str, str | None]]:
    """Each name, with the one that may have been meant."""
    import difflib

    for item in given if isinstance(given, list) else [given]:
        for name, value in item.items() if isinstance(item, dict) else ():
            option = _option(name, spec)
            if option is None and not str(name).startswith("_ansible"):
                words = {
                    **{theirs: ours for theirs, ours in _DOCKERS_WORDS.items() if ours in spec},
                    **{k: k for k in spec if k not in MOOT or not _is_a_container_s(spec)},
                }
                guesses = [words[each] for each in difflib.get_close_matches(str(name), words, 1, 0.8)]
                yield within + _key(name), within + guesses[0] if guesses else None
            elif option and "options" in option:
                yield from _unknown(value, option["options"], f"{within}{name}.")


def misshapen(given: dict[str, Any], spec: ArgumentSpec) -> str | None:
    """What Ansible's own validation would crash on, or refuse without naming the option."""
    for name, value in given.items():
        option = _option(name, spec) or {}
        if option.get("type") == "dict" and isinstance(value, list) and "options" not in option:
            return f"{name} takes a mapping, and not a list. Write each entry as `KEY: value`."
        if option.get("type") == "list" and isinstance(value, dict):
            return f"{name} takes a list, and not a mapping. Begin each item with `- `."
        if option.get("type") == "int" and str(value).strip().lower().lstrip("+-") in ("inf", "infinity"):
            return f"{name} is not a whole number."
        for item in (
            (value if isinstance(value, list) else [value]) if "options" in option and value is not None else ()
        ):
            if not (_is_mapping(item) or (isinstance(item, str) and "=" in item)):
                return f"{name} takes a mapping with some of: {', '.join(option['options'])}."
            if problem := isinstance(item, dict) and misshapen(item, option["options"]):
                return f"{name}: {problem}"
    return None


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, (dict, list)):
        yield from (text for item in (value.values() if isinstance(value, dict) else value) for text in _texts(item))
    elif isinstance(value, str):
        yield value


def complaint(checked: Any, given: dict[str, Any], spec: ArgumentSpec) -> str:
    """For Ansible's ValidationResult, in fewer words than its list of all the options that are right."""
    advice = ADVICE if _is_a_container_s(spec) else {}
    if checked.unsupported_parameters and (unknown := dict(_unknown(given, spec))):
        known = sorted(unknown.keys() & advice.keys())
        remedies = [f"{name}: {advice[name]}" if len(unknown) > 1 else advice[name] for name in known]
        if guesses := ", ".join(guess for name, guess in unknown.items() if guess and name not in known):
            remedies.append(f"Did you mean {guesses}?")
        remedy = " ".join(remedies) or "docs/from-docker.md says what to use instead."
        return f"Unsupported parameters: {', '.join(sorted(unknown))}. {remedy}"
    message = misshapen(given, spec) or checked.errors.msg
    message += "".join(f". {text}" for name, text in advice.items() if message.startswith(f"value of {name} must"))
    for secret in set(_texts(given)) - set(_texts(redacted(given, spec))):
        message = message.replace(repr(secret), _HIDDEN)
    return message
