"""One .ecgz file, opened: its summary, and its bundles and index rows by name."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator

from ecgarc._lru import Lru
from ecgarc.container import bundles, directory, fields, frames, index, layouts
from ecgarc.container.bundles import Contents
from ecgarc.container.directory import Directory, Place, read_frame
from ecgarc.container.store import Store
from ecgarc.container.survey import Survey, survey
from ecgarc.errors import CorruptArchiveError, InputError, UnsupportedError

NEXT_STEP = "Try `ecgarc repair`, or `ecgarc unpack --salvage`."

_UPGRADE = "Upgrade ecgarc."
_CACHED_PAGES = 16


@contextlib.contextmanager
def blaming(name: str, where: str = "") -> Iterator[None]:
    """Turn the bare cause that a lower layer raises into a sentence with the file and the next step."""
    try:
        yield
    except (CorruptArchiveError, UnsupportedError) as error:
        if str(error).endswith((NEXT_STEP, _UPGRADE)):
            raise
        if isinstance(error, UnsupportedError):
            raise UnsupportedError(f"Can't read {name}: {clause(error)}. {_UPGRADE}") from None
        raise CorruptArchiveError(f"{name} is damaged{where}: {clause(error)}. {NEXT_STEP}") from None


def clause(error: Exception) -> str:
    """An error's text as a part of a longer sentence."""
    return re.sub(r"^(An?|The) ", lambda match: match[0].lower(), str(error).removesuffix("."))


class Volume:
    """Opening reads the preamble, the ending and the summary, whatever the archive holds.

    Only an archive that a live writer left unfinished is scanned.
    """

    def __init__(self, store: Store, scanned: Survey | None = None, *, explain: bool = True) -> None:
        """With `scanned`, go by that survey and leave the directory alone. Unless `explain`, causes stay bare."""
        self.store = store
        self.summary: layouts.Summary | None = None
        self.length = store.size
        """Of what was committed. Any bytes past it are an unfinished tail."""
        self._pages: Lru[Place, index.Page] = Lru(_CACHED_PAGES)
        with blaming(store.name) if explain else contextlib.nullcontext():
            scanned = scanned or self._open()
        self.scanned = scanned
        if scanned:
            self.directory, self.totals = Directory.of(store, scanned.entries), scanned.totals

    @property
    def is_finished(self) -> bool:
        return self.summary is not None and self.length == self.store.size

    def load(self, place: Place) -> Contents:
        if self.scanned and place in self.scanned.irregular:
            return self.scanned.irregular[place]
        return bundles.load(self.store, place)

    def places(self) -> list[Place]:
        """Of all bundles, in the order that they were written."""
        return sorted(
            {place for key, place in self.directory.entries() if not key.startswith(directory.INDEX)}
        )

    def current(self, contents: Contents) -> tuple[list[int], list[int]]:
        """The numbers of the bundle's files and records that no appended one has replaced."""
        bundle, find = contents.bundle, self.directory.find
        files = [n for n, file in enumerate(bundle.files) if find(directory.file_key(file)) == contents.place]
        keys = [directory.key(directory.RECORD, record.name) for record in bundle.records]
        return files, [n for n, key in enumerate(keys) if find(key) == contents.place]

    def page(self, place: Place) -> index.Page:
        return self._pages.get(place, self._load_page)

    def row(self, name: str, place: Place) -> index.RecordRow | None:
        """The index row of a record in the bundle at `place`. It is on the first page after it that has one."""
        for _, page_place in self.directory.of_kind(directory.INDEX, directory.index_key(place.offset)):
            page = self.page(page_place)
            if name in page.names:
                return page.row(page.names[name])
        return None

    def rows(self) -> Iterator[index.RecordRow]:
        """Every record's index row, in the order that they were written."""
        waiting = dict(self.directory.of_kind(directory.RECORD))
        for _, place in self.directory.of_kind(directory.INDEX):
            page = self.page(place)
            for name, number in page.names.items():
                if name in waiting and waiting[name].offset < place.offset:
                    del waiting[name]
                    yield page.row(number)
        if waiting and self.summary:
            raise CorruptArchiveError(f"the index has no row for {next(iter(waiting))}")

    def _load_page(self, place: Place) -> index.Page:
        return index.Page(read_frame(self.store, place.offset, place.size, frames.INDEX).payload)

    def _open(self) -> Survey | None:
        store = self.store
        stated = frames.parse_preamble(store.read(0, frames.PREAMBLE_SIZE))
        if stated is None:
            refuse_stranger(store)
            raise CorruptArchiveError("its first bytes fail their check")
        if stated > store.size:
            raise CorruptArchiveError(f"it is cut short, with {store.size} of its {stated} bytes")
        self.length = stated or store.size
        position = max(0, self.length - frames.ENDING_SIZE)
        ending = frames.parse(store.read(position, frames.ENDING_SIZE))
        if ending is None or ending.kind != frames.ENDING or ending.offset != position:
            if stated:
                raise CorruptArchiveError("its last bytes fail their check")
            return self._open_unfinished()
        end = fields.parse(layouts.END, ending.payload, "the ending")
        frames.check_version(end.version)
        payload = read_frame(store, end.summary_offset, end.summary_size, frames.SUMMARY).payload
        summary = self.summary = fields.parse(layouts.SUMMARY, payload, "the summary")
        frames.check_extensions(summary.extensions)
        if max(summary.totals.records, summary.totals.files) >= 1 << 48:
            raise CorruptArchiveError("the summary is malformed")
        self.directory = Directory(store, Place(summary.root_offset, summary.root_size))
        self.totals = summary.totals
        return None

    def _open_unfinished(self) -> Survey:
        found = survey(self.store, self.store.size)
        self.length = max(found.tail, frames.PREAMBLE_SIZE)
        if found.headless:
            raise CorruptArchiveError(f"the header at offset {found.headless[0].offset} fails its check")
        if not found.is_live:
            raise CorruptArchiveError("it is cut short, or its last bytes fail their check")
        return found


def is_stranger(store: Store) -> bool:
    """Whether the file bears no mark of an archive, not even of a damaged one."""
    start = store.read(0, len(layouts.MAGIC))
    if (
        layouts.MAGIC.startswith(start)
        or sum(a == b for a, b in zip(start, layouts.MAGIC, strict=False)) >= 4
    ):
        return False
    ending = frames.parse(store.read(max(0, store.size - frames.ENDING_SIZE), frames.ENDING_SIZE))
    return ending is None and not survey(store, min(store.size, 1 << 24)).tail


def refuse_stranger(store: Store) -> None:
    """In a folder of archives, such a file counts as a damaged archive instead."""
    if not store.is_member and is_stranger(store):
        raise no_archive(store.name)


def no_archive(name: str) -> InputError:
    return InputError(f"{name} is not an ecgarc archive. To make one, use `ecgarc pack`.")
