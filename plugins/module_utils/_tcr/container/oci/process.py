"""What runs in a container: the spec laid over the image's defaults, by Docker's rules."""

from __future__ import annotations

import os
import signal
import stat
from typing import Any, NamedTuple

from ...host import rooted, signals
from ...host.errors import TcrError
from ...host.paths import SEARCH_PATH
from ...image.contents import Defaults
from ..model import Container
from ..options.parsers import values
from ..options.parsers.mounts import Mount
from ..options.profiles import ID_RANGE
from . import capabilities, generated_files, users

_INIT_PLACES = ("/sbin/init", "/lib/systemd/systemd", "/usr/lib/systemd/systemd", "/sbin/openrc-init", "/init")
# By the name of the program that the path leads to. Any other init gets the usual signal.
_INIT_STOP_SIGNALS = {"systemd": "RTMIN+3", "busybox": "USR2", "runit": "CONT", "runit-init": "CONT"}
_HEALTH_DEFAULTS = {"interval": 30.0, "timeout": 30.0, "retries": 3, "start_period": 0.0, "start_interval": 1.0}
_SHORTEST_INTERVAL = 0.05
_UNLIMITED = (1 << 64) - 1


class Handoff(NamedTuple):
    path: str
    program: str


def _is_program(root: str, path: str) -> bool:
    found = rooted.stat_of(root, path)
    return bool(found and stat.S_ISREG(found.st_mode) and found.st_mode & 0o111)


def handoff(container: Container, root: str) -> Handoff | None:
    wanted = container.spec.handoff_init
    if not wanted:
        return None
    places = _INIT_PLACES if wanted == "auto" else (wanted,)
    path = next((place for place in places if _is_program(root, place)), None)
    if path is None:
        raise TcrError(
            f"handoff_init: the image has no init at {', '.join(places)}", "Give its path, or install one in the image."
        )
    found, busybox = (rooted.stat_of(root, each) for each in (path, "/bin/busybox"))
    if found and busybox and found.st_ino == busybox.st_ino:  # BusyBox's applets may be hard links
        return Handoff(path, "busybox")
    return Handoff(path, os.path.basename(rooted.resolve(root, path)))


def stop_signal(container: Container, image: Defaults, init: Handoff | None) -> int:
    expected = _INIT_STOP_SIGNALS.get(init.program) if init else None
    return container.spec.stop_signal or signals.number(expected or image.stop_signal or int(signal.SIGTERM))


def _argv(container: Container, image: Defaults, init: Handoff | None) -> list[str]:
    spec = container.spec
    if init:
        return [init.path, *(spec.command or [])]
    entrypoint = image.entrypoint if spec.entrypoint is None else spec.entrypoint
    inherited = [] if spec.entrypoint else image.command  # it was meant for the image's own entrypoint
    argv = entrypoint + (inherited if spec.command is None else spec.command) or inherited
    if not argv:
        raise TcrError("there is nothing to run: the image has no command of its own", "Give `command`.")
    return argv


def _env(container: Container, image: Defaults, user: users.User, image_root: str) -> dict[str, str]:
    spec = container.spec
    env = {"PATH": SEARCH_PATH, "HOSTNAME": generated_files.hostname(container), "HOME": user.home}
    if spec.tty:
        env["TERM"] = "xterm"
    if spec.handoff_init:
        env["container"] = "tcr"
    if spec.ca_certificates:
        env["SSL_CERT_FILE"] = generated_files.trust_stores(image_root)[0]
    env |= image.env | spec.env
    if spec.scripts:
        env["PATH"] = f"{generated_files.SCRIPTS}:{env['PATH']}"
    return env


def require_command(rootfs: str, command: str, path: str, cwd: str, mount_targets: list[str]) -> None:
    """Fail before the old container is stopped. What a mount may supply is left for crun to judge."""
    folders = [cwd] if "/" in command else [os.path.join(cwd, folder) for folder in path.split(":")]
    places = [rooted.resolve(rootfs, os.path.join(folder, command)) for folder in folders]
    covered = [rooted.resolve(rootfs, target) for target in mount_targets]
    if any(_is_program(rootfs, place) or any(f"{place}/".startswith(f"{top}/") for top in covered) for place in places):
        return
    if any(rooted.stat_of(rootfs, place) for place in places):
        raise TcrError(f"the command {command!r} is not executable", "Correct `command` or `entrypoint`.")
    raise TcrError(
        f"the command {command!r} was not found in the image" + ("" if "/" in command else " on its PATH"),
        "Correct `command` or `entrypoint`.",
    )


def oci(
    container: Container, image: Defaults, init: Handoff | None, root: str, image_root: str, mounts: list[Mount]
) -> dict[str, Any]:
    spec = container.spec
    user = users.resolve(root, spec.user or image.user, spec.groups)
    if container.id_base and max(user.uid, *user.groups) >= ID_RANGE:
        raise TcrError(f"security_profile: maximum maps ids below {ID_RANGE} only", "Choose another `user`.")
    argv, env = _argv(container, image, init), _env(container, image, user, image_root)
    cwd = spec.working_dir or values.path("/" + image.working_dir)
    supplied = [mount["target"] for mount in mounts if mount["type"] != "tmpfs"]
    supplied += [*spec.supplied_targets(), *(f"{generated_files.SCRIPTS}/{name}" for name in spec.scripts)]
    require_command(root, argv[0], env["PATH"], cwd, supplied)
    is_mounted = any(f"{cwd}/".startswith(f"{mount['target']}/") for mount in mounts)
    if not is_mounted and (found := rooted.stat_of(root, cwd)) and not stat.S_ISDIR(found.st_mode):
        raise TcrError(f"the working folder {cwd} is a file in the image", "Correct `working_dir`.")
    return {
        "terminal": spec.tty,
        "user": user.oci(),
        "args": [generated_files.INIT, "--", *argv] if spec.init else argv,
        "env": [f"{key}={value}" for key, value in env.items()],
        "cwd": cwd,
        "capabilities": capabilities.oci_sets(spec),
        "noNewPrivileges": bool(spec.security_opts.get("no_new_privileges")),
        **({"oomScoreAdj": spec.oom_score_adj} if spec.oom_score_adj else {}),
        "rlimits": [
            {"type": f"RLIMIT_{name.upper()}", "soft": soft % (_UNLIMITED + 1), "hard": hard % (_UNLIMITED + 1)}
            for name, (soft, hard) in spec.ulimits.items()
        ],
    }


def healthcheck(container: Container, image: Defaults) -> dict[str, Any] | None:
    """The check with its `argv` and timings, or None if there is none."""
    spec = container.spec
    check: dict[str, Any] = {**_HEALTH_DEFAULTS, **image.healthcheck, **spec.healthcheck}
    kind, *command = check.pop("test", ["NONE"])
    if kind in ("CMD", "CMD-SHELL") and command:
        argv = command if kind == "CMD" else ["/bin/sh", "-c", " ".join(command)]
        return {**check, "interval": max(check["interval"], _SHORTEST_INTERVAL), "argv": argv}
    if spec.on_unhealthy != "none" or (spec.healthcheck and "test" not in spec.healthcheck):
        option = "healthcheck" if spec.on_unhealthy == "none" else "on_unhealthy"
        raise TcrError(f"{option} has no test to act on, and the image has none", "Give `healthcheck.test`.")
    return None
