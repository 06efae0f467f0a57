"""What the init system and tcrd ask for: everything up, everything down, and the mending in between."""

from __future__ import annotations

import os
import time

from ..container.model import RUNNING, Container
from ..daemon import client, protocol, recovery
from ..host import lock, paths, programs, systemd
from ..host.explain import explained, require_root
from . import events, observe, pending, state, task_warnings, transaction, waiting_list, watch_list
from .draft import Context, Draft
from .edits import containers as edit_containers
from .plans import order as plan

_LINGER = 10  # for dependants to start; longer, and boot would hold up whatever the init system starts after it


def _everything(draft: Draft) -> None:
    gone = {sha256 for sha256, image in draft.new.images.items() if image.volatile and not os.path.exists(image.path)}
    draft.mount = draft.new.images_to_keep_mounted() - gone
    draft.install_runtime = True
    for container in draft.old.containers.values():
        if container.desired != RUNNING or draft.live.container(container.id).is_up:
            continue
        if container.spec.auto_remove:
            edit_containers.remove(draft, container.name, keep_volumes=False)
        elif not container.one_off and not observe.has_finished(container):
            draft.start.add(container.name)


def _those_waiting(draft: Draft) -> None:
    draft.start.update(name for name, each in draft.new.containers.items() if draft.live.why_waiting(each))


def _linger(started: list[Container]) -> None:
    """Outside the lock. A guest may take longer, and tcrd sees to it that it does not take for ever."""
    deadline = time.monotonic() + _LINGER
    for _poll in client.polling(protocol.LONGEST_BOOT):
        starting = [each for each in started if protocol.read_status(each.id)["phase"] == protocol.STARTING]
        is_early = time.monotonic() < deadline
        if not any(each.kit for each in starting) and not (is_early and (starting or waiting_list.awaited())):
            return


def boot() -> list[str]:
    """Returns what is amiss."""
    with transaction.locked():
        events.booted()
        draft = transaction.restore(_everything)
    _linger([draft.new.containers[name] for name in draft.start])
    live, containers = observe.Live(), draft.new.containers
    running = {name: seen for name, each in containers.items() if (seen := live.container(each.id)).pid}
    return [
        *draft.warnings,
        *task_warnings.of_records(draft.new),
        *task_warnings.of_networks(draft.new, live),
        *draft.other_failures,
        *(str(error) for name, error in draft.failed.items() if name not in running),
        *(text for name, seen in running.items() for text in task_warnings.of_container(containers[name], seen)),
    ]


def shutdown() -> list[str]:
    """The records are not touched, so the next boot brings back what was running."""
    require_root()
    with explained(), lock.for_shutdown():
        pending.end()  # all that an interrupted change left in the kernel goes with the rest
        waiting_list.end()
        watch_list.end()
        draft = Draft(state.load(past_newer=True), observe.Live(), Context())
        transaction.run_past_failures(draft, plan.teardown(draft))
        client.quit_daemon()
        systemd.close_scope()
        events.shut_down()
    return [*draft.warnings, *draft.failures]


def recover() -> list[str]:
    """Its turn may come when a task, or a shutdown, has left it nothing to do."""
    with transaction.locked():
        if pending.exists():
            events.interrupted()
        is_due = pending.exists() or waiting_list.exists() or recovery.has_overlap()
        return transaction.restore(_those_waiting).failures if is_due else []


def restore_firewall() -> None:
    """Without the lock, which an update may hold for minutes. If they cross, the next task repairs the table."""
    if os.path.exists(paths.FIREWALL_RULES):
        programs.run("nft", "--file", paths.FIREWALL_RULES)
