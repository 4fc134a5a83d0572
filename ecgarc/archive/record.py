"""A record of an open archive, and its leads."""

from __future__ import annotations

import datetime
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np

from ecgarc._lru import cached
from ecgarc.archive import convert, figures, lazy, memory
from ecgarc.archive.reader import BundleReader
from ecgarc.archive.reindex import reindex
from ecgarc.archive.windows import Timeline
from ecgarc.container.index import RecordRow
from ecgarc.container.volume import blaming
from ecgarc.errors import CorruptArchiveError, InputError, NotFoundError
from ecgarc.model import Positions, Values
from ecgarc.sources import registry as sources
from ecgarc.sources.annotations import Annotations

if TYPE_CHECKING:
    import pandas
    import wfdb

    from ecgarc.archive.archive import Archive

LeadChoice: TypeAlias = "str | int | Lead | Sequence[str | int | Lead] | None"
_Moment = TypeVar("_Moment")


class Lead:
    """One signal of a record."""

    def __init__(self, record: Record, position: int) -> None:
        self._record, self._position = record, position
        spec, taps = record._spec.leads[position], record._spec.taps(position)
        gain, baseline = record._spec.calibration(position) or (None, None)
        self.name: str = spec.name
        self.units: str | None = spec.units or None
        """None if the source doesn't say."""
        self.fs, self.n_samples = record._rate_and_length([position])
        self.gain: float | None = None if gain is None else float(gain)
        self.baseline: float | None = baseline
        """Physical = (stored - baseline) / gain. Both are None if they change between segments."""
        self.is_ecg: bool = spec.is_ecg
        """Whether bounds and the R-peak detector apply to it."""
        self.is_lossy: bool = any(record._reader.bundle.channel(tap).lossy for tap in taps)

    @property
    def metrics(self) -> Mapping[str, float]:
        """Its errors against the source, such as "prdn", and its size, such as "cr". They come from the index."""
        row = self._record._row
        return figures.lead_metrics(row, row.leads[self._position])

    def __repr__(self) -> str:
        units = f" in {self.units!r}" if self.units else ""
        return f"<ecgarc.Lead {self.name!r}: {self.n_samples} samples at {self.fs:g} Hz{units}>"


class Record:
    """A recording: some leads over one stretch of time. Get one from an `Archive` by its name."""

    def __init__(self, archive: Archive, reader: BundleReader, number: int) -> None:
        self._archive, self._reader = archive, reader
        self._spec = spec = reader.records[number]
        self._timeline = Timeline(reader, spec)
        self.name: str = spec.name
        self.format: str = spec.format
        """The source's format, such as "wfdb"."""
        self.fs: float = float(spec.fs)
        """Frames a second. A lead may have several samples in a frame."""
        self.n_samples: int = self._timeline.frames * spec.ticks
        """In frames, gaps included."""
        self.comments: list[str] = list(spec.comments)
        """The header's comments, where databases keep their diagnoses."""

    @cached
    def leads(self) -> tuple[Lead, ...]:
        """In the source's order."""
        return tuple(Lead(self, position) for position in range(len(self._spec.leads)))

    @property
    def duration(self) -> float:
        """In seconds."""
        return self.n_samples / self.fs

    @property
    def start_date(self) -> datetime.date | None:
        """When the recording began, if the source says."""
        return _moment(datetime.date.fromisoformat, self._spec.start_date)

    @property
    def start_time(self) -> datetime.time | None:
        """The time of day at which the recording began, if the source says."""
        return _moment(datetime.time.fromisoformat, self._spec.start_time)

    @property
    def is_lossy(self) -> bool:
        """Whether any lead may differ from its source."""
        return self._reader.bundle.is_lossy(self._spec)

    @property
    def has_lost_data(self) -> bool:
        """Whether `repair` found a part of it, or of a file stored with it, to be gone. `verify` says where."""
        return not self._reader.contents.is_whole

    @property
    def files(self) -> list[str]:
        """The names of its files in `Archive.files`."""
        return [self._reader.bundle.files[number].name for number in self._spec.files]

    @property
    def r_peaks(self) -> Positions:
        """The frames at which the detector found R-peaks in the source signal."""
        return figures.r_peaks(self._row)

    @property
    def detector(self) -> str:
        """The name and version of the detector behind `r_peaks`."""
        return self._row.detector

    @property
    def metrics(self) -> Mapping[str, float]:
        """From the index: "duration" in s, "beats", "heart_rate" in beats a minute, "sdnn" and "rmssd" in ms."""
        return figures.record_metrics(self._row)

    @property
    def annotation_names(self) -> list[str]:
        """What `annotations` accepts, such as "atr"."""
        return [each.name for each in self._spec.annotations]

    def read(
        self, start: int = 0, stop: int | None = None, *, leads: LeadChoice = None, physical: bool = True
    ) -> Values:
        """Return samples `start` up to `stop` as an array of shape (samples, leads).

        Positions count the chosen leads' own samples, so those leads must share a rate. `leads` are names or
        positions. Physical values are float64, with NaN where a sample is missing. With `physical=False` they
        are the stored integers as int32, with `ecgarc.MISSING` there.
        """
        chosen = self._choose(leads)
        start, stop = self._window(start, stop, chosen)
        kind = np.dtype(np.float64 if physical else np.int32)
        memory.check(
            (stop - start) * len(chosen) * kind.itemsize, f"This window of {self.name}", "Read it in parts."
        )
        out = np.empty((len(chosen), stop - start), kind)
        self._fill(chosen, start, out, self._archive._threads)
        return out.T

    def read_seconds(
        self, start: float = 0, stop: float | None = None, *, leads: LeadChoice = None, physical: bool = True
    ) -> Values:
        """Like `read`, with times in seconds from the record's start, rounded to the nearest sample."""
        chosen = self._choose(leads)
        return self.read(*self._seconds_window(start, stop, chosen), leads=chosen or None, physical=physical)

    def annotations(self, name: str | None = None) -> Annotations:
        """Return the set called `name`, such as "atr". With no name, return the record's only set."""
        sets = [each for each in self._spec.annotations if name is None or each.name == name]
        if len(sets) != 1:
            listing = ", ".join(map(repr, self.annotation_names))
            if sets:
                raise InputError(f"{self.name} has several annotation sets. Name one of {listing}.")
            wanted = "annotations" if name is None else f"annotation set {name!r}"
            raise NotFoundError(f"{self.name} has no {wanted}." + (f" It has {listing}." if listing else ""))
        content = (
            sets[0].data if sets[0].file is None else self._archive._read_file(self._reader, sets[0].file)
        )
        with blaming(self._reader.volume.store.name, f" in the annotations of {self.name}"):
            parse = sources.load(self.format).annotations
            if parse is None:
                raise CorruptArchiveError("its format has none")
            return parse(self._spec, content)

    def beats(
        self, before: float = 0.25, after: float = 0.45, *, leads: LeadChoice = None, physical: bool = True
    ) -> Values:
        """Return a window around each R-peak, from `before` to `after` seconds, as (beats, samples, leads).

        There is one window for each of `r_peaks`. Where it reaches past the record, its samples are missing.
        """
        return convert.beats(self, before, after, leads, physical)

    def to_dataframe(
        self, start: int = 0, stop: int | None = None, *, leads: LeadChoice = None, physical: bool = True
    ) -> pandas.DataFrame:
        """Return what `read` does, with a column for each lead and the time in seconds as the index."""
        return convert.to_dataframe(self, start, stop, leads, physical)

    def to_wfdb(self, start: int = 0, stop: int | None = None, *, leads: LeadChoice = None) -> wfdb.Record:
        """Return frames `start` up to `stop` as the wfdb package would read them, in physical units."""
        return convert.to_wfdb(self, start, stop, leads)

    def to_dask(
        self, *, leads: LeadChoice = None, physical: bool = True, chunk_samples: int | None = None
    ) -> Any:
        """Return what `read` does as a lazy Dask array, in chunks of `chunk_samples`. It needs the `dask` extra."""
        return lazy.to_dask(self, leads, physical, chunk_samples)

    def __reduce__(self) -> tuple[Any, ...]:
        return operator.getitem, (self._archive, self.name)

    def __repr__(self) -> str:
        names = ", ".join(repr(lead.name) for lead in self._spec.leads[:12]) + ", ..." * (
            len(self._spec.leads) > 12
        )
        state = "partly lost" if self.has_lost_data else "lossy" if self.is_lossy else "lossless"
        return (
            f"<ecgarc.Record {self.name!r}: {self.duration:g} s at {self.fs:g} Hz, {state}, leads [{names}]>"
        )

    @cached
    def _row(self) -> RecordRow:
        self._archive._shelf.check_open()
        volume = self._reader.volume
        with blaming(volume.store.name, f" in the index of {self.name}"):
            row = volume.row(self.name, self._reader.contents.place)
            if row is None and volume.summary is None:
                row = next(row for row in reindex(self._reader) if row.name == self.name)
            if row is None or len(row.leads) != len(self._spec.leads):
                raise CorruptArchiveError("its row is missing")
            return row

    def _choose(self, leads: LeadChoice) -> list[int]:
        """The positions of `leads`, which must share a rate."""
        specs = self._spec.leads
        if leads is None:
            chosen = list(range(len(specs)))
        else:
            single = isinstance(leads, str | Lead) or not hasattr(leads, "__iter__")
            chosen = [self._position(lead) for lead in ([leads] if single else leads)]  # type: ignore[union-attr]
            if not chosen:
                raise InputError("The list of leads is empty. Pass None for all of them.")
        if len({specs[position].per_frame for position in chosen}) > 1:
            rates = ", ".join(f"{self.leads[n].name} at {self.leads[n].fs:g} Hz" for n in chosen)
            raise InputError(
                f"These leads of {self.name} have different rates: {rates}. Choose leads of one rate."
            )
        return chosen

    def _position(self, lead: Any) -> int:
        names = [spec.name for spec in self._spec.leads]
        if isinstance(lead, Lead):
            # It may come from another record, or from another copy of this one.
            if names[lead._position : lead._position + 1] == [lead.name]:
                return lead._position
            lead = lead.name
        if isinstance(lead, str):
            matches = [position for position, name in enumerate(names) if name == lead]
            matches = matches or [
                position for position, name in enumerate(names) if name.lower() == lead.lower()
            ]
            if len(matches) > 1:
                raise InputError(
                    f"{self.name} has several leads called {lead!r}. Choose by position: {matches}."
                )
            if matches:
                return matches[0]
        elif hasattr(lead, "__index__") and not isinstance(lead, bool) and -len(names) <= lead < len(names):
            return operator.index(lead) % len(names)
        raise NotFoundError(
            f"{self.name} has no lead {lead!r}. Its leads are {', '.join(map(repr, names)) or 'none'}."
        )

    def _rate_and_length(self, chosen: Sequence[int]) -> tuple[float, int]:
        """Of these leads, or with none, of the record."""
        width = self._spec.leads[chosen[0]].per_frame if chosen else self._spec.ticks
        return self._spec.lead_rate(width), self._timeline.frames * width

    def _window(self, start: int, stop: int | None, chosen: list[int]) -> tuple[int, int]:
        length = self._rate_and_length(chosen)[1]
        try:
            start, stop = operator.index(start), length if stop is None else operator.index(stop)
        except TypeError:
            raise InputError("Sample numbers must be integers. For times, use read_seconds.") from None
        if not 0 <= start <= stop <= length:
            raise InputError(
                f"Samples {start} to {stop} aren't a window of {self.name}, which has 0 to {length}."
            )
        return start, stop

    def _seconds_window(self, start: float, stop: float | None, chosen: list[int]) -> tuple[int, int]:
        rate, length = self._rate_and_length(chosen)
        try:
            first, last = (
                math.floor(start * rate + 0.5),
                length if stop is None else math.floor(stop * rate + 0.5),
            )
        except (TypeError, ValueError, OverflowError):
            raise InputError(
                f"Times must be finite numbers of seconds, not {start!r} and {stop!r}."
            ) from None
        if not 0 <= first <= last <= length:
            end = "the end" if stop is None else f"{stop:g} s"
            raise InputError(
                f"{start:g} s to {end} isn't a window of {self.name}, which lasts {self.duration:.10g} s."
            )
        return first, last

    def _fill(self, chosen: list[int], start: int, out: Values, threads: int) -> None:
        self._archive._shelf.check_open()
        if out.size:
            where = f" in samples {start} to {start + out.shape[1]} of {self.name}"
            with blaming(self._reader.volume.store.name, where):
                self._timeline.read(chosen, start, out, threads)


def _moment(parse: Callable[[str], _Moment], text: str) -> _Moment | None:
    try:
        return parse(text)
    except ValueError:
        return None
