"""Writes a window of a record in the format that the next tool wants."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import IO, NamedTuple

from ecgarc.archive import atomic, convert
from ecgarc.archive.archive import Archive
from ecgarc.archive.destinations import PathLike, as_destination
from ecgarc.archive.locations import Location
from ecgarc.archive.record import LeadChoice
from ecgarc.errors import InputError
from ecgarc.operations.excerpt import Excerpt, Time, opened
from ecgarc.operations.export import arrays, csv, edf, wfdb
from ecgarc.operations.export.job import Job
from ecgarc.operations.feedback import Feedback, Progress
from ecgarc.operations.original import check_not_packed


class _Format(NamedTuple):
    write: Callable[[Job], None]
    suffixes: tuple[str, ...]
    several_rates: bool = True
    streams: bool = True
    """Whether it is one file that is written from start to end."""


_FORMATS = {
    "csv": _Format(csv.write, (".csv",), several_rates=False),
    "edf": _Format(edf.write_edf, (".edf",)),
    "bdf": _Format(edf.write_bdf, (".bdf",)),
    "wfdb": _Format(wfdb.write, (".hea",), streams=False),
    "npy": _Format(arrays.write_npy, (".npy",), several_rates=False),
    "hdf5": _Format(arrays.write_hdf5, (".h5", ".hdf5"), streams=False),
}


@dataclass(frozen=True, kw_only=True)
class ExportReport:
    """What `export` wrote."""

    files: list[str]
    format: str
    record: str
    leads: list[str]
    start: float
    stop: float
    """In seconds from the record's start."""
    loss: str | None
    """How the archive's copy differs from its source, if any of these leads is lossy."""
    warnings: list[str]


def export(
    archive: Archive | Location,
    record: str,
    output: PathLike | IO[bytes],
    *,
    start: Time = None,
    stop: Time = None,
    leads: LeadChoice = None,
    format: str | None = None,
    notes: bool = False,
    force: bool = False,
    progress: Progress | None = None,
) -> ExportReport:
    """Write a record, or some leads and a window of it, to a file or a binary stream.

    The suffix of `output` sets the format, unless `format` is one of csv, edf, bdf, wfdb, npy and hdf5. A stream
    gets CSV by default. `start` and `stop` are seconds, or text such as "1:30". `notes` gives a CSV a column of
    annotations, which the other formats but npy always hold. Whatever the format can't keep is told in an
    `ecgarc.Warning`.
    """
    place = as_destination(output)
    path = place if isinstance(place, Path) else None
    name = _format_name(format, path)
    if notes and name == "npy":
        raise InputError("An .npy file has no place for notes. Export to .csv, .edf, .hea or .h5.")
    with opened(archive) as source, contextlib.ExitStack() as stack:
        excerpt = Excerpt.of(source[record], start, stop, leads)
        if not _FORMATS[name].several_rates and len(set(excerpt.widths)) > 1:
            rates = ", ".join(f"{lead.name} at {lead.fs:g} Hz" for lead in excerpt.leads)
            raise InputError(
                f"A .{name} file has one rate, and {record} has {rates}. Choose leads of one rate with --leads, "
                "or export to .edf, .hea or .h5."
            )
        files: list[str] = []

        def create(suffix: str | None) -> IO[bytes]:
            if isinstance(place, Path):
                target = place.with_suffix(suffix) if suffix else place
                source._shelf.holdings.check_not_own([target])
                check_not_packed(target, excerpt.record)
                files.append(str(target))
                return stack.enter_context(atomic.new_file(target, force=force))
            files.append("-")
            return atomic.whole_writes(place)

        note, feedback = convert.loss_note(excerpt.record, excerpt.positions), Feedback(progress)
        # Files take their names in reverse, so a header appears only after all that it names.
        _FORMATS[name].write(Job(excerpt, create(None), files[0], create, note, notes, feedback))
    names = [lead.name for lead in excerpt.leads]
    loss = convert.loss(excerpt.record, excerpt.positions)
    return ExportReport(
        files=files,
        format=name,
        record=record,
        leads=names,
        start=excerpt.start,
        stop=excerpt.end,
        loss=loss,
        warnings=feedback.warnings,
    )


def _format_name(name: str | None, path: Path | None) -> str:
    by_suffix = {suffix: known for known, each in _FORMATS.items() for suffix in each.suffixes}
    if name is None:
        name = by_suffix.get(path.suffix.lower()) if path else "csv"
        if name is None:
            raise InputError(
                f"The name {path} doesn't tell the format. End it in one of {', '.join(by_suffix)}."
            )
    if name not in _FORMATS:
        raise InputError(f"There is no format {name!r}. Choose from: {', '.join(_FORMATS)}.")
    if path and by_suffix.get(path.suffix.lower(), name) != name:
        raise InputError(f"{path} is no name for {name.upper()}. Change its suffix, or leave out --format.")
    if path is None and not _FORMATS[name].streams:
        raise InputError(f"{name.upper()} can't be written to a pipe. Name a file.")
    if name == "wfdb" and path:
        wfdb.check_name(path)
    return name
