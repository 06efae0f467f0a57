"""What to build, checked once where it enters."""

from __future__ import annotations

import os
from dataclasses import dataclass, field

from .._tcr.host.errors import TcrError
from .._tcr.image.platform import parse_platform
from .._tcr.image.reference import parse_reference

FORMATS = ("sqfs", "tim", "stim")
FOR_A_CONTAINERFILE = ("context", "build_args", "target", "labels", "pull", "no_cache")
DEFAULT_COMPRESSION = "zstd"
# Each compressor's default and highest level in mksquashfs. Past zstd's 9, time triples for a few percent.
COMPRESSION_LEVELS = {"zstd": (9, 22), "gzip": (9, 9), "lzo": (8, 9), "xz": None, "lz4": None}


@dataclass(frozen=True)
class BuildRequest:
    """The options of tcr_image_build. None always means "not given"."""

    src: str
    name: str | None = None
    platform: str | None = None
    compression: str | None = None
    compression_level: int | None = None
    format: str | None = None
    password: str | None = field(default=None, repr=False)
    tls_verify: bool | None = None
    auth_file: str | None = None
    cert_dir: str | None = None
    username: str | None = None
    registry_password: str | None = field(default=None, repr=False)
    context: str | None = None
    build_args: dict[str, str] | None = None
    target: str | None = None
    labels: dict[str, str] | None = None
    pull: bool | None = None
    no_cache: bool | None = None

    def __post_init__(self) -> None:
        if not self.src or "\0" in self.src:
            raise TcrError(f"src {self.src!r} names nothing", "Give a file, a folder or an image name.")
        if self.name is not None:
            parse_reference(self.name)
        if self.platform is not None and parse_platform(self.platform).os != "linux":
            raise TcrError(f"platform {self.platform} is not Linux", "Write it like linux/arm64.")
        if self.format not in (None, *FORMATS):
            raise TcrError(f"format {self.format!r} is unknown", f"Use one of {', '.join(FORMATS)}.")
        if bool(self.username) != bool(self.registry_password):
            raise TcrError("username and registry_password belong together", "Give both or neither.")
        if self.username and self.auth_file:
            raise TcrError("username and auth_file are two ways to log in", "Give only one of them.")
        self._check_compression()

    def _check_compression(self) -> None:
        if self.compressor not in COMPRESSION_LEVELS:
            raise TcrError(f"compression {self.compression!r} is unknown", f"Use {', '.join(COMPRESSION_LEVELS)}.")
        if self.compression_level is None:
            return
        levels = COMPRESSION_LEVELS[self.compressor]
        if levels is None:
            raise TcrError(f"{self.compressor} has no levels in squashfs", "Leave compression_level out.")
        if not 1 <= self.compression_level <= levels[1]:
            raise TcrError(
                f"compression_level {self.compression_level} is out of range for {self.compressor}",
                f"Use 1 to {levels[1]}.",
            )

    @property
    def compressor(self) -> str:
        return self.compression or DEFAULT_COMPRESSION

    @property
    def level(self) -> int | None:
        levels = COMPRESSION_LEVELS[self.compressor]
        return self.compression_level or (levels[0] if levels else None)

    def format_for(self, dest: str | int) -> str:
        """The format to write, by default from the ending of `dest`. Refuses options that it would ignore."""
        ending = os.path.splitext(str(dest))[1][1:].lower()
        chosen = self.format or (ending if ending in FORMATS else "sqfs")
        if chosen != "sqfs" and (self.compression or self.compression_level):
            raise TcrError(f"a {chosen.upper()} is never compressed", "Leave compression and compression_level out.")
        if chosen == "stim" and not self.password:
            raise TcrError("a STIM is encrypted, and no password was given", "Set password.")
        return chosen
