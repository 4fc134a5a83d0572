"""Random access to an archive's bytes, safe across threads and forks."""

from __future__ import annotations

import io
import os
import threading
from pathlib import Path
from typing import IO, Protocol

from ecgarc.errors import InputError, StorageError


class Store(Protocol):
    name: str
    size: int
    is_member: bool
    """Whether it is one of a folder of archives."""

    def read(self, offset: int, size: int) -> bytes:
        """Return the bytes in that range, fewer at the end of the archive."""

    def expect(self, offset: int, size: int) -> None:
        """Hear that several parts of this small range are about to be read."""

    def close(self) -> None: ...


class FileStore:
    """A seekable binary file, whose start is the archive's."""

    is_member = False

    def __init__(self, file: IO[bytes], name: str) -> None:
        self.name = name
        self._file = file
        self._lock = threading.Lock()
        self.size = file.seek(0, os.SEEK_END)
        # pread leaves the file position alone, which threads and forked children share. It would miss buffered writes.
        is_plain = isinstance(getattr(file, "raw", file), io.FileIO) and hasattr(os, "pread")
        self._descriptor = file.fileno() if is_plain and not file.writable() else None

    def read(self, offset: int, size: int) -> bytes:
        if self._file.closed:
            raise InputError(f"{self.name} is closed. Open it again to read from it.")
        stop = min(offset + size, self.size)
        parts = []
        try:
            while offset < stop and (part := self._read_some(offset, stop - offset)):
                parts.append(part)
                offset += len(part)
        except OSError as error:
            raise StorageError(f"Can't read {self.name}: {error.strerror or error}.") from error
        return b"".join(parts)

    def expect(self, offset: int, size: int) -> None:
        """Small reads of a file cost little."""

    def close(self) -> None:
        """The file is the caller's, and stays open."""

    def _read_some(self, offset: int, size: int) -> bytes:
        if self._descriptor is not None:
            return os.pread(self._descriptor, size, offset)
        with self._lock:
            self._file.seek(offset)
            return self._file.read(size)


class PathStore(FileStore):
    def __init__(self, path: Path, name: str | None = None) -> None:
        name = name or str(path)
        try:
            file = io.FileIO(path)
        except FileNotFoundError:
            raise InputError(f"There is no archive at {name}. Check the path.") from None
        except OSError as error:
            raise StorageError(f"Can't open {name}: {error.strerror}.") from error
        if not file.seekable():
            file.close()
            raise InputError(f"{name} is a pipe or a device. Save the archive to a file first.")
        super().__init__(file, name)

    def close(self) -> None:
        self._file.close()

    def __del__(self) -> None:
        if hasattr(self, "_file"):
            self.close()
