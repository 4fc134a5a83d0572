"""The one or many .ecgz files behind an open archive."""

from __future__ import annotations

import posixpath
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from ecgarc._lru import Lru
from ecgarc._words import suggestion
from ecgarc.archive.locations import SUFFIX, Location, locate
from ecgarc.archive.reader import BundleReader
from ecgarc.archive.reindex import reindex
from ecgarc.container import directory
from ecgarc.container.directory import Place
from ecgarc.container.index import RecordRow
from ecgarc.container.volume import Volume, blaming
from ecgarc.errors import CorruptArchiveError, InputError, NotFoundError

_OPEN_VOLUMES = 64
_CACHED_BUNDLES = 64


class Shelf:
    """Opens its volumes as they are needed, and keeps a few open."""

    def __init__(
        self, location: Location, storage_options: Mapping[str, Any] | None = None, *, partial: bool = False
    ) -> None:
        """If `partial`, a folder of archives need not be complete."""
        self.holdings = locate(location, storage_options)
        self.name, self._stores = self.holdings.name, self.holdings.stores
        if self.holdings.lack and not partial:
            raise CorruptArchiveError(
                f"{self.name} is incomplete: {self.holdings.lack}. Its archives open one by one."
            )
        self._volumes: Lru[str, Volume] = Lru(_OPEN_VOLUMES)
        self._readers: Lru[tuple[str, Place], BundleReader] = Lru(_CACHED_BUNDLES)
        self._ranges: dict[tuple[str, bytes], tuple[bytes, bytes]] = {}
        self._homes: dict[bytes, str] | None = None
        self._closed = False
        if not self.holdings.is_folder:
            self._volume("")

    def volumes(self) -> Iterator[Volume]:
        return (self._volume(key) for key in self._stores)

    def forget(self) -> None:
        """Drop the bundles that are cached, with their decoded spans."""
        self._readers = Lru(_CACHED_BUNDLES)

    def learn_names(self) -> None:
        """Read every directory once, for a caller that will ask for many names that aren't there."""
        self._homes = {}
        for key, volume in zip(self._stores, self.volumes(), strict=True):
            with blaming(volume.store.name):
                self._homes.update((entry, key) for entry, _ in volume.directory.entries())

    def find(self, kind: bytes, name: str) -> BundleReader | None:
        """The bundle that holds the record or file `name`. A damaged volume matters only if no other has it."""
        self.check_open()
        wanted, damage = directory.key(kind, name), None
        for key in self._candidates(wanted, name):
            first, last = self._ranges.get((key, kind), (wanted, wanted))
            if not first <= wanted <= last:
                continue
            try:
                volume = self._volume(key)
                with blaming(volume.store.name, f" where {name} is described"):
                    if place := volume.directory.find(wanted):
                        return self._readers.get((key, place), self._load)
                    if self.holdings.is_folder:
                        self._ranges[key, kind] = volume.directory.extremes(kind)
            except CorruptArchiveError as error:
                damage = damage or error
        if damage:
            raise damage
        return None

    def get(self, kind: bytes, name: str) -> BundleReader:
        """Like `find`, for a name that the user gave."""
        if isinstance(name, str) and (reader := self.find(kind, name)):
            return reader
        advice = suggestion(name, self.names(kind)) if isinstance(name, str) else "Names are text."
        what = "record" if kind == directory.RECORD else "file"
        raise NotFoundError(f"{self.name} has no {what} {name!r}. {advice}")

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

    def close(self) -> None:
        self._closed = True
        for volume in [*self._volumes.values(), *(reader.volume for reader in self._readers.values())]:
            volume.store.close()

    def check_open(self) -> None:
        if self._closed:
            raise InputError(f"{self.name} is closed. Open it again to read from it.")

    def _candidates(self, wanted: bytes, name: str) -> Iterable[str]:
        if self._homes is not None:
            yield from [self._homes[wanted]] if wanted in self._homes else []
            return
        yield from (
            key for stem in (name, posixpath.splitext(name)[0]) if (key := stem + SUFFIX) in self._stores
        )
        yield from self._stores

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
