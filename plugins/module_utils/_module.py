"""The skeleton of every device module. The work is done by the runtime installed on the device.

A module runs where the action plugin cannot call that runtime itself. When the device has another runtime or none, the
module says so, and the action plugin calls again with the runtime attached.
"""

from __future__ import annotations

import base64
import gc
import importlib
import os
import sys
from typing import TYPE_CHECKING, Any

from ansible.module_utils.basic import AnsibleModule
from ansible.module_utils.common.arg_spec import ArgumentSpecValidator

from ._arguments import ArgumentSpec, Interface, complaint, misshapen, redacted
from ._tcr.host import entry, paths
from ._tcr.host.errors import TcrError
from ._tcr.setup import parcel

if TYPE_CHECKING:
    from ._tcr.engine.messages import FromController, NeededRuntime


class DiscreetModule(AnsibleModule):
    """no_log would not do for `env`: with a value like "1", it would blank out every 1 in the result."""

    def __init__(self, interface: Interface) -> None:
        self._whole_spec, argument_spec = interface.whole(), interface.arguments
        try:
            super().__init__(argument_spec, supports_check_mode=True, **interface.constraints or {})
        except (TypeError, OverflowError):
            if problem := misshapen(self.params, argument_spec):
                self.fail_json(msg=problem)
            raise

    @property
    def params(self) -> dict[str, Any]:
        return self._current

    @params.setter
    def params(self, given: dict[str, Any]) -> None:
        """Validation changes them in place, and drops what it cannot read."""
        self._current, self._given = given, dict(given)

    @property
    def wants_diff(self) -> bool:
        """The one underscore name of Ansible's that modules use: it has no public one."""
        return self._diff

    def log(self, msg: str, log_args: Any = None) -> None:
        """The arguments stay out of the device's syslog, and an unchanged task writes nothing to flash."""

    def _invocation(self) -> dict[str, Any]:
        return {"module_args": redacted(self.params, self._whole_spec)}

    def exit_json(self, **result: Any) -> None:
        super().exit_json(**result, invocation=self._invocation())

    def fail_json(self, msg: str, **result: Any) -> None:
        if getattr(getattr(self, "validation_result", None), "error_messages", None):
            msg = complaint(self.validation_result, self._given, self.argument_spec)
        super().fail_json(msg, **result, invocation=self._invocation())


def _in_memory(sources: bytes) -> str:
    """So that check mode, and a task that changes nothing, write nothing."""
    fd = os.memfd_create("tcr-runtime")
    with open(fd, "wb", closefd=False) as stream:
        stream.write(sources)
    return f"/proc/{os.getpid()}/fd/{fd}"  # a name that still works in a child that has closed its descriptors


def _perform(name: str, params: dict[str, Any], check_mode: bool, wants_diff: bool) -> dict[str, Any]:
    sent: FromController = params.pop("_controller")
    if not sent:
        return {"failed": True, "msg": f"{name} ran without its action plugin. Call it as tcr.fleet.{name}."}
    if sys.version_info[:2] < (3, 9):  # noqa: UP036
        return {"failed": True, "msg": "The device's Python is older than 3.9. Set ansible_python_interpreter."}
    if os.geteuid() != 0:
        return {"failed": True, "msg": f"{name} needs root on the device. Use `become: true` (--become)."}
    wanted = f"{sent['runtime']}-{sys.implementation.cache_tag}.zip"
    has_parcel = "sources" in sent
    sources = parcel.as_zip(base64.b64decode(sent.pop("sources"))) if has_parcel else None
    copies = (f"{paths.RUNTIME}/{wanted}{suffix}" for suffix in ("", entry.SPARE) if entry.installed() == wanted)
    archive = _in_memory(sources) if sources else next(filter(entry.is_sound, copies), None)
    if archive is None:
        needed: NeededRuntime = {"held": [] if has_parcel else parcel.held(), "with_xz": parcel.has_xz()}
        return {"changed": False, "needs": {"runtime": needed}}
    sys.path.insert(0, archive)
    gc.freeze()  # or each collection while the engine is imported would go through all of Ansible again
    perform = importlib.import_module("_tcr.operations.door").perform
    result = perform(
        name, params, check_mode, {**sent, "wants_diff": wants_diff}, (wanted, sources) if sources else None
    )
    return {**result, "has_runtime": entry.installed() == wanted}


def checked(given: dict[str, Any], spec: ArgumentSpec, **constraints: Any) -> dict[str, Any]:
    if problem := misshapen(given, spec):
        raise TcrError(problem)
    result = ArgumentSpecValidator(spec, **constraints).validate(given)
    if result.error_messages:
        raise TcrError(complaint(result, given, spec))
    return result.validated_parameters


def with_checked_items(params: dict[str, Any], interface: Interface) -> dict[str, Any]:
    def item(option: str, given: dict[str, Any], spec: ArgumentSpec) -> dict[str, Any]:
        try:
            return checked(given, spec)
        except TcrError as error:
            raise error.about(f"{option}: {redacted(given, spec).get('name', 'an item')}") from None

    lists = ((option, spec) for option, spec in (interface.items or {}).items() if params[option])
    return {**params, **{option: [item(option, each, spec) for each in params[option]] for option, spec in lists}}


def run(interface: Interface) -> None:
    module = DiscreetModule(interface._replace(arguments={**interface.arguments, "_controller": {"type": "dict"}}))
    try:
        params = with_checked_items(module.params, interface)
    except TcrError as error:
        module.fail_json(msg=str(error))
    result = _perform(interface.name, params, module.check_mode, module.wants_diff)
    gc.freeze()  # nor need the exit collect what the engine made
    for warning in result.pop("warnings", ()):
        module.warn(warning)
    if result.pop("failed", False):
        module.fail_json(**result)
    module.exit_json(**result)
