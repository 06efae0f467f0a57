"""Small files, written so that a reader or a power cut never finds half of one. Light enough for tcrd."""

from __future__ import annotations

import errno
import os

from . import jsontext, paths

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def read_bytes(path: str) -> bytes | None:
    try:
        with open(path, "rb") as stream:
            return stream.read()
    except (FileNotFoundError, NotADirectoryError, ProcessLookupError):
        return None


def read_text(path: str) -> str:
    """The file's text without outer white space; empty if there is no such file."""
    return (read_bytes(path) or b"").decode(errors="replace").strip()


def read_json(path: str) -> Any:
    """The file's value; None if it is missing or damaged."""
    try:
        return jsontext.loads(read_bytes(path) or b"")
    except ValueError:
        return None


def signature(path: str) -> list[object]:
    """It changes whenever the file does."""
    found = os.stat(path)
    return [os.path.realpath(path), found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns]


def write_atomic(path: str, data: bytes, mode: int = 0o600, durable: bool = False) -> None:
    folder, name = os.path.split(path)
    draft = f"{folder}/.{name}.new"
    try:
        with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_NOFOLLOW, mode), "wb") as stream:
            os.fchmod(stream.fileno(), mode)
            stream.write(data)
            if durable:
                stream.flush()
                os.fsync(stream.fileno())
        os.replace(draft, path)
    except OSError:
        remove(draft)
        raise
    if durable:
        sync(folder)


def overwrite_json(path: str, text: bytes) -> bool:
    """In the blocks that the file has, so with no free space, and not atomically. False if they do not hold it."""
    try:
        with open(path, "r+b") as stream:
            found = os.fstat(stream.fileno())
            if len(text) > found.st_blocks * 512:
                return False
            stream.write(text.ljust(found.st_size))
            stream.flush()
            os.fsync(stream.fileno())
    except OSError as error:
        if error.errno not in (errno.ENOENT, errno.ENOSPC):
            raise
        return False
    return True


def write_json(path: str, value: object, durable: bool = False) -> None:
    text = jsontext.dumps(value)
    try:
        write_atomic(path, text, durable=durable)
    except OSError as error:
        if error.errno != errno.ENOSPC or durable or not overwrite_json(path, text):
            raise


def write_setting(path: str, value: object) -> None:
    """Write to a file of the kernel's, in /proc or /sys."""
    fd = os.open(path, os.O_WRONLY)
    try:
        os.write(fd, str(value).encode())
    finally:
        os.close(fd)


def replace_symlink(path: str, target: str) -> None:
    folder, name = os.path.split(path)
    draft = f"{folder}/.{name}.new"
    remove(draft)
    os.symlink(target, draft)
    os.replace(draft, path)
    sync(folder)


def sync(path: str) -> None:
    fd = os.open(path, os.O_RDONLY)
    try:
        os.fsync(fd)
    finally:
        os.close(fd)


def make_folder(path: str, mode: int = 0o700) -> None:
    """Whatever the umask. Missing parents of our own can be passed through, but not listed."""
    if os.path.isdir(path):
        return
    make_folder(os.path.dirname(path), 0o711 if path.startswith((f"{paths.STATE}/", f"{paths.RUN}/")) else 0o755)
    try:
        os.mkdir(path, mode)
    except FileExistsError:
        return
    os.chmod(path, mode)


def can_write(path: str) -> bool:
    """Whether it is, or would be, on a filesystem that is not read-only."""
    while not os.path.exists(path):
        path = os.path.dirname(path)
    return not os.statvfs(path).f_flag & os.ST_RDONLY


def list_folder(path: str) -> list[str]:
    """Sorted names, without drafts; none if there is no such folder."""
    try:
        return sorted(name for name in os.listdir(path) if not name.startswith("."))
    except FileNotFoundError:
        return []


def remove(path: str) -> None:
    try:  # noqa: SIM105 - contextlib is too heavy for tcrd
        os.unlink(path)
    except FileNotFoundError:
        pass
