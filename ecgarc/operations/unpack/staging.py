"""An output folder that is filled out of sight, and in which no name or link leads a write elsewhere."""

from __future__ import annotations

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path

from ecgarc.archive import atomic
from ecgarc.archive.digests import path_has
from ecgarc.container.layouts import Digest
from ecgarc.container.rules import is_safe_name
from ecgarc.errors import InputError, StorageError
from ecgarc.model import NO_TIME, File
from ecgarc.operations.names import windows_refuses

DAMAGED_SUFFIX = ".damaged"
# Past this many files, one sync of the system is quicker than one for each file.
_FILES_SYNCED_SINGLY = 256


class Stage:
    """The hidden folder that files are written to. It can be sent to another process."""

    def __init__(self, path: Path, *, sync_each: bool) -> None:
        self.path, self._sync_each = path, sync_each
        self.names: list[str] = []
        self.folders: list[File] = []
        self.originals: dict[str, Digest | None] = {}
        """Of the files that may come out otherwise than they were packed."""
        self.size = 0
        self._open: set[_Output] = set()

    def create(self, file: File) -> _Output:
        if os.name == "nt" and windows_refuses(file.name):
            raise InputError(
                f"{file.name} isn't a valid name on Windows. Read it through `Archive.files` instead."
            )
        with self._making(file.name, file.is_folder) as path:
            output = _Output(self, file, path)
        self._open.add(output)
        return output

    @contextlib.contextmanager
    def sibling(self) -> Iterator[Stage]:
        """Another stage, whose files this one can `absorb`."""
        other = Stage(self.path.with_name(uuid.uuid4().hex), sync_each=self._sync_each)
        other.path.mkdir()
        try:
            yield other
            other.sync()
        finally:
            other.abandon()

    def absorb(self, other: Stage) -> None:
        for folder in other.folders:
            with self._making(folder.name, True):
                self.folders.append(folder)
        for name in other.names:
            with self._making(name, False) as path:
                path.touch(exist_ok=False)
                (other.path / name).replace(path)
        self.names += other.names
        self.originals |= other.originals
        self.size += other.size

    def sync(self) -> None:
        if not self._sync_each:
            os.sync()

    @contextlib.contextmanager
    def _making(self, name: str, is_folder: bool) -> Iterator[Path]:
        path = self.path / name
        try:
            (path if is_folder else path.parent).mkdir(parents=True, exist_ok=True)
            yield path
        except (FileExistsError, NotADirectoryError, IsADirectoryError):
            raise InputError(
                f"{name} collides with another name in the archive, on this file system. "
                "Unpack the records one at a time, or on a file system that tells them apart."
            ) from None

    def check_room(self, size: int) -> None:
        if size > (free := shutil.disk_usage(self.path).free):
            raise StorageError(f"Unpacking needs {size:,} bytes, and its disk has {free:,} free. Make room.")

    def abandon(self) -> None:
        for output in self._open:
            with contextlib.suppress(OSError):
                output.close()


class _Output:
    def __init__(self, stage: Stage, file: File, path: Path) -> None:
        self._stage, self._described, self._path = stage, file, path
        self._file = None if file.is_folder else path.open("xb")

    def write(self, data: bytes, /) -> None:
        if self._file:
            self._stage.size += self._file.write(data)

    def finish(self, sound: bool) -> None:
        stage, name = self._stage, self._described.name
        if self._file:
            self._file.flush()
            _set_time(self._path, self._described)
            if stage._sync_each:
                os.fsync(self._file.fileno())
            self._file.close()
            if not sound:
                name += DAMAGED_SUFFIX
                atomic.publish(self._path, stage.path / name, force=False)
            stage.names.append(name)
        else:
            stage.folders.append(self._described)
        stage._open.remove(self)

    def close(self) -> None:
        if self._file:
            self._file.close()


@contextlib.contextmanager
def staged(output: Path, names: list[str], *, force: bool) -> Iterator[Stage]:
    """Yield a stage, whose files move to `output` if the block ends well. `names` are the files to expect."""
    with atomic.writing(output):
        exists = output.is_dir()
        if not exists and os.path.lexists(output):
            raise InputError(f"{output} isn't a folder. Choose another name with -o.")
        if exists:
            _check_free(output, names, force)
        output.parent.mkdir(parents=True, exist_ok=True)
        hidden = atomic.partial_name(output / "unpack" if exists else output).absolute()
        path = hidden / "files"
        path.mkdir(parents=True)
        stage = Stage(path, sync_each=len(names) <= _FILES_SYNCED_SINGLY or not hasattr(os, "sync"))
        try:
            yield stage
            stage.sync()
            if exists:
                _merge(stage, output, force)
            elif os.path.lexists(output):
                raise atomic.taken(output)
            else:
                path.rename(output)
        finally:
            stage.abandon()
            shutil.rmtree(hidden, ignore_errors=True)
        for folder in stage.folders:
            _set_time(output / folder.name, folder)
        atomic.sync_folder(output if exists else output.parent)


def _merge(stage: Stage, output: Path, force: bool) -> None:
    _check_free(output, stage.names, force)
    for name, digest in stage.originals.items():
        if (
            digest
            and path_has(output / name, digest)
            and (stage.path / name).exists()
            and not path_has(stage.path / name, digest)
        ):
            raise InputError(
                f"{output / name} is the original, and the archive's copy isn't exact. Unpack elsewhere."
            )
    _check_folders(output, (folder.name for folder in stage.folders))
    for folder in stage.folders:
        (output / folder.name).mkdir(parents=True, exist_ok=True)
    for name in stage.names:
        (output / name).parent.mkdir(parents=True, exist_ok=True)
        atomic.publish(stage.path / name, output / name, force=force)


def _check_free(output: Path, names: list[str], force: bool) -> None:
    safe = [name for name in names if is_safe_name(name)]
    _check_folders(output, {name.rpartition("/")[0] for name in safe} - {""})
    for path in (output / name for name in safe):
        if path.is_dir() and not path.is_symlink():
            raise InputError(
                f"{path} is a folder, and the archive has a file of that name. Unpack elsewhere."
            )
        if os.path.lexists(path) and not force:
            raise atomic.taken(path)


def _check_folders(output: Path, folders: Iterable[str]) -> None:
    for name in folders:
        path = output
        for part in name.split("/"):
            path /= part
            if path.is_symlink() or (
                path.exists() and (not path.is_dir() or path.resolve().parent != path.parent.resolve())
            ):
                raise InputError(
                    f"{path} is a link or a file, and the archive has a folder of that name. Unpack elsewhere."
                )


def _set_time(path: Path, file: File) -> None:
    # Some file systems keep no times, or not one so far from now.
    with contextlib.suppress(OSError, OverflowError):
        if file.mtime_ns != NO_TIME:
            os.utime(path, ns=(file.mtime_ns, file.mtime_ns))
