"""All the checks of one .ecgz file."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from ecgarc._parallel import Job, run_in_order, step
from ecgarc.archive import damage, figures, options
from ecgarc.archive.damage import Problem
from ecgarc.archive.digests import source_has
from ecgarc.archive.reader import BundleReader
from ecgarc.archive.rebuild import Rebuilder
from ecgarc.container import directory, index, layouts, losses, parity
from ecgarc.container.store import Store
from ecgarc.container.volume import Volume, blaming, clause
from ecgarc.dsp.qrs import DETECTORS
from ecgarc.errors import CorruptArchiveError
from ecgarc.model import Amount, Bounds
from ecgarc.operations.examine import examine
from ecgarc.operations.verify.remeasure import BeatChange, Remeasurer, compare_beats
from ecgarc.sources.folder import Folder
from ecgarc.sources.leads import millivolts

# Codecs that decode in floating point may differ in a last bit between machines, and WEDD is stored as float32.
_METRIC_TOLERANCE = 1e-4
_ERROR_KEYS = ("prd", "prdn", "rms", "max_error", "wedd")
MOST_LEADS = 250_000
"""Each takes about 1 kB."""


@dataclass(frozen=True)
class LeadResult:
    """The fidelity of one lossy lead."""

    record: str
    lead: str
    position: int
    units: str | None
    metrics: dict[str, float]
    bound_used: float | None
    """Its error as a share of the tightest bound, where 1 is at the bound. None with no bound, or if unknown."""


def _severity(lead: LeadResult) -> tuple[float, float]:
    """What the leads are sorted by: a breach first, then the highest PRDN."""
    prdn = lead.metrics["prdn"]
    return max(1.0, lead.bound_used or 0), 0.0 if math.isnan(prdn) else prdn


@dataclass
class Findings:
    totals: layouts.Totals = field(default_factory=layouts.Totals)
    archive_bytes: int = 0
    scope: int = layouts.SELECTION
    names: set[str] = field(default_factory=set)
    """Of the files."""
    folders: set[str] = field(default_factory=set)
    lost: set[str] = field(default_factory=set)
    """The files that an earlier repair found to be gone."""
    problems: list[Problem] = field(default_factory=list)
    leads: list[LeadResult] = field(default_factory=list)
    has_parity: bool = False
    """Whether an archive with damaged bytes has any."""
    n_leads: int = 0
    beats: list[BeatChange] = field(default_factory=list)

    def add_leads(self, leads: list[LeadResult], count: int) -> None:
        self.leads += leads
        self.n_leads += count
        if len(self.leads) > MOST_LEADS + MOST_LEADS // 4:
            self.leads = self.worst_leads()

    def worst_leads(self) -> list[LeadResult]:
        return sorted(self.leads, key=_severity, reverse=True)[:MOST_LEADS]

    def add(self, other: Findings) -> None:
        self.totals = directory.total([self.totals, other.totals])
        self.archive_bytes += other.archive_bytes
        self.names |= other.names
        self.folders |= other.folders
        self.lost |= other.lost
        self.has_parity |= other.has_parity
        self.problems += other.problems
        self.add_leads(other.leads, other.n_leads)
        self.beats += other.beats


def check_volume(
    opener: Callable[[], Store], source: Folder | None, threads: int, advance: Callable[[int], object]
) -> Findings:
    with contextlib.closing(opener()) as store:
        return _check_store(store, source, threads, advance)


def _check_store(
    store: Store, source: Folder | None, threads: int, advance: Callable[[int], object]
) -> Findings:
    examination = examine(store, advance)
    volume, summary = examination.volume, examination.summary
    found = Findings(volume.totals, store.size, summary.scope if summary else layouts.SELECTION)
    # If the container is damaged anyway, rows that are missing from the index are no news.
    needs_index = not (examination.faults or examination.holes)

    def jobs() -> Iterator[Job]:
        for place in volume.places():
            try:
                reader = BundleReader(volume, volume.load(place))
                yield from _BundleCheck(volume, reader, found, needs_index).jobs(source, advance)
            except CorruptArchiveError as error:
                found.problems.append(Problem(store.name, clause(error), place.offset))

    with blaming(store.name):
        run_in_order(jobs(), threads)
    try:
        found.lost.update(losses.names(summary) if summary else ())
    except CorruptArchiveError as error:
        found.problems.append(Problem(store.name, str(error)))
    if summary and needs_index and not found.problems:
        found.problems += [Problem(store.name, cause, at) for at, cause in parity.check(store, store.size)]
    found.has_parity = examination.can_try_parity
    inside = damage.merged(found.problems)
    found.problems = (
        examination.faults + examination.losses + inside + examination.unexplained(found.problems)
    )
    return found


class _BundleCheck:
    def __init__(self, volume: Volume, reader: BundleReader, found: Findings, needs_index: bool) -> None:
        self._volume, self._reader, self._found, self._needs_index = volume, reader, found, needs_index
        files, self._records = volume.current(reader.contents)
        self._files = dict.fromkeys(files)
        for file in (reader.bundle.files[number] for number in files):
            (found.folders if file.is_folder else found.names).add(file.name)
        self._sound = True
        self._rows: dict[int, index.RecordRow] = {}

    def jobs(self, source: Folder | None, advance: Callable[[int], object]) -> Iterator[Job]:
        reader = self._reader
        if reader.contents.digests is None and self._needs_index:
            self._report(
                Problem(
                    self._volume.store.name,
                    "the hashes of the files from here on are lost",
                    reader.contents.place.offset,
                )
            )
        if self._is_partly_replaced() and self._needs_index:
            self._report_row(
                reader.records[self._records[0]].name, "some of its files were replaced without it"
            )
        rebuilder = Rebuilder(reader, range(len(reader.bundle.files)), None, self._report)
        yield from rebuilder.jobs(advance)
        yield step(lambda: self._check_index(rebuilder))
        is_lossy = any(reader.bundle.is_lossy(reader.records[number]) for number in self._records)
        if source is None:
            yield step(lambda: self._list_leads(self._rows))
            return
        comparisons = [self._compare(source, n) for n in self._files if not reader.bundle.files[n].is_folder]
        if not is_lossy:
            yield from comparisons
            return
        # Only the right source can be measured, so these can't wait for their turn.
        run_in_order(comparisons, 1)
        if self._sound:
            yield from self._remeasure(source)

    def _is_partly_replaced(self) -> bool:
        return any(
            file not in self._files for number in self._records for file in self._reader.records[number].files
        )

    def _report(self, problem: Problem) -> None:
        self._sound = False
        self._found.problems.append(problem)

    def _report_row(self, record: str, cause: str, *leads: str) -> None:
        self._report(Problem(self._volume.store.name, cause, record=record, leads=leads))

    def _compare(self, source: Folder, number: int) -> Job:
        name, digest = self._reader.bundle.files[number].name, self._reader.contents.digest(number)
        present = source.has_file(name)

        def commit(same: bool) -> None:
            if not same:
                cause = (
                    "it differs from the source" if digest else "its hash is lost, so it can't be compared"
                )
                self._report(
                    damage.in_file(self._reader, number, None, cause if present else "it isn't in the source")
                )

        return Job(lambda: digest is not None and source_has(source, name, digest), commit)

    def _check_index(self, rebuilder: Rebuilder) -> None:
        expected = rebuilder.ledger.rows(options.DEFAULT_DETECTOR) if self._sound else None
        for number in self._records:
            name = self._reader.records[number].name
            try:
                row = self._volume.row(name, self._reader.contents.place)
            except CorruptArchiveError as error:
                self._report_row(name, str(error))
                continue
            if row is None and self._needs_index:
                self._report_row(name, "the index has no row for it")
            elif row is not None and expected and not _agrees(row, expected[number]):
                self._report_row(name, "its index row doesn't match its blocks")
            elif row is not None and len(row.leads) == len(self._reader.records[number].leads):
                self._rows[number] = row

    def _remeasure(self, source: Folder) -> Iterator[Job]:
        try:
            stored = self._volume.row(
                self._reader.records[self._records[0]].name, self._reader.contents.place
            )
        except CorruptArchiveError:
            stored = None
        detector = stored.detector.partition(" ")[0] if stored else ""
        detector = detector if detector in DETECTORS else options.DEFAULT_DETECTOR
        measurer = Remeasurer(self._reader, source, detector, self._report)
        yield from measurer.jobs()
        yield step(
            lambda: self._compare_rows(measurer.source.rows(detector), measurer.decoded.rows(detector))
        )

    def _compare_rows(self, source: list[index.RecordRow], decoded: list[index.RecordRow]) -> None:
        rows = {}
        for number in self._records:
            row = source[number]
            if stored := self._rows.get(number):
                sized = (
                    a._replace(stored_bytes=b.stored_bytes)
                    for a, b in zip(row.leads, stored.leads, strict=True)
                )
                row = row._replace(leads=tuple(sized))
                for measured, stated in zip(row.leads, stored.leads, strict=True):
                    if stated.lossy != index.UNKNOWN and not _close(
                        figures.lead_metrics(row, measured), figures.lead_metrics(stored, stated)
                    ):
                        self._report_row(
                            row.name, "the index's metrics aren't those that the source gives", stated.name
                        )
            rows[number] = row
            if any(lead.lossy for lead in row.leads):
                self._found.beats.append(compare_beats(row, decoded[number]))
        self._list_leads(rows)

    def _list_leads(self, rows: dict[int, index.RecordRow]) -> None:
        for row in rows.values():
            for position, lead in enumerate(row.leads):
                if lead.lossy:
                    metrics = figures.lead_metrics(row, lead)
                    used = _bound_used(self._reader.bundle.coding.bounds, lead, metrics)
                    self._found.add_leads(
                        [LeadResult(row.name, lead.name, position, lead.units or None, metrics, used)], 1
                    )
                    if used and used > 1 + _METRIC_TOLERANCE:
                        self._report_row(row.name, "its error exceeds the bound", lead.name)


def _agrees(row: index.RecordRow, expected: index.RecordRow) -> bool:
    """In all that the archive can tell without its source. R-peaks need only be in order and in range."""

    def shape(of: index.RecordRow) -> object:
        return (
            of[:4],
            of.peaks_per_frame,
            [(*lead[:7], bool(lead.lossy), lead.is_filtered) for lead in of.leads],
        )

    in_range = not row.peaks.size or int(row.peaks[-1]) * row.ticks < row.n_samples * row.peaks_per_frame
    clean = all(
        lead.lossy == index.MEASURED or lead.source == lead.filtered == index.Sums() for lead in row.leads
    )
    return in_range and clean and shape(row) == shape(expected)


def _close(measured: dict[str, float], stated: dict[str, float]) -> bool:
    keys = [key for key in measured if key.removeprefix("filtered_") in _ERROR_KEYS]
    return all(
        math.isclose(measured[key], stated.get(key, math.nan), rel_tol=_METRIC_TOLERANCE) for key in keys
    )


def _bound_used(bounds: Bounds, lead: index.LeadRow, metrics: dict[str, float]) -> float | None:
    shares = []
    for key, bound in zip(("prdn", "prd", "rms", "max_error"), bounds, strict=True):
        limit = _in_units(bound, lead) if isinstance(bound, Amount) else bound
        if limit:
            shares.append(metrics[f"filtered_{key}" if lead.is_filtered else key] / limit)
    return max(shares) if shares and lead.lossy == index.MEASURED else None


def _in_units(amount: Amount, lead: index.LeadRow) -> float | None:
    if amount.unit == options.STEPS:
        return amount.value / abs(lead.gain) if lead.gain else None
    unit = millivolts(lead.units)
    return amount.value * (millivolts(amount.unit) or 0) / unit if unit else None
