"""Interpolation, and the files that hold variables. No error shows a value."""

from __future__ import annotations

import io
import os
import re
from collections import ChainMap
from collections.abc import Iterator, Mapping
from typing import Any

from ...module_utils._build.dependencies import library
from ...module_utils._tcr.host.errors import TcrError
from .reading import CONTROLLERS, DEEPEST, Key, Reading, TooLarge

Variables = Mapping[str, str]

_NAME = r"[A-Za-z_][A-Za-z0-9_]*"
_DOLLAR = re.compile(rf"\$(?:(\$)|({_NAME})|\{{({_NAME})(\}}|:?[-+?])|\{{)")
_KEY = r"[\w.\[\]-]+"


class _Value(str):
    """In a bind, $PWD and $HOME would be the controller's paths on the device, and depend on who deploys."""

    in_volumes = ""

    @classmethod
    def of(cls, text: str, in_volumes: str) -> _Value:
        value = cls(text)
        value.in_volumes = in_volumes
        return value


def of_the_controller(folder: str) -> dict[str, str]:
    own = {"PWD": _Value.of(folder, CONTROLLERS + folder[1:]), "HOME": _Value.of(os.path.expanduser("~"), "~")}
    return {**os.environ, **own}


def _for_volumes(text: str, variables: Variables) -> Variables:
    named = (name for name in re.findall(_NAME, text) if name in variables)
    return {name: getattr(variables[name], "in_volumes", variables[name]) for name in named}


def _closing_brace(text: str, start: int) -> int:
    depth = 1
    for found in re.compile("[{}]").finditer(text, start):
        depth += 1 if found[0] == "{" else -1
        if not depth:
            return found.start()
    raise TcrError("a ${ is not closed", "Add the }, or write $$ for a dollar sign.")


def _parts(reading: Reading, text: str, variables: Variables, place: str, depth: int) -> Iterator[str]:
    position = 0
    while found := _DOLLAR.search(text, position):
        yield text[position : found.start()]
        name, operator, position = found[2] or found[3], found[4] or "}", found.end()
        if found[1]:
            yield "$"
        elif not name:
            raise TcrError("a ${ is not followed by a variable", "Write ${NAME} or ${NAME:-default}, or $$ for a $.")
        elif operator == "}":
            if name not in variables:
                shown = (
                    f"the variable {name}" if re.fullmatch(r"[A-Z][A-Z0-9_]*", name) else "a variable"
                )  # or a password
                reading.warnings.append(
                    f"{place}: {shown} is not set, and counts as empty. Write $$ for a dollar sign."
                )
            yield variables.get(name, "")
        else:
            end = _closing_brace(text, position)
            has_value = bool(variables.get(name)) if operator.startswith(":") else name in variables
            other, position = text[position:end], end + 1
            if operator.endswith("?") and not has_value:
                raise TcrError(
                    f"the variable {name} is required{other and f' ({other})'}", "Set it in .env or `variables`."
                )
            if has_value == operator.endswith("+"):
                yield substituted(reading, other, variables, place, depth + 1)
            else:
                yield variables[name] if has_value else ""
    yield text[position:]


def substituted(reading: Reading, text: str, variables: Variables, place: str, depth: int = 0) -> str:
    if depth > DEEPEST:
        raise TooLarge(f"a default is nested more than {DEEPEST} deep", "Check that it is the right file.")
    parts = []
    for part in _parts(reading, text, variables, place, depth):
        reading.spend(len(part))
        parts.append(part)
    return "".join(parts)


def interpolated(reading: Reading, value: Any, variables: Variables, path: tuple[Key, ...] = ()) -> Any:
    """Of values, and never of keys. Extensions count where an alias has put them."""
    if isinstance(value, dict):
        return {
            key: interpolated(reading, each, variables, (*path, key))
            for key, each in value.items()
            if path or not key.startswith("x-")
        }
    if isinstance(value, list):
        return [interpolated(reading, each, variables, path) for each in value]
    if value is None or "$" not in value:
        return value
    is_a_service_s = path[0] == "services" and len(path) > 2
    if path[2 if is_a_service_s else 0] == "volumes":
        variables = _for_volumes(value, variables)
    with reading.about(path[-1], f"service {path[1]}" if is_a_service_s else ""):
        return substituted(reading, value, variables, path[-1].place)
    return ""


def _expanded(reading: Reading, text: str, variables: Variables, place: str) -> str:
    return _Value.of(*(substituted(reading, text, each, place) for each in (variables, _for_volumes(text, variables))))


def _as_dotenv_spells_it(statement: str) -> tuple[str, bool]:
    """With whether it is to be interpolated. Compose also has `KEY: value` and `\\$`, and keeps a quoted `\\\\`."""
    head = re.match(rf"(\s*(?:export\s+)?{_KEY})[ \t]*[=:][ \t]*", statement)
    if not head:
        return statement, False
    value = statement[head.end() :]
    escapes = {"'": {"\\\\": "\\" * 4}, '"': {"\\$": "$$"}}.get(value[:1], {})
    is_only_a_comment = value.startswith("#") and head[0][-1] in " \t"
    value = "" if is_only_a_comment else re.sub(r"\\.", lambda found: escapes.get(found[0], found[0]), value)
    return f"{head[1]}={value}", not value.startswith("'")


def from_file(reading: Reading, path: str, outer: Variables, is_raw: bool = False) -> dict[str, str]:
    """Within the file, `outer` counts before the lines above."""
    found: dict[str, str] = {}
    if is_raw:
        pairs = (line.lstrip().partition("=") for line in reading.text(path).split("\n"))
        own = [pair for pair in pairs if pair[0] and not pair[0].startswith("#")]
        return {key: value if equals else outer[key] for key, equals, value in own if equals or key in outer}
    parse = library("dotenv.parser", "read .env files").parse_stream
    for first in parse(io.StringIO(reading.text(path))):
        text = first.original.string
        line = first.original.line + text[: len(text) - len(text.lstrip())].count("\n")
        place = f"{reading.shown(path)}:{line}"
        statement, is_interpolated = _as_dotenv_spells_it(text)
        for binding in parse(io.StringIO(statement)):
            try:
                if binding.error or (binding.key and not re.fullmatch(_KEY, binding.key)):
                    raise TcrError("it is not KEY=value", "Correct it, and close its quotes.")
                if binding.key and binding.value is not None:
                    known = ChainMap(outer, found)  # type: ignore[arg-type]
                    found[binding.key] = (
                        _expanded(reading, binding.value, known, place) if is_interpolated else binding.value
                    )
                elif binding.key in outer:
                    found[binding.key] = outer[binding.key]
            except TcrError as error:
                raise error.about(place) from None
    return found
