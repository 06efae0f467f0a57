"""The steps that install the runtime and its init system files, and start tcrd."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from ...daemon import client
from ...host import entry
from ...setup import init_files, install
from ..draft import Draft, Step


def steps(draft: Draft, has_work: bool, needs_daemon: bool) -> Iterator[Step]:
    sent = draft.context.runtime
    runtime = sent if sent and not install.is_in_place(sent) else None
    if not (has_work or draft.install_runtime or entry.installed()):
        return
    if runtime:
        yield Step("install the runtime", partial(install.install, runtime))
    elif (draft.install_runtime or entry.runs_from_spare()) and install.can_mend():
        yield Step("install the runtime", install.mend, is_optional=True)
    if draft.context.from_ansible and init_files.outdated():
        draft.warnings += init_files.why_no_boot()
        yield Step("install `tcr` and the boot hook", init_files.install)
    if (needs_daemon and not client.is_current()) or (runtime and client.running_version()):
        yield Step("start tcrd", client.ensure_running)
