"""The one or many .ecgz files behind an open archive."""

from __future__ import annotations

import collections
import contextlib
import functools
import io
import os
import posixpath
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import IO, Any, TypeAlias

from ecgarc._lru import Lru
from ecgarc.archive.reader import BundleReader
from ecgarc.archive.reindex import reindex
from ecgarc.container import directory, remote
from ecgarc.container.directory import Place
from ecgarc.container.index import RecordRow
from ecgarc.container.store import FileStore, PathStore, Store
from ecgarc.container.volume import Volume, blaming
from ecgarc.errors import CorruptArchiveError, InputError

SUFFIX = ".ecgz"
JOURNAL = "UNFINISHED"
"""Lies in a folder of archives while it is being written."""
SHARD = re.compile(r"(?P<series>(?:.*/)?shard[0-9]*)-[0-9]{5,9}-of-(?P<count>[0-9]{5,9})\.ecgz")
Location: TypeAlias = str | os.PathLike[str] | IO[bytes]

_OPEN_VOLUMES = 64
_CACHED_BUNDLES = 64


def stores(
    location: Location, storage_options: Mapping[str, Any] | None = None
) -> dict[str, Callable[[], Store]]:
    """How to open each file at `location`, by its name within a folder of archives."""
    if not isinstance(location, str | os.PathLike):
        if isinstance(location, io.TextIOBase) or not hasattr(location, "seek"):
            raise InputError("An archive is opened from a path, a URL, or a seekable file in binary mode.")
        if hasattr(location, "seekable") and not location.seekable():
            raise InputError(
                "This file can't seek. Save it first, or read it in order with ecgarc.read_stream."
            )
        return {"": functools.partial(FileStore, location, shown(location))}
    if remote.is_url(location):
        return _remote_stores(str(location), storage_options or {})
    path = Path(location)
    if not path.is_dir():
        return {"": functools.partial(PathStore, path.absolute(), str(path))}
    found = sorted(each for each in path.rglob(f"*{SUFFIX}") if each.is_file())
    if not found and not (path / JOURNAL).exists():
        raise InputError(f"{path} holds no {SUFFIX} files. To make an archive of it, use `ecgarc pack`.")
    return {
        each.relative_to(path).as_posix(): functools.partial(PathStore, each.absolute(), str(each))
        for each in found
    }


def _remote_stores(url: str, options: Mapping[str, Any]) -> dict[str, Callable[[], Store]]:
    names = remote.listing(url, options)
    if names is None:
        return {"": functools.partial(remote.open_store, url, options)}
    if JOURNAL in names:
        raise CorruptArchiveError(
            f"{remote.shown(url)} is incomplete: it was copied before its run had finished."
        )
    if not (archives := [name for name in names if name.endswith(SUFFIX)]):
        raise InputError(f"{remote.shown(url)} holds no {SUFFIX} files. Check the address.")
    return {
        name: functools.partial(remote.open_store, f"{url.rstrip('/')}/{name}", options) for name in archives
    }


def shown(location: Location) -> str:
    if isinstance(location, str | os.PathLike):
        return remote.shown(str(location)) if remote.is_url(location) else str(location)
    name = getattr(location, "name", None)
    return name if isinstance(name, str) else "the archive"


def stored_bytes(openers: Collection[Callable[[], Store]]) -> int:
    total = 0
    for opener in openers:
        with contextlib.closing(opener()) as store:
            total += store.size
    return total


def incompleteness(location: Location, names: Collection[str]) -> str | None:
    """Why the folder of archives at `location`, with these files, isn't all that was packed."""
    if (
        isinstance(location, str | os.PathLike)
        and not remote.is_url(location)
        and Path(location, JOURNAL).exists()
    ):
        return "the run that wrote it was interrupted; run the same `ecgarc pack` again to finish it"
    series = collections.Counter(
        match.group("series", "count") for name in names if (match := SHARD.fullmatch(name))
    )
    for (prefix, count), present in series.items():
        if present < int(count):
            wanted = (f"{prefix}-{number:05d}-of-{count}{SUFFIX}" for number in range(1, int(count) + 1))
            return f"it lacks {next(name for name in wanted if name not in names)}"
    return None


class Shelf:
    """Opens its volumes as they are needed, and keeps a few open."""

    def __init__(
        self, location: Location, storage_options: Mapping[str, Any] | None = None, *, partial: bool = False
    ) -> None:
        """If `partial`, a folder of archives need not be complete."""
        self.name = shown(location)
        self._stores = stores(location, storage_options)
        if not partial and (cause := incompleteness(location, self._stores)):
            raise CorruptArchiveError(
                f"{self.name} is incomplete: {cause}. Its archives still open one by one."
            )
        self._volumes: Lru[str, Volume] = Lru(_OPEN_VOLUMES)
        self._readers: Lru[tuple[str, Place], BundleReader] = Lru(_CACHED_BUNDLES)
        self._closed = False
        if self._stores:
            self._volume(next(iter(self._stores)))

    def volumes(self) -> Iterator[Volume]:
        return (self._volume(key) for key in self._stores)

    def forget(self) -> None:
        """Drop the bundles that are cached, with their decoded spans."""
        self._readers = Lru(_CACHED_BUNDLES)

    def find(self, kind: bytes, name: str) -> BundleReader | None:
        """The bundle that holds the record or file `name`."""
        likely = [
            key for stem in (name, posixpath.splitext(name)[0]) if (key := stem + SUFFIX) in self._stores
        ]
        for keys in (likely, self._stores):
            for key in keys:
                volume = self._volume(key)
                with blaming(volume.store.name, f" where {name} is described"):
                    if place := volume.directory.find(directory.key(kind, name)):
                        return self._readers.get((key, place), self._load)
        return None

    def names(self, kind: bytes) -> Iterator[str]:
        seen: dict[str, str] = {}
        for volume in self.volumes():
            with blaming(volume.store.name):
                for name, _ in volume.directory.of_kind(kind):
                    if (
                        len(self._stores) > 1
                        and seen.setdefault(name, volume.store.name) != volume.store.name
                    ):
                        raise InputError(
                            f"{name} is in both {seen[name]} and {volume.store.name}. Open them apart."
                        )
                    yield name

    def rows(self) -> Iterator[RecordRow]:
        """Every record's index row, in the order that they were written."""
        for volume in self.volumes():
            with blaming(volume.store.name, " in its index"):
                if volume.summary:
                    yield from volume.rows()
                else:
                    for place in volume.places():
                        yield from reindex(BundleReader(volume, volume.load(place)))

    def check_not_own(self, output: Path) -> None:
        """Even --force doesn't let an output replace the archive that it is made from."""
        with contextlib.suppress(OSError):
            if any(output.samefile(Path(self.name, key)) for key in self._stores):
                raise InputError(f"{output} is the archive itself. Choose another name.")

    def close(self) -> None:
        self._closed = True
        for volume in [*self._volumes.values(), *(reader.volume for reader in self._readers.values())]:
            volume.store.close()

    def check_open(self) -> None:
        if self._closed:
            raise InputError(f"{self.name} is closed. Open it again to read from it.")

    def _load(self, at: tuple[str, Place]) -> BundleReader:
        volume = self._volume(at[0])
        return BundleReader(volume, volume.load(at[1]))

    def _volume(self, key: str) -> Volume:
        self.check_open()
        return self._volumes.get(key, self._open)

    def _open(self, key: str) -> Volume:
        store = self._stores[key]()
        try:
            return Volume(store)
        except BaseException:
            store.close()
            raise
