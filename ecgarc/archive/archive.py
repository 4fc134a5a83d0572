"""An open archive: its records and its files, by name."""

from __future__ import annotations

import io
import os
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy.typing as npt

from ecgarc._parallel import run_in_order, thread_count
from ecgarc._words import counted
from ecgarc.archive import memory, stacking, tables
from ecgarc.archive.locations import Location
from ecgarc.archive.reader import BundleReader
from ecgarc.archive.rebuild import Rebuilder
from ecgarc.archive.record import LeadChoice, Record
from ecgarc.archive.shelf import Shelf
from ecgarc.container import directory, remote
from ecgarc.container.volume import blaming
from ecgarc.errors import CorruptArchiveError, InputError
from ecgarc.model import Values

if TYPE_CHECKING:
    import pandas


def open(
    archive: Location, *, jobs: int | None = None, storage_options: Mapping[str, Any] | None = None
) -> Archive:
    """Open an archive for reading.

    `archive` is the path or URL of an .ecgz file or of a folder of them, or a seekable binary file, which stays
    the caller's to close. `jobs` caps the threads that one read may use; by default it is the number of cores.
    `storage_options` go to fsspec, for a URL.
    """
    return Archive(archive, jobs=jobs, storage_options=storage_options)


class Archive(Mapping[str, Record]):
    """A mapping from names to records, made by `ecgarc.open`.

    It may be shared between threads and forked processes, and pickled if it was opened from a path or a URL.
    """

    def __init__(
        self, location: Location, *, jobs: int | None = None, storage_options: Mapping[str, Any] | None = None
    ) -> None:
        self._jobs, self._threads = jobs, thread_count(jobs)
        self._shelf, self._storage_options = Shelf(location, storage_options), storage_options
        self._location = None
        if isinstance(location, str | os.PathLike):
            self._location = location if remote.is_url(location) else os.path.abspath(location)  # noqa: PTH100

    @property
    def files(self) -> Mapping[str, bytes]:
        """Every packed file, by name, as `unpack` would write it."""
        return _Files(self)

    @property
    def is_lossy(self) -> bool:
        """Whether any record may differ from its source."""
        return any(volume.totals.lossy_records for volume in self._shelf.volumes())

    def table(self, *, per_lead: bool = False) -> pandas.DataFrame:
        """Return a row for each record, with its figures and its worst lead's PRDN, from the index alone.

        With `per_lead`, return a row for each lead, with all its metrics.
        """
        return tables.table(self._shelf.rows(), per_lead)

    def read_batch(
        self,
        windows: Iterable[stacking.Window],
        *,
        leads: LeadChoice = None,
        physical: bool = True,
        dtype: npt.DTypeLike | None = None,
    ) -> Values:
        """Return one array of shape (windows, samples, leads), filled on several threads.

        A window is a record's name, for all of it, or `(name, start, stop)` in samples. All must have the same
        length, rate and number of leads. The rest is as in `Record.read`.
        """
        return stacking.read_batch(self, windows, leads, physical, dtype)

    def __getitem__(self, name: str) -> Record:
        reader = self._shelf.get(directory.RECORD, name)
        return Record(self, reader, _position(reader, name, [record.name for record in reader.records]))

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and self._shelf.find(directory.RECORD, name) is not None

    def __iter__(self) -> Iterator[str]:
        return self._shelf.names(directory.RECORD)

    def __len__(self) -> int:
        return sum(volume.totals.records for volume in self._shelf.volumes())

    def close(self) -> None:
        """Release the open files. Records of this archive can't be read afterwards."""
        self._shelf.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    # Mapping would compare every record.
    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __reduce__(self) -> tuple[Any, ...]:
        if self._location is None:
            raise InputError(
                "An archive that was opened from a file object can't be pickled. Open it by its path."
            )
        return _reopen, (self._location, self._jobs, self._storage_options)

    def __repr__(self) -> str:
        try:
            state = f"{counted(len(self), 'record')}, {'lossy' if self.is_lossy else 'lossless'}"
        except InputError:
            state = "closed"
        return f"<ecgarc.Archive {self._shelf.name!r}: {state}>"

    def _read_file(self, reader: BundleReader, number: int) -> bytes:
        self._shelf.check_open()
        file, digests = reader.bundle.files[number], reader.contents.digests
        memory.check(
            max(file.kept_size, digests[number].size if digests else 0), file.name, "Unpack it instead."
        )
        content = _Content(file.name)
        with blaming(reader.volume.store.name, f" in {file.name}"):
            run_in_order(
                Rebuilder(reader, [number], lambda _: content).jobs(),
                self._threads if file.inline is None or reader.bundle.streams else 1,
            )
        return content.getvalue()


def _position(reader: BundleReader, name: str, names: list[str]) -> int:
    with blaming(reader.volume.store.name):
        if name not in names:
            raise CorruptArchiveError(f"the directory's entry for {name} is wrong")
    return names.index(name)


def _reopen(location: str, jobs: int | None, storage_options: Mapping[str, Any] | None) -> Archive:
    return Archive(location, jobs=jobs, storage_options=storage_options)


class _Content(io.BytesIO):
    def __init__(self, name: str) -> None:
        super().__init__()
        self._name = name

    def write(self, data: bytes, /) -> int:  # type: ignore[override]
        memory.check(self.tell() + len(data), self._name, "Unpack it instead.")
        return super().write(data)

    def finish(self, sound: bool) -> None:
        """A file that isn't sound has raised by now."""


class _Files(Mapping[str, bytes]):
    def __init__(self, archive: Archive) -> None:
        self._archive, self._shelf = archive, archive._shelf

    def __getitem__(self, name: str) -> bytes:
        reader = self._shelf.get(directory.FILE, name)
        return self._archive._read_file(
            reader, _position(reader, name, [file.name for file in reader.bundle.files])
        )

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and self._shelf.find(directory.FILE, name) is not None

    def __iter__(self) -> Iterator[str]:
        return self._shelf.names(directory.FILE)

    def __len__(self) -> int:
        return sum(volume.totals.files for volume in self._shelf.volumes())

    def __repr__(self) -> str:
        return f"<the {len(self)} files of {self._shelf.name!r}>"
