"""Running skopeo: with the login, again when a registry falters, and never for ever."""

from __future__ import annotations

import base64
import contextlib
import glob
import os
import re
import shutil
import subprocess
import time
from typing import IO, NamedTuple

from ..._tcr.host.errors import TcrError
from .. import documents
from ..dependencies import program
from ..request import BuildRequest

_LONGEST_BACKOFF = 30
_SECONDS_BETWEEN_LOOKS = 0.5
_STALLED = "it has stalled"
# When /v2/ fails and /v1/ asks for a login, skopeo blames the version of the API.
_FAILING_STATUS = r"(status|statuscode|from registry):? (408|5\d\d)\b|talk to a V1"
_RATE_LIMITED = r"toomanyrequests|too many requests|(status|statuscode|from registry):? 429\b"
_BROKEN_LINK = (
    r"connection reset|broken pipe|\bEOF\b|timeout\b|timed out|connect: (connection refused|no route to host)"
    r"|server misbehaving|temporary failure|stream error|GOAWAY|connection broken|closed idle connection"
    r"|size mismatch"
)
_REMEDIES = (
    (r"HTTP response to HTTPS", "The registry has no TLS. If you trust the network, set tls_verify to false."),
    (r"x509|certificate", "Put the registry's CA certificate, named *.crt, in a folder and set cert_dir to it."),
    (_RATE_LIMITED, "The registry limits pulls: log in, or try again later."),
    (_FAILING_STATUS, "The registry is failing: try again later, or raise TCR_REGISTRY_RETRIES."),
    (_STALLED, "Check the link to the registry, or raise TCR_REGISTRY_TIMEOUT."),
    (r"no space left", "Free some space beside dest."),
    (r"digest did not match", "The registry's copy is damaged; push the image again."),
    (
        r"unauthorized|authentication required|access.* denied|invalid username",
        "Check the image's name, and log in with username and registry_password or with auth_file.",
    ),
    (r"manifest unknown|name unknown|not found", "Check the image's name and tag."),
    (rf"dial tcp|no such host|{_BROKEN_LINK}", "Check the registry's address, and that this host can reach it."),
)


class RegistryDown(TcrError):
    """It answers nothing at all, so its other images need not be asked for."""


class _Failure(NamedTuple):
    cause: str
    log: str

    def is_about(self, *signs: str) -> bool:
        return any(re.search(sign, self.cause, re.IGNORECASE) for sign in signs)

    @property
    def may_pass(self) -> bool:
        return self.is_about(_STALLED, _FAILING_STATUS, _RATE_LIMITED, _BROKEN_LINK)

    @property
    def retries_spent(self) -> int:
        """A failure that has been waited for already counts twice."""
        return 2 if self.is_about(_STALLED) or _pauses(self.log) else 1

    def error(self, attempts: int) -> TcrError:
        is_down = self.may_pass and not re.search(r"Ping \S+/v2/ status (200|401)", self.log)
        remedy = next((text for sign, text in _REMEDIES if self.is_about(sign)), "Check src.")
        tried = f" in {attempts} attempts" if attempts > 1 else ""
        pings = re.findall(r"Ping (\S+/v2/) status (\d+)", self.log) if "talk to a V1" in self.cause else []
        cause = "{} answers with status {}".format(*pings[-1]) if pings else self.cause
        return (RegistryDown if is_down else TcrError)(f"skopeo could not fetch it{tried}: {cause}", remedy)


class Skopeo:
    """`registry` is None for a local store, which is neither retried nor timed: Docker's is silent for minutes."""

    def __init__(self, request: BuildRequest, registry: str | None, cleanup: contextlib.ExitStack) -> None:
        self._program = ""
        self._retries = _setting("TCR_REGISTRY_RETRIES", default=4, least=0) if registry else 0
        self._timeout = _setting("TCR_REGISTRY_TIMEOUT", default=30, least=1) if registry else None
        self._descriptors: list[int] = []
        self._options: list[str] = []
        if request.tls_verify is not None:  # Otherwise registries.conf decides.
            self._options.append(f"tls-verify={str(request.tls_verify).lower()}")
        if request.cert_dir:
            # skopeo passes over a missing folder or file in silence, and then fails for another reason.
            if not os.path.isdir(request.cert_dir):
                raise TcrError(f"cert_dir {request.cert_dir} is not a folder", "Give the folder that holds ca.crt.")
            self._options.append(f"cert-dir={request.cert_dir}")
        if request.auth_file:
            if not os.path.isfile(request.auth_file):
                raise TcrError(f"auth_file {request.auth_file} does not exist", "Make one with `skopeo login`.")
            self._options.append(f"authfile={request.auth_file}")
        if request.username and registry:
            # Every user can read a command line, so the login goes through a file in memory.
            login = base64.b64encode(f"{request.username}:{request.registry_password}".encode()).decode()
            descriptor = os.memfd_create("auth.json")
            cleanup.callback(os.close, descriptor)
            os.write(descriptor, documents.encode({"auths": {registry: {"auth": login}}}))
            self._descriptors.append(descriptor)
            self._options.append(f"authfile=/proc/self/fd/{descriptor}")

    def inspect(self, reference: str, *what: str) -> bytes:
        return self._run(["inspect", "--raw", *what, *(f"--{option}" for option in self._options), reference])

    def copy(self, reference: str, folder: str) -> None:
        options = [f"--src-{option}" for option in self._options]
        scratch = f"--tmpdir={os.path.dirname(folder)}"
        self._run([scratch, "copy", "--quiet", *options, reference, f"dir:{folder}"], folder)

    def _run(self, arguments: list[str], folder: str | None = None) -> bytes:
        """skopeo's own --retry-times passes over a 5xx, and it has no time-out that allows for a slow link."""
        self._program = self._program or program("skopeo", "fetch images").path
        attempts = spent = 0
        while isinstance(outcome := self._attempt(arguments, folder), _Failure):
            attempts, spent = attempts + 1, spent + outcome.retries_spent
            if not outcome.may_pass or spent > self._retries:
                raise outcome.error(attempts)
            if folder:
                shutil.rmtree(folder, ignore_errors=True)
            time.sleep(max([min(2 ** (attempts - 1), _LONGEST_BACKOFF), *_pauses(outcome.log)[-1:]]))
        return outcome

    def _attempt(self, arguments: list[str], folder: str | None) -> bytes | _Failure:
        with open(os.memfd_create("skopeo-output"), "rb") as output, open(os.memfd_create("skopeo-log"), "rb") as log:
            process = subprocess.Popen(
                [self._program, "--debug", *arguments],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=log,
                pass_fds=self._descriptors,
                env=_environment(),
            )
            try:
                has_ended = self._await_end(process, log, folder)
            finally:
                process.kill()
                process.wait()
            if has_ended and process.returncode == 0:
                return _content(output)
            text = _content(log).decode(errors="replace")
        return _Failure(_cause(text) if has_ended else f"{_STALLED}, with nothing for {self._timeout} s", text)

    def _await_end(self, process: subprocess.Popen[bytes], log: IO[bytes], folder: str | None) -> bool:
        """False once it has stalled. Its log grows with each request, and `folder` with each byte of a layer."""
        seen, deadline = None, 0.0
        while True:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(self._timeout and _SECONDS_BETWEEN_LOOKS)
                return True
            text = _content(log).decode(errors="replace")
            progress = (len(text), _bytes_in(folder) if folder else 0)
            if progress != seen or _waits_for_a_disk(process.pid):
                seen, deadline = progress, time.monotonic() + (self._timeout or 0) + max(_pauses(text), default=0)
            elif time.monotonic() > deadline:
                return False


def _setting(name: str, default: int, least: int) -> int:
    text = os.environ.get(name, "").strip() or str(default)
    if not text.isdecimal() or int(text) < least:
        raise TcrError(f"{name} is {text!r}", f"Set it to a whole number, {least} or more.")
    return int(text)


def _content(file: IO[bytes]) -> bytes:
    """Without moving the offset, which skopeo shares."""
    return os.pread(file.fileno(), os.fstat(file.fileno()).st_size, 0)


def _pauses(log: str) -> list[float]:
    """After a 429, skopeo itself sleeps for as long as Retry-After says."""
    return [float(seconds) for seconds in re.findall(r"sleeping for ([\d.]+) seconds", log)]


def _bytes_in(folder: str) -> int:
    with contextlib.suppress(FileNotFoundError):
        return sum(entry.stat().st_size for entry in list(os.scandir(folder)))
    return 0


def _waits_for_a_disk(pid: int) -> bool:
    """Syncing a large layer to an SD card is no stall."""
    for path in glob.glob(f"/proc/{pid}/task/*/stat"):
        with contextlib.suppress(OSError), open(path, "rb") as stat:
            if stat.read().rpartition(b") ")[2].startswith(b"D"):
                return True
    return False


def _environment() -> dict[str, str]:
    """skopeo stops at a login file that it may not look for, such as root's after `sudo -u`."""
    runtime = os.environ.get("XDG_RUNTIME_DIR")
    try:
        os.stat(f"{runtime}/containers/auth.json" if runtime else f"/run/containers/{os.getuid()}/auth.json")
    except PermissionError:
        return {**os.environ, "XDG_RUNTIME_DIR": "/"}
    except FileNotFoundError:
        pass
    return dict(os.environ)


def _cause(log: str) -> str:
    log = re.sub(r".*level=debug.*\n", "", log)
    messages = re.findall(r'msg="((?:[^"\\]|\\.)*)"', log)
    return (messages[-1].replace('\\"', '"').replace("\\n", " ") if messages else log).strip()[-600:]
