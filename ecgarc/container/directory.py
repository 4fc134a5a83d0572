"""The directory: a tree of pages, sorted by key, that says where each record, file and index page is."""

from __future__ import annotations

import bisect
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ecgarc._lru import Lru
from ecgarc.container import compression, fields, frames, layouts
from ecgarc.container.layouts import Digest, Totals
from ecgarc.container.store import Store
from ecgarc.errors import CorruptArchiveError
from ecgarc.model import Bundle, File

RECORD, FILE, FOLDER, INDEX = b"r", b"f", b"d", b"i"

_PAGE_ENTRIES = 1024
_MAX_HEIGHT = 8
_CACHED_PAGES = 256


class Place(NamedTuple):
    """Where a bundle or a page lies."""

    offset: int
    size: int
    header_size: int = 0
    seal_size: int = 0


def key(kind: bytes, name: str) -> bytes:
    return kind + fields.from_text(name)


def index_key(offset: int) -> bytes:
    return b"%s%016x" % (INDEX, offset)


def file_key(file: File) -> bytes:
    return key(FOLDER if file.is_folder else FILE, file.name)


def shares(
    bundle: Bundle, digests: Sequence[Digest] | None, frame_counts: Sequence[int]
) -> dict[bytes, Totals]:
    """The keys of a bundle's files and records, each with what it adds to the archive's totals."""
    found = {
        file_key(file): Totals(
            files=int(not file.is_folder), source_bytes=digests[number].size if digests else 0
        )
        for number, file in enumerate(bundle.files)
    }
    for record in bundle.records:
        taps = {tap[:2]: tap for segment in record.segments for tap in segment.taps if tap}.values()
        samples = sum(frame_counts[tap.stream] * bundle.channel(tap).per_frame for tap in taps)
        found[key(RECORD, record.name)] = Totals(1, int(bundle.is_lossy(record)), samples=samples)
    return found


def total(parts: Iterable[Totals]) -> Totals:
    return Totals(*map(sum, zip(*parts, strict=True)))


def write(entries: Mapping[bytes, Place], put: Callable[[bytes], Place]) -> Place:
    """Write the tree from the leaves up, each page through `put`. Return the root's place."""
    level, height = sorted(entries.items()), 0
    while True:
        parents = []
        for first in range(0, max(1, len(level)), _PAGE_ENTRIES):
            page = level[first : first + _PAGE_ENTRIES]
            keys = b"".join(key + b"\0" for key, _ in page)
            places = np.array([place for _, place in page], "<u8").T.tobytes()
            payload = layouts.DIRECTORY_PAGE.build(layouts.DirectoryPage(height, keys, places))
            parents.append((page[0][0] if page else b"", put(compression.compress(payload))))
        if len(parents) == 1:
            return parents[0][1]
        level, height = parents, height + 1


class _Page(NamedTuple):
    height: int
    keys: list[bytes]
    places: np.ndarray[tuple[int, ...], np.dtype[np.uint64]]


class Directory:
    """Reads the tree one page at a time."""

    def __init__(self, store: Store, root: Place) -> None:
        self._store = store
        self._root = root
        self._pages: Lru[Place, _Page] = Lru(_CACHED_PAGES)

    @classmethod
    def of(cls, store: Store, entries: Mapping[bytes, Place]) -> Directory:
        """A directory that a scan has made, held as one page."""
        directory = cls(store, Place(0, 0))
        keys = sorted(entries)
        page = _Page(0, keys, np.array([entries[key] for key in keys], np.uint64).reshape(-1, 4))
        directory._pages.get(directory._root, lambda _: page)
        return directory

    def find(self, key: bytes) -> Place | None:
        found, place = next(self.entries(key), (None, None))
        return place if found == key else None

    def extremes(self, kind: bytes) -> tuple[bytes, bytes]:
        """The first and the last key of this kind. If there is none, no such key lies between the two."""
        page, after = self._pages.get(self._root, self._load), bytes([kind[0] + 1])
        for _ in range(_MAX_HEIGHT):
            row = bisect.bisect_left(page.keys, after) - 1
            if row < 0 or not page.height:
                return next(self.entries(kind), (after,))[0], page.keys[row] if row >= 0 else b""
            page = self._pages.get(Place(*page.places[row].tolist()), self._load)
        raise CorruptArchiveError("the directory's pages form no tree")

    def of_kind(self, kind: bytes, start: bytes = b"") -> Iterator[tuple[str, Place]]:
        for key, place in self.entries(max(kind, start)):
            if not key.startswith(kind):
                return
            yield fields.to_text(key[1:]), place

    def entries(self, start: bytes = b"") -> Iterator[tuple[bytes, Place]]:
        """Yield the entries from `start` on, in order."""
        last = b""
        for key, place in self._walk(self._root, _MAX_HEIGHT, start):
            if key <= last:
                raise CorruptArchiveError("the directory is out of order")
            last = key
            yield key, place

    def _walk(self, place: Place, below: int, start: bytes) -> Iterator[tuple[bytes, Place]]:
        page = self._pages.get(place, self._load)
        if page.height >= below:
            raise CorruptArchiveError("the directory's pages form no tree")
        if page.height == 0:
            for row in range(bisect.bisect_left(page.keys, start), len(page.keys)):
                yield page.keys[row], Place(*page.places[row].tolist())
            return
        for row in range(max(0, bisect.bisect_right(page.keys, start) - 1), len(page.keys)):
            child = Place(*page.places[row].tolist())
            if self._pages.get(child, self._load).keys[:1] != [page.keys[row]]:
                raise CorruptArchiveError("the directory's pages form no tree")
            yield from self._walk(child, page.height, start)

    def _load(self, place: Place) -> _Page:
        payload = read_frame(self._store, place.offset, place.size, frames.DIRECTORY).payload
        page = fields.parse(
            layouts.DIRECTORY_PAGE, compression.expand(payload, "the directory"), "the directory"
        )
        count = page.keys.count(b"\0")
        if count > _PAGE_ENTRIES or len(page.places) != 32 * count:
            raise CorruptArchiveError("a page of the directory is malformed")
        keys = page.keys.split(b"\0")[:count]
        if keys != sorted(set(keys)):
            raise CorruptArchiveError("the directory is out of order")
        return _Page(page.height, keys, np.frombuffer(page.places, "<u8").reshape(4, count).T)


def read_frame(store: Store, position: int, size: int, kind: bytes) -> frames.Frame:
    if size > frames.MAX_PAYLOAD + frames.OVERHEAD:
        raise CorruptArchiveError(f"the frame at offset {position} is larger than the limit")
    return frames.expect(store.read(position, size), kind, position)
