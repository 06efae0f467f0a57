"""tcr_exec."""

from __future__ import annotations

import hashlib
import json
import os
import tempfile
from typing import Callable

from ..container.options.parsers import values
from ..container.running import execute, streams
from ..daemon import protocol
from ..engine import state
from ..engine.draft import Context
from ..host import files
from ..host.errors import TcrError
from ..host.explain import explained
from . import results
from .results import Params, Result


def evidence_hash(image_digest: str, argv: list[str], rc: int, stdout: str, stderr: str) -> str:
    """In a playbook: [digest, argv, rc, stdout, stderr] | to_json | hash('sha256')."""
    return hashlib.sha256(json.dumps([image_digest, argv, rc, stdout, stderr]).encode()).hexdigest()


def _command(params: Params) -> execute.Command:
    argv = values.argv(params["command"] if params.get("argv") is None else params["argv"])
    if not argv:
        raise TcrError("the command is empty", "Give `argv` or `command`.")
    if params.get("detach") and (params.get("stdin") is not None or params.get("timeout") or params.get("stdout_file")):
        raise TcrError("nobody would be there for stdin, timeout or stdout_file with detach", "Remove one of them.")
    values.count(params.get("timeout") or 0)
    chdir = values.path(params["chdir"]) if params.get("chdir") else None
    env = values.texts(params.get("env") or {})
    values.require_executable(argv, env)
    return execute.Command(argv, env, params.get("user"), chdir)


def _run_into(path: str, run_with: Callable[[streams.Sink], int | None]) -> int | None:
    """The file is replaced only after a success: a failed dump must not take the place of a good one."""
    if not os.path.isdir(os.path.dirname(path)) or (os.path.exists(path) and not os.path.isfile(path)):
        raise TcrError(
            f"stdout_file: {path} is not a file in a folder of the device", "Name a file, in a folder that exists."
        )
    descriptor, draft = tempfile.mkstemp(prefix=".tcr-", dir=os.path.dirname(path))
    try:
        with open(descriptor, "wb") as stream:
            code = run_with(stream.write)
        if code == 0:
            files.sync(draft)
            os.replace(draft, path)
            files.sync(os.path.dirname(path))
    finally:
        files.remove(draft)
    return code


def run(params: Params, context: Context) -> Result:
    with explained(f"Container {params['container']}"):
        command = _command(params)
    if context.check_mode:
        return {"changed": False, "skipped": True, "msg": "Commands are not run in check mode."}
    records = state.load()
    container = records.container(params["container"])
    captures = {stream: streams.Capture() for stream in protocol.STREAMS}
    with explained(f"Container {container.name}"):
        if params.get("detach"):
            execute.detach(container, command)
            return {"changed": True, "argv": command.argv}

        def run_with(sink: streams.Sink) -> int | None:
            stdin = (params.get("stdin") or "").encode(errors="surrogateescape")
            return execute.run(container, command, {**captures, "stdout": sink}, stdin, params.get("timeout") or None)

        path = os.path.expanduser(os.path.expandvars(params.get("stdout_file") or ""))
        code = _run_into(values.path(path), run_with) if path else run_with(captures["stdout"])
    output = results.of_output(captures, "With `stdout_file`, all of standard output goes to a file on the device.")
    rc, stdout, stderr = execute.KILLED if code is None else code, output["stdout"], output["stderr"]
    digest = getattr(records.images.get(container.image), "digest", "")
    result = {
        "changed": True,
        "argv": command.argv,
        "rc": rc,
        **output,
        "timed_out": code is None,
        "image_digest": digest,
        "evidence_hash": evidence_hash(digest, command.argv, rc, stdout, stderr),
    }
    if code is None:
        problem = f"{command.argv[0]} timed out after {params['timeout']:g} s, and was killed with all that it started"
        raise TcrError(f"Container {container.name}: {problem}", "Raise `timeout` if it needs longer.", **result)
    if code:
        said = stderr.strip().rpartition("\n")[2][-200:]
        problem = f"{command.argv[0]} exited with code {code}" + (f": {said}" if said else "")
        raise TcrError(f"Container {container.name}: {problem}", "See stdout and stderr.", **result)
    return result
