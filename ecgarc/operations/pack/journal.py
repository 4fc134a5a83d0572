"""A folder of archives while it is being written, so that an interrupted run harms nothing and can carry on."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import shutil
from collections.abc import Collection, Iterator
from pathlib import Path

from ecgarc._version import __version__
from ecgarc.archive import atomic, locations
from ecgarc.archive.locations import JOURNAL, MANIFEST, REPLACEMENT, SUFFIX
from ecgarc.container.store import PathStore
from ecgarc.errors import InputError
from ecgarc.operations.pack.groups import Settings
from ecgarc.operations.pack.volumes import Task
from ecgarc.sources.folder import Folder


class Journal:
    """Marks the folder as unfinished, and lists the archives that this run, or an interrupted one, has made."""

    def __init__(self, output: Path, folder: Folder, settings: Settings) -> None:
        self._output, self._folder = output, folder
        self._settings = repr((__version__, settings._replace(named=frozenset())))
        self._stamps: dict[str, str] = {}
        self._names: Collection[str] = ()
        self._is_append = False
        self.home = output
        """Where this run's archives are written."""

    @contextlib.contextmanager
    def open(self) -> Iterator[None]:
        path = self._output / JOURNAL
        with atomic.writing(self._output):
            if self._output.exists() and not self._output.is_dir():
                raise InputError(
                    f"{self._output} is a file, and this run writes a folder. Choose another name."
                )
            is_new = not self._output.exists()
            self._output.mkdir(parents=True, exist_ok=True)
            with path.open("a+b") as self._file:
                atomic.lock(self._file, self._output)
                self._file.seek(0)
                for line in self._file.read().split(b"\n")[1:]:
                    key, _, stamp = line.decode("ascii", "replace").partition(" ")
                    self._stamps[key] = stamp or self._stamps.get(key, "")
                try:
                    yield
                except BaseException:
                    if not self._file.tell():
                        path.unlink()
                        if is_new:
                            self._output.rmdir()
                    raise
                self._finish()
            path.unlink()
            atomic.sync_folder(self._output)

    def begin(self, names: Collection[str], *, append: bool, force: bool) -> None:
        """Set out to write the archives with these names."""
        output, self._names, self._is_append = self._output, names, append
        if append:
            # With a manifest, what the folder already holds stays readable until the run ends.
            if not (output / MANIFEST).exists() and not self._stamps and (held := self._archives()):
                locations.write_manifest(output, held)
        elif (output / MANIFEST).exists() or any((output / n).exists() and not self._owns(n) for n in names):
            if not force:
                raise InputError(
                    f"{output} already holds archives. Pass --append to add to them, or --force to replace them."
                )
            self.home = output / REPLACEMENT
        fresh = [self._key(self.home / name) for name in names if not (self.home / name).exists()]
        self._write("".join(f"\n{key}" for key in ["", *fresh]))
        os.fsync(self._file.fileno())
        atomic.sync_folder(output)

    def has(self, task: Task) -> bool:
        """Whether the task's archive is there, made from the same files with the same options."""
        target = Path(str(task.target))
        return target.is_file() and self._stamps.get(self._key(target)) == self._stamp(task)

    def note(self, task: Task) -> None:
        self._write(f"\n{self._key(Path(str(task.target)))} {self._stamp(task)}")

    def _finish(self) -> None:
        output, waiting = self._output, self._output / REPLACEMENT
        if self.home == waiting:
            # From here until the new manifest is written, the folder doesn't pass as complete.
            waiting.mkdir(exist_ok=True)
            with contextlib.suppress(FileNotFoundError):
                (output / MANIFEST).replace(waiting / MANIFEST)
            for name in self._names:
                (output / name).parent.mkdir(parents=True, exist_ok=True)
                (waiting / name).replace(output / name)
        if self._is_append:
            kept = {*self._listed(output), *self._archives()}
        else:
            kept, replaced = set(self._names), set(self._listed(waiting))
            is_first_run = self.home == output
            for name in set(self._archives()) - kept:
                if name in replaced or (is_first_run and self._owns(name)):
                    (output / name).unlink()
        for leftover in output.rglob(".*.partial"):
            if atomic.is_partial_name(leftover.name) and leftover.is_file():
                leftover.unlink()
        locations.write_manifest(output, kept)
        shutil.rmtree(waiting, ignore_errors=True)

    def _archives(self) -> list[str]:
        return list(locations.locate(self._output).stores)

    def _listed(self, folder: Path) -> list[str]:
        if not (folder / MANIFEST).exists():
            return []
        return [
            n
            for n in locations.read_manifest(functools.partial(PathStore, folder / MANIFEST)) or ()
            if n.endswith(SUFFIX)
        ]

    def _owns(self, name: str) -> bool:
        """Whether an interrupted run made this archive."""
        return self._key(self._output / name) in self._stamps

    def _write(self, text: str) -> None:
        self._file.write(text.encode())
        self._file.flush()

    def _key(self, target: Path) -> str:
        return _digest(target.relative_to(self._output).as_posix())

    def _stamp(self, task: Task) -> str:
        status = Path(str(task.target)).stat()
        files = [(name, self._folder.entries[name]) for group, _ in task.groups for name in group.names]
        return _digest(repr((self._settings, files, status.st_size, status.st_mtime_ns)))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode("utf-8", "surrogateescape")).hexdigest()[:32]
