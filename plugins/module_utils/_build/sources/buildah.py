"""Running buildah, so that a Containerfile means what it does to Docker."""

from __future__ import annotations

import hashlib
import os
import re
import subprocess
from collections import deque
from pathlib import Path

from ..._tcr.host.errors import TcrError
from ..._tcr.host.terminal import inert
from ..dependencies import program
from ..request import BuildRequest
from ..workspace import Workspace
from .context import Context

_SHOWN_LINES = 25
_REMEDIES = (
    (
        r"exec format error",
        "This host cannot execute the RUN steps of an image for {platform}. Install qemu-user-static and "
        "binfmt-support here, or build on a {platform} host with tcr_image_build, or keep RUN to stages that begin "
        "with `FROM --platform=$BUILDPLATFORM`.",
    ),
    (r"HTTP response to HTTPS", "The registry has no TLS. If you trust the network, set tls_verify to false."),
    (
        r"newuidmap|subuid|insufficient UIDs",
        "Without root, buildah needs uidmap, and a line in /etc/subuid.",
    ),
)


def _registries(folder: str) -> dict[str, str]:
    """`FROM alpine` means Docker Hub, unless this host says where to look."""
    own = os.environ.get("CONTAINERS_REGISTRIES_CONF", "")
    places = (own, os.path.expanduser("~/.config/containers/registries.conf"), "/etc/containers/registries.conf")
    text = next((Path(each).read_bytes() for each in places if os.path.isfile(each)), b"")
    if re.search(rb"^\s*(unqualified-search-registries|\[registries\.)", text, re.MULTILINE):
        return {}
    Path(path := f"{folder}/registries.conf").write_bytes(b'unqualified-search-registries = ["docker.io"]\n' + text)
    return {"CONTAINERS_REGISTRIES_CONF": path}


def _environment() -> dict[str, str]:
    """buildah refuses another user's runtime folder, such as the one that `su` leaves set. It finds its own."""
    is_own = os.access(os.environ.get("XDG_RUNTIME_DIR", ""), os.W_OK)
    return {name: value for name, value in os.environ.items() if is_own or name != "XDG_RUNTIME_DIR"}


def _run(arguments: list[str], platform: str, workspace: Workspace) -> None:
    # chroot needs no cgroup, and makes no bridge or firewall rule on this host.
    settings = {"BUILDAH_ISOLATION": "chroot", **_environment(), **_registries(workspace.folder)}
    argv = [program("buildah", "build a Containerfile").path, *arguments]
    last: deque[str] = deque(maxlen=_SHOWN_LINES)
    with subprocess.Popen(
        argv, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, env=settings
    ) as process:
        for line in process.stdout or ():
            last.append(text := inert(line.decode(errors="replace").rstrip()[-1000:]))
            if re.match(r"(\[\d+/\d+\] )?STEP ", text):
                workspace.report(text)
    if process.returncode:
        output = "\n".join(last)
        remedy = next((text for sign, text in _REMEDIES if re.search(sign, output, re.IGNORECASE)), "Mend the cause.")
        raise TcrError("buildah could not build it", f"{remedy.format(platform=platform)} Its last output:\n{output}")


def build(context: Context, platform: str, request: BuildRequest, workspace: Workspace) -> str:
    """Into a folder in skopeo's format. The steps stay in buildah's store, where the next build finds them."""
    made, folder = f"{workspace.folder}/id", f"{workspace.folder}/built"
    purpose = hashlib.sha256(os.fsencode(f"{context.containerfile} {request.target} {platform}")).hexdigest()[:12]
    options = {
        "format": "docker",  # OCI's has no HEALTHCHECK
        "platform": platform,
        "file": context.containerfile,
        "ignorefile": context.ignore_file,
        "tag": f"localhost/tcr-build:{purpose}",
        "iidfile": made,
        "target": request.target,
        "cert-dir": request.cert_dir,
        "authfile": request.auth_file,
        "tls-verify": None if request.tls_verify is None else str(request.tls_verify).lower(),
    }
    arguments = [f"--{name}={value}" for name, value in options.items() if value]
    arguments += ["--pull-always"] * bool(request.pull) + ["--no-cache"] * bool(request.no_cache)
    for option, pairs in (("build-arg", request.build_args), ("label", request.labels)):
        arguments += [f"--{option}={name}={value}" for name, value in (pairs or {}).items()]
    try:
        _run(["build", "--layers", "--force-rm", *arguments, context.folder], platform, workspace)
    except TcrError as error:
        if "internal error: history lists" not in error.remedy:  # it cannot keep steps on a base with no history
            raise
        _run(["build", "--layers=false", "--force-rm", *arguments, context.folder], platform, workspace)
    _run(["push", "--disable-compression", Path(made).read_text(), f"dir:{folder}"], platform, workspace)
    return folder
