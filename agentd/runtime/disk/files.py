"""Private files, written so that they survive a power cut."""

import os
import sys
from contextlib import suppress
from io import FileIO
from pathlib import Path

from agentd.errors import RunError


def open_private(path: Path, flags: int = 0) -> FileIO:
    """For reading and writing. It is made if it is missing, and never emptied."""
    flags |= os.O_CREAT
    return FileIO(path, "r+", opener=lambda name, usual: os.open(name, usual | flags, 0o600))


def write_all(file: FileIO, data: bytes) -> None:
    while data:
        data = data[file.write(data) :]


def write_through(file: FileIO, data: bytes) -> None:
    write_all(file, data)
    sync(file.fileno())


def replace_file(path: Path, content: bytes) -> None:
    """A reader, or a restart, finds the whole of either the old content or the new."""
    draft = path.with_name(f"{path.name}.new")
    with open_private(draft, os.O_TRUNC) as file:
        write_through(file, content)
    draft.replace(path)
    sync_folder(path.parent)


def sync(descriptor: int, *, content_only: bool = True) -> None:
    if sys.platform == "darwin":
        import fcntl

        # There fsync stops at the drive's cache. Some network file systems have nothing better.
        with suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    # Where there is fdatasync, it spares a second write, of the file's times.
    (getattr(os, "fdatasync", os.fsync) if content_only else os.fsync)(descriptor)


def sync_folder(folder: Path) -> None:
    """Makes new files' names last too. Windows neither allows nor needs it."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            sync(descriptor, content_only=False)
        finally:
            os.close(descriptor)


class writing:
    def __init__(self, path: Path) -> None:
        self._path = path

    def __enter__(self) -> None:
        pass

    def __exit__(self, _kind: object, error: BaseException | None, _trace: object) -> None:
        if isinstance(error, OSError):
            raise RunError(
                f"cannot write to {self._path}: {error.strerror}. Free some space or correct the "
                "permissions, then run the agent again: it resumes from its records"
            ) from None
