"""Calling the runtime that a device has installed, without the 0.2 MB that Ansible sends with a module."""

from __future__ import annotations

import json
import zlib
from typing import Any

from ..module_utils._arguments import ArgumentSpec, Interface
from ..module_utils._module import checked, with_checked_items
from ..module_utils._tcr.engine.messages import FromController, NeededRuntime
from ..module_utils._tcr.host import paths, pipe
from ._ansible import Action

Result = dict[str, Any]


def _as_text(value: object) -> object:
    if isinstance(value, (set, frozenset)):
        return list(value)
    if isinstance(value, bytes):
        return value.decode(errors="surrogateescape")
    return value.isoformat() if hasattr(value, "isoformat") else str(value)


def _with_paths_as_text(spec: ArgumentSpec) -> ArgumentSpec:
    """Ansible would put this host's home folder and variables in them."""
    return {name: {**each, "type": "str"} if each["type"] == "path" else each for name, each in spec.items()}


def params_of(interface: Interface, args: dict[str, Any]) -> dict[str, Any]:
    """What the module would make of the arguments, which reach it as JSON."""
    given = json.loads(json.dumps(args, default=_as_text))
    params = checked(given, _with_paths_as_text(interface.arguments), **interface.constraints or {})
    return with_checked_items(params, interface)


def doubled(interface: Interface, args: dict[str, Any]) -> list[str]:
    """The warnings that the module would give."""
    spellings = ((name, alias) for name, each in interface.arguments.items() for alias in each.get("aliases", ()))
    return [
        f"Both option {name} and its alias {alias} are set."
        for name, alias in spellings
        if {name, alias} <= args.keys()
    ]


def _less_nulls(params: dict[str, Any], interface: Interface) -> dict[str, Any]:
    def given(options: dict[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in options.items() if value is not None}

    lists = {name: list(map(given, params[name])) for name in interface.items or () if params[name]}
    return {**given(params), **lists}


def call(action: Action, interface: Interface, params: dict[str, Any], message: FromController) -> Result | None:
    """None if the runtime has not begun, so that the module can be tried."""
    script = pipe.script(message["runtime"])
    request = {
        "module": interface.name,
        "params": _less_nulls(params, interface),
        "check_mode": action.check_mode,
        "python": action.chosen_python,
        "controller": {**message, "wants_diff": action.wants_diff},
    }
    # A terminal would cut the request short. Input that is left unread would count as a lost connection.
    absent = f"{{ echo {pipe.ABSENT}; /bin/cat {paths.RUNTIME_LISTING}; }}"
    command = f"test -t 0 && exit 1; test -f {script} || {absent}; /bin/sh {script} || /bin/cat >/dev/null"
    output, errors = action.run_command(command, pipe.packed(request))
    lines = output.split()
    if pipe.BEGUN not in lines:
        _before, is_absent, held = output.partition(pipe.ABSENT)
        needed: NeededRuntime = {"held": held.split(), "with_xz": True}
        return {"needs": {"runtime": needed}} if is_absent else None
    try:
        return pipe.unpacked(lines[lines.index(pipe.BEGUN) + 1])
    except (IndexError, ValueError, zlib.error):
        problem = f"{interface.name} ended on the device without an answer. {errors.strip()[-2000:]}".rstrip()
        remedy = "The device undoes an unfinished update, but not what a command has done. See `tcr events` there."
        return {"failed": True, "msg": f"{problem}\n{remedy}"}
