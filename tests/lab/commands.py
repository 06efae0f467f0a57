"""Running a command somewhere in the lab, and waiting for its effects."""

from __future__ import annotations

import os
import shlex
import subprocess
import time
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[2]
VENV = CHECKOUT / ".venv"
SYSTEM_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
DEFAULT_TIMEOUT = 300
PATIENCE = float(os.environ.get("TCR_LAB_PATIENCE", "1"))  # multiplies the time-outs, for a slow or emulated machine


class LabError(RuntimeError):
    """The lab itself could not do what was asked."""


class CommandFailed(subprocess.CalledProcessError):
    """Unlike its parent, it shows the output, which is where the cause is."""

    def __str__(self) -> str:
        return f"{shlex.join(self.cmd)} exited with {self.returncode}\n{self.stdout}{self.stderr}"


class Runner:
    """A place where commands run. Subclasses say how one is started there."""

    def popen(self, argv, **options) -> subprocess.Popen:
        raise NotImplementedError

    def run(
        self, argv, check=True, input=None, timeout=DEFAULT_TIMEOUT, env=None, cwd=None
    ) -> subprocess.CompletedProcess:
        """Run to the end and capture text. `env` adds to the environment of the place."""
        argv = [str(word) for word in argv]
        stdin = subprocess.DEVNULL if input is None else subprocess.PIPE
        pipes = {"stdin": stdin, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with self.popen(argv, env=env, cwd=cwd, encoding="utf-8", errors="replace", **pipes) as process:
            try:
                stdout, stderr = process.communicate(input, timeout and timeout * PATIENCE)
            except BaseException:
                process.kill()
                raise
        if check and process.returncode:
            raise CommandFailed(process.returncode, argv, stdout, stderr)
        return subprocess.CompletedProcess(argv, process.returncode, stdout, stderr)


def wait_until(condition, what: str = "a condition", timeout: float = 30, interval: float = 0.02):
    """Return the first true value of `condition()`."""
    deadline = time.monotonic() + timeout * PATIENCE
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout * PATIENCE:g} s for {what}")
        time.sleep(interval)
    return value
