"""The folder being packed. No name or link leads out of it."""

from __future__ import annotations

import contextlib
import errno
import functools
import os
import posixpath
import stat
import uuid
import weakref
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple

from ecgarc.errors import Error, StorageError


class Entry(NamedTuple):
    size: int
    mtime_ns: int
    is_folder: bool
    stamp: int
    """Differs once the file has been written to or replaced."""

    @classmethod
    def of(cls, status: os.stat_result) -> Entry:
        is_folder = stat.S_ISDIR(status.st_mode)
        stamp = hash((status.st_ino, status.st_ctime_ns if os.name == "posix" else 0))
        return cls(0 if is_folder else status.st_size, status.st_mtime_ns, is_folder, stamp)


class Folder:
    """Names are relative to `root`, with forward slashes."""

    def __init__(self, root: Path, ignore: Collection[Path] = ()) -> None:
        self.root = root.resolve()
        self.entries: dict[str, Entry] = _Entries(self)
        self.skipped: dict[str, str] = {}
        """What can't be stored, each with the reason."""
        self._ignore = {str(path.parent.resolve() / path.name) for path in ignore}
        self._prefix = os.path.join(self.root, "")  # noqa: PTH118
        self._listings: dict[str, _Listing] = {}
        self._admitted: list[str] = []
        self._token = uuid.uuid4()

    def __reduce__(self) -> tuple[Any, ...]:
        """It travels to another process without its listings, which are made again there, once."""
        return _revive, (self._token, self.root, frozenset(self._ignore), tuple(self._admitted))

    def walk(self, top: str) -> Iterator[str]:
        """Yield the names below the folder `top`, sorted, each folder before its content."""
        waiting = [iter(self._listing(top).names)]
        while waiting:
            name = next(waiting[-1], None)
            if name is None:
                waiting.pop()
                continue
            yield name
            if name in self.entries and self.entries[name].is_folder:
                waiting.append(iter(self._listing(name).names))

    def admit(self, name: str) -> None:
        """Take in a file that the user named, even if it is a link that leads elsewhere."""
        self._listing(posixpath.dirname(name))
        with self._reading(name):
            status = os.stat(self._prefix + name)  # noqa: PTH116
        if stat.S_ISREG(status.st_mode):
            self.entries[name] = Entry.of(status)
            if self.skipped.pop(name, None):
                self._admitted.append(name)

    def has_file(self, name: str) -> bool:
        """Whether `name` is a file in the folder, reached through no link to a folder."""
        parent = ""
        for part in name.split("/"):
            if parent and not self.entries[parent].is_folder:
                return False
            self._listing(parent)
            parent = posixpath.join(parent, part)
            if parent not in self.entries:
                return False
        return not self.entries[parent].is_folder

    def has_folder(self, name: str) -> bool:
        return not self.has_file(name) and name in self.entries

    def respell(self, name: str) -> str | None:
        """The file beside `name` that differs from it in letter case alone."""
        return self._listing(posixpath.dirname(name)).by_folded.get(name.casefold())

    def namesakes(self, name: str) -> list[str]:
        """The files that differ from `name` in their suffix alone, and `name` itself."""
        return self._listing(posixpath.dirname(name)).by_stem.get(posixpath.splitext(name)[0], [])

    def open(self, name: str) -> IO[bytes]:
        with self._reading(name):
            return open(self._prefix + name, "rb")  # noqa: PTH123

    def read(self, name: str, size: int = -1) -> bytes:
        with self.open(name) as file, self._reading(name):
            return file.read(size)

    def check_unchanged(self, name: str) -> None:
        with self._reading(name):
            now = Entry.of(os.stat(self._prefix + name))  # noqa: PTH116
        if now != self.entries[name] and not now.is_folder:
            raise self.changed(name)

    @contextlib.contextmanager
    def suspecting(self, names: Sequence[str]) -> Iterator[None]:
        """These files were sound when they were described, so a failure most likely means that one has changed."""
        try:
            with self._reading(names[0]):
                yield
        except Exception:
            for name in names:
                self.check_unchanged(name)
            raise

    def changed(self, name: str) -> StorageError:
        return StorageError(
            f"{self.root / name} changed while it was being read. Try again once it is at rest."
        )

    def _listing(self, parent: str) -> _Listing:
        if parent not in self._listings:
            with self._reading(parent), os.scandir(self._prefix + parent) as items:
                found = {
                    posixpath.join(parent, item.name): item for item in items if item.path not in self._ignore
                }
            for name, item in found.items():
                self._take(name, item)
            self._listings[parent] = _Listing(sorted(found), self.entries)
        return self._listings[parent]

    def _take(self, name: str, item: os.DirEntry[str]) -> None:
        if item.is_symlink():
            target = Path(os.path.realpath(item.path))
            if not target.is_relative_to(self.root):
                self.skipped[name] = "it is a link that leads out of the packed folder"
                return
            if not target.is_file():
                self.skipped[name] = "it is a link to a folder or to nothing"
                return
        with self._reading(name):
            status = item.stat() if os.name == "posix" else os.stat(item.path)  # noqa: PTH116
        if item.name == "lost+found" and not os.access(item.path, os.R_OK):
            self.skipped[name] = "it is the file system's own, and can't be read"
        elif stat.S_ISREG(status.st_mode) or stat.S_ISDIR(status.st_mode):
            self.entries[name] = Entry.of(status)
        else:
            self.skipped[name] = "it is a device, a pipe or a socket"

    @contextlib.contextmanager
    def _reading(self, name: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if isinstance(error, Error):
                raise
            advice = (
                "Raise `ulimit -n`." if error.errno == errno.EMFILE else "Make it readable, or move it away."
            )
            raise StorageError(f"Can't read {self.root / name}: {error.strerror}. {advice}") from error


@functools.lru_cache(maxsize=1)
def _revive(token: uuid.UUID, root: Path, ignore: frozenset[str], admitted: tuple[str, ...]) -> Folder:
    folder = Folder(root, [Path(path) for path in ignore])
    folder._token = token
    for name in admitted:
        folder.admit(name)
    return folder


class _Entries(dict[str, Entry]):
    """Lists a name's folder when the name is first asked for."""

    def __init__(self, folder: Folder) -> None:
        self._folder = weakref.proxy(folder)

    def __missing__(self, name: str) -> Entry:
        self._folder.has_file(name)
        if name not in self:
            raise self._folder.changed(name)
        return self[name]


class _Listing:
    def __init__(self, names: list[str], entries: dict[str, Entry]) -> None:
        self.names = names
        self._entries = entries

    @functools.cached_property
    def by_folded(self) -> dict[str, str]:
        return {name.casefold(): name for name in reversed(self._files())}

    @functools.cached_property
    def by_stem(self) -> dict[str, list[str]]:
        stems: dict[str, list[str]] = {}
        for name in self._files():
            stems.setdefault(posixpath.splitext(name)[0], []).append(name)
        return stems

    def _files(self) -> list[str]:
        return [name for name in self.names if name in self._entries and not self._entries[name].is_folder]
