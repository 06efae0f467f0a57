"""The steps that install the runtime and its init system files, and start tcrd."""

from __future__ import annotations

import os
from collections.abc import Iterator
from functools import partial

from ...container.model import RUNNING
from ...daemon import client
from ...host import entry, paths, systemd
from ...setup import init_files, install, network_managers
from ..draft import Draft, Step


def steps(draft: Draft, has_work: bool, needs_daemon: bool) -> Iterator[Step]:
    sent = draft.context.runtime
    runtime = sent if sent and not install.is_in_place(sent) else None
    if not (has_work or draft.install_runtime or entry.installed() or os.path.isdir(paths.RECORDS)):
        return
    if runtime:
        can_wait = bool(entry.installed()) and not (has_work or draft.install_runtime)  # as on a full disk
        yield Step("install the runtime", partial(install.install, runtime), is_optional=can_wait)
    elif (draft.install_runtime or entry.runs_from_spare()) and install.can_mend():
        yield Step("install the runtime", install.mend, is_optional=True)
    if not runtime and draft.context.from_ansible and install.lacks_script():
        yield Step("mend the runtime's start script", install.mend_script, is_optional=True)
    for manager in network_managers.to_tell() if draft.install_runtime or draft.new.live_networks() else ():
        tell = partial(network_managers.tell, manager)
        yield Step(f"tell {manager.name} to leave our links alone", tell, is_optional=True)
    # Before systemd is reloaded below: with a scope delegated, it keeps the controllers on for all containers.
    if any(each.desired == RUNNING for each in draft.new.containers.values()) and systemd.lacks_scope():
        is_in_use = any(draft.live.container(each).pid for each in draft.live.bundles)
        yield Step("have systemd delegate a cgroup" if is_in_use else "", systemd.open_scope)
    if draft.context.from_ansible and init_files.outdated():
        draft.warnings += init_files.why_no_boot()
        yield Step("install `tcr` and the boot hook", init_files.install)
    elif draft.context.from_ansible and draft.start:
        draft.warnings += init_files.why_nothing_lasts()
    if needs_daemon and not client.is_current():
        yield Step("start tcrd", client.ensure_running)
    elif runtime and client.running_version():
        yield Step("", client.ensure_running)  # it follows the runtime
