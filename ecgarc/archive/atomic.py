"""Output that appears whole or not at all."""

from __future__ import annotations

import contextlib
import errno
import io
import os
import re
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, cast

from ecgarc.errors import Error, InputError, StorageError

_ADVICE = {
    **dict.fromkeys((errno.ENOSPC, errno.EFBIG, errno.EDQUOT), "Free some space, or choose another place."),
    errno.EMFILE: "Raise `ulimit -n`.",
}


def taken(path: Path) -> InputError:
    return InputError(f"{path} already exists. Choose another name, or pass --force to replace it.")


@contextlib.contextmanager
def writing(path: Path | str) -> Iterator[None]:
    """Turn the operating system's refusal into a sentence."""
    try:
        yield
    except OSError as error:
        if isinstance(error, Error):
            raise
        advice = _ADVICE.get(error.errno or 0, "Check the path and its permissions.")
        raise StorageError(f"Can't write {path}: {error.strerror or error}. {advice}") from error


def partial_name(path: Path) -> Path:
    """A hidden name beside `path` that no other run will use."""
    return path.with_name(f".{path.name[:64]}.{uuid.uuid4().hex[:12]}.partial")


def is_partial_name(name: str) -> bool:
    return bool(re.fullmatch(r"\..*\.[0-9a-f]{12}\.partial", name, re.DOTALL))


@contextlib.contextmanager
def new_file(path: Path, *, force: bool) -> Iterator[IO[bytes]]:
    """Yield a hidden file, which is synced and takes the name `path` if the block ends well."""
    with writing(path):
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the name of a file.")
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is a device or a pipe. Give the name of a file.")
        if os.path.lexists(path) and not force:
            raise taken(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = partial_name(path)
        try:
            with partial.open("x+b") as file, _claimed(path):
                yield file
                file.flush()
                os.fsync(file.fileno())
            publish(partial, path, force=force)
        finally:
            partial.unlink(missing_ok=True)
        sync_folder(path.parent)


@contextlib.contextmanager
def _claimed(path: Path) -> Iterator[None]:
    """A file that is being appended to must not be replaced meanwhile, or that work would vanish."""
    if not (path.is_file() and os.access(path, os.R_OK)):
        yield
        return
    with path.open("rb") as file:
        lock(file, path)
        yield


def publish(partial: Path, path: Path, *, force: bool) -> None:
    """Rename a file. Unless forced, fail if another run has taken the name meanwhile."""
    if not force:
        try:
            os.link(partial, path)
        except FileExistsError:
            raise taken(path) from None
        except OSError:
            # This file system has no hard links.
            if os.path.lexists(path):
                raise taken(path) from None
        else:
            partial.unlink()
            return
    partial.replace(path)


def sync_folder(path: Path) -> None:
    """Make a rename last. Windows and some network file systems don't allow this, and don't need it."""
    with contextlib.suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


class Unbuffered(io.FileIO):
    """A file whose writes are never partial and never wait in a buffer, so a failed run can be cut off cleanly."""

    def write(self, data: Any, /) -> int:
        return _write_all(super().write, data)


def whole_writes(stream: IO[bytes]) -> IO[bytes]:
    """A raw stream, such as an unbuffered pipe or socket, may take only a part of what it is given."""
    return cast(IO[bytes], _WholeWrites(stream)) if isinstance(stream, io.RawIOBase) else stream


class _WholeWrites:
    def __init__(self, stream: IO[bytes]) -> None:
        self._stream, self.flush = stream, stream.flush

    def write(self, data: bytes) -> None:
        _write_all(self._stream.write, data)


def _write_all(write: Callable[[memoryview], int | None], data: bytes) -> int:
    view = memoryview(data)
    while view:
        view = view[write(view) or 0 :]
    return len(data)


def lock(file: IO[bytes], path: Path) -> None:
    """Claim `file` for this process until it is closed, or the process dies."""
    try:
        if os.name == "posix":
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        else:
            import msvcrt

            # Windows bars readers from a locked range, so lock a byte far past the end.
            position = file.tell()
            file.seek(1 << 62)
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)  # type: ignore[attr-defined]
            file.seek(position)
    except (BlockingIOError, PermissionError):
        raise InputError(f"Another process is writing {path}. Wait until it has finished.") from None
