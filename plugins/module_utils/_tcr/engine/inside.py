"""The operations that look into the device and its containers: tcr_info and tcr_exec."""

from __future__ import annotations

import hashlib
import json
import os
import tempfile
from typing import Any, Callable

from ..container import execute, job, streams, values, volumes
from ..container.model import Container
from ..daemon import log_reader, protocol
from ..host import files
from ..host.errors import TcrError
from . import cautions, results, state, views
from .draft import Context
from .observe import Live
from .results import Result
from .transaction import explained

Params = dict[str, Any]


def find(records: state.State, name: str) -> Container:
    """By name or id."""
    found = records.containers.get(name) or next((c for c in records.containers.values() if c.id == name), None)
    if found is None:
        raise TcrError(f"Container {name} does not exist", "tcr_info and `tcr ps` list those that do.")
    return found


def info(params: Params, _context: Context) -> Result:
    """It takes no lock, so it answers during an update too, with what is committed."""
    records, live = state.load(), Live()
    wanted = params.get("name")
    chosen = [each for name, each in sorted(records.containers.items()) if not wanted or {name, each.id} & set(wanted)]
    containers = [{**views.container(each, records, live), "spec": views.spec(each)} for each in chosen]
    if lines := values.count(params.get("log_lines") or 0):
        for view, record in zip(containers, chosen):
            view["logs"] = log_reader.last_lines(job.log(record), lines, streams.MOST_CAPTURED)
    return {
        "changed": False,
        "warnings": [
            *cautions.of_records(records),
            *(text for each in chosen for text in cautions.of_container(each, live.container(each.id))),
        ],
        "containers": containers,
        "images": [each.view() for each in sorted(records.images.values(), key=lambda each: -each.sequence)],
        "networks": [views.network(each) for _name, each in sorted(records.networks.items())],
        "ports": [views.port(each.name, *forward) for each in chosen for forward in each.all_forwards()],
        "volumes": [views.volume(name, records) for name in volumes.names()],
        "device": views.device(records),
    }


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
        raise TcrError(f"stdout_file: {path} is not a file in a folder of the device", "Create the folder first.")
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
    container = find(records, params["container"])
    captures = {stream: streams.Capture() for stream in protocol.STREAMS}
    with explained(f"Container {container.name}"):
        if params.get("detach"):
            execute.detach(container, command)
            return {"changed": True, "argv": command.argv}

        def run_with(sink: streams.Sink) -> int | None:
            stdin = (params.get("stdin") or "").encode(errors="surrogateescape")
            return execute.run(container, command, {**captures, "stdout": sink}, stdin, params.get("timeout") or None)

        path = params.get("stdout_file")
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
