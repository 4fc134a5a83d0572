"""Describes a table that is a signal as a stream and a record."""

from __future__ import annotations

import datetime
import itertools
import re
from collections.abc import Iterator
from typing import IO, NamedTuple

from ecgarc.errors import InputError
from ecgarc.model import Binding, Channel, LeadSpec, RecordSpec, Segment, Stream, Tap
from ecgarc.sources.contract import Found, Hints
from ecgarc.sources.leads import LEAD_NAME, default_name, is_ecg, millivolts
from ecgarc.sources.text import body, learn, limits, params, rate, roles
from ecgarc.sources.text.header import Label
from ecgarc.sources.text.params import CLOCKS, LEAD
from ecgarc.sources.text.roles import Sketch
from ecgarc.sources.text.rows import Rows
from ecgarc.sources.text.scan import Scan

_MOST_OTHER_SHARE = 0.02
_FEW_OTHERS = 2
_DIGITAL_LINE = re.compile(r"[IO][1-4]|D[IO]\d?")
_DATE = re.compile(rb"(\d{4})[-/.](\d\d)[-/.](\d\d)[ T]$")
_HALF_DAY = re.compile(rb"[ \x80-\xff]*([AaPp])\.?[Mm]")
_FEW_DIGITS = "its numbers are written with too few digits to hold other values"
_FEW_QUOTES = "its decimal mark is also its separator, and only some of its numbers are in quotes"
_DOUBLE_BITS = 64


class _Storage(NamedTuple):
    binding: Binding
    channels: tuple[Channel, ...]
    taps: tuple[Tap, ...]
    bits: list[int]
    keep_exact: dict[tuple[int, int], str]


def describe(file: IO[bytes], name: str, size: int, table: Sketch, hints: Hints) -> Found:
    try:
        scan = Scan(file, size, table)
    except UnicodeError:
        raise InputError("its text isn't valid in the encoding that it starts with") from None
    columns, remarks = _lead_columns(table, scan)
    if scan.head is None or not any(scan.tallies[n].n_numbers or table.dialect.timed for n in columns):
        raise InputError(remarks[0] if remarks else "none of its columns holds samples")
    fs, gaps, rate_remarks = rate.settle(table, scan.axes, scan.n_rows, hints.fs)
    labels = [_label(table, scan, columns, n, hints) for n in columns]
    remarks += [*rate_remarks, *_remarks(table, scan, labels, hints)]
    stored = _coded(file, table, scan, scan.head, columns) or _kept(table, scan, columns)
    leads = (
        LeadSpec(*label, bits, _is_ecg(label, table) and not _holds_classes(table, scan, n))
        for n, label, bits in zip(columns, labels, stored.bits, strict=True)
    )
    segments = tuple(_segments(stored.taps, scan.n_rows, gaps))
    start_date, start_time = _start(table, scan.head)
    return Found(
        [name],
        [Stream(fs, scan.n_rows, stored.channels, (stored.binding,), stored.binding.rebuilds)],
        [RecordSpec(name, "text", fs, tuple(leads), segments, (0,), (), (), start_date, start_time)],
        [f"In {name}, {remark}." for remark in remarks],
        stored.keep_exact,
    )


def _coded(file: IO[bytes], table: Sketch, scan: Scan, head: Rows, columns: list[int]) -> _Storage | None:
    grids = {n: steps for n in columns if (steps := scan.tallies[n].levels.steps())}
    if len(grids) < len(columns):
        return None
    template = learn.template(table, scan, head, grids)
    leads = [(template.columns[n], steps) for n, steps in grids.items()]
    channels = tuple(Channel(low=-steps.reach, high=steps.reach) for _, steps in leads)
    binding = Binding(
        0, params.CODED, params.TEMPLATE.build(template), len(leads), table.offset, sum(scan.sizes)
    )
    if not limits.spans_fit(file, binding, channels, scan):
        return None
    return _Storage(
        binding,
        channels,
        tuple(Tap(0, n, *body.grid(column)) for n, (column, _) in enumerate(leads)),
        [max(1, (steps.high - steps.low).bit_length()) for _, steps in leads],
        {(0, n): _FEW_DIGITS for n, lead in enumerate(leads) if not learn.spells_exactly(*lead)}
        | {(0, n): _FEW_QUOTES for n, column in enumerate(columns) if scan.tallies[column].needs_quotes},
    )


def _kept(table: Sketch, scan: Scan, columns: list[int]) -> _Storage:
    marks = tuple((n, table.fields[n].style.mark) for n in columns)
    index = params.INDEX.build(params.Index(table.dialect, marks, scan.batch_rows, tuple(scan.sizes)))
    return _Storage(
        Binding(0, params.KEPT, index, len(columns), table.offset, sum(scan.sizes), rebuilds=False),
        (Channel(floats=True),) * len(columns),
        tuple(Tap(0, channel, 1) for channel in range(len(columns))),
        [_DOUBLE_BITS] * len(columns),
        {},
    )


def _lead_columns(table: Sketch, scan: Scan) -> tuple[list[int], list[str]]:
    """The columns that proved to be leads, and clauses about cells that aren't numbers."""
    columns = []
    remarks = [roles.illegible_clause(n) for n, field in enumerate(table.fields) if field.is_illegible]
    for n in table.having(LEAD):
        tally, field = scan.tallies[n], table.fields[n]
        where = f"column {n + 1} has text that is no number in {tally.n_others} of its rows"
        where += f", first in row {tally.first_other + 1}"
        if tally.n_others > _FEW_OTHERS + _MOST_OTHER_SHARE * tally.n_numbers:
            remarks += [f"{where}, so it isn't read as a lead"] * bool(tally.n_numbers)
        elif tally.n_numbers or (_names_a_lead(field.label) and not tally.n_others):
            columns.append(n)
            remarks += [f"{where}; those samples are read as missing"] * bool(tally.n_others)
    return columns, remarks


def _names_a_lead(label: Label) -> bool:
    return bool(label.name and (label.unit or LEAD_NAME.fullmatch(label.name)))


def _label(table: Sketch, scan: Scan, columns: list[int], column: int, hints: Hints) -> Label:
    label = table.fields[column].label
    label = label._replace(name=label.name or default_name(columns.index(column)))
    if _holds_classes(table, scan, column) and scan.tallies[column].classes.rule_out_a_unit(label.name):
        return label._replace(unit="")
    return label._replace(unit=hints.units or "") if not label.unit and _is_ecg(label, table) else label


def _holds_classes(table: Sketch, scan: Scan, column: int) -> bool:
    """A unit that is stated for the whole table doesn't vouch for each column."""
    return scan.tallies[column].classes.are_few and not table.header.labels[column].unit


def _is_ecg(label: Label, table: Sketch) -> bool:
    # OpenSignals names its digital lines like leads.
    is_digital = table.fields[0].label.name == "nSeq" and _DIGITAL_LINE.fullmatch(label.name)
    return is_ecg(*label) and not is_digital


def _remarks(table: Sketch, scan: Scan, labels: list[Label], hints: Hints) -> Iterator[str]:
    own = {label.unit for label in labels if millivolts(label.unit)}
    if hints.units and (
        others := sorted(unit for unit in own if millivolts(unit) != millivolts(hints.units))
    ):
        yield f"its own unit {others[0]} is used, and not the {hints.units} of --units"
    if table.header.is_guessed:
        yield "the names of the columns aren't UTF-8, and are read as Windows-1252"
    # With every other line empty, the file is just double-spaced.
    if len(table.fields) == 1 and 0 < scan.n_skipped < scan.n_rows - 1:
        yield f"the lines without a value ({scan.n_skipped}) are skipped; write NaN for a missing sample"
    if scan.n_dropped:
        yield f"the lines after row {scan.n_rows} ({scan.n_dropped}) are kept, but not read as samples"


def _segments(taps: tuple[Tap, ...], n_rows: int, gaps: list[tuple[int, int]]) -> Iterator[Segment]:
    for (first, absent), (stop, _) in itertools.pairwise([(0, 0), *gaps, (n_rows, 0)]):
        if absent:
            yield Segment(absent, ())
        yield Segment(stop - first, taps, first)


def _start(table: Sketch, head: Rows) -> tuple[str, str]:
    """From a clock whose date has its year first. Any other date, and a bare clock, would take a guess."""
    for n in (n for n, field in enumerate(table.fields) if field.style.notation in CLOCKS):
        start, stop = head.cuts[0, 2 * n : 2 * n + 2]
        if date := _DATE.search(head.text[max(0, start - len("2000-01-01T")) : start]):
            try:
                time = datetime.time.fromisoformat(head.text[start:stop].decode("ascii"))
                if half := _HALF_DAY.match(head.text, stop, head.cuts[0, 2 * n + 2]):
                    time = time.replace(hour=time.hour % 12 + 12 * (half[1] in b"Pp"))
                return datetime.date(*map(int, date.groups())).isoformat(), time.isoformat()
            except ValueError:
                continue
    return "", ""
