"""Decides from a table's first rows what each column is, and whether the table is a signal at all."""

from __future__ import annotations

import collections
import itertools
import re
from typing import NamedTuple

import numpy as np

from ecgarc.errors import InputError
from ecgarc.model import Floats
from ecgarc.sources.leads import LEAD_NAME, is_ecg, millivolts
from ecgarc.sources.text import sniff, words
from ecgarc.sources.text.header import Header, Label, read_header
from ecgarc.sources.text.params import DECIMAL, LEAD, MARKS, MINUTES, STAMP, TEXT, Dialect, Style
from ecgarc.sources.text.sniff import Table

USUAL_RATES = (20, 20_000)
"""In Hz. They span a factor of 1000, so at most one unit of time gives such a rate."""
_MOST_CELLS, _FEWEST_ROWS = 1 << 12, 256
_FEWEST_ROWS_FOR_A_SHAPE = 50
_MOST_BARE_COLUMNS = 16
_MOST_LABELS = 10
_THOUSANDS = re.compile(rb"-?[1-9]\d{0,2}[.,]\d{3}")


class Field(NamedTuple):
    """What the first rows say of a column."""

    label: Label
    role: int
    style: Style
    """Only its mark, and whether it is a clock."""
    values: Floats
    is_count: bool = False
    is_illegible: bool = False
    """Whether it seems to hold numbers, in a spelling that isn't read."""

    @property
    def seconds(self) -> float | None:
        """A stamp's unit, if the file gives it."""
        return 1.0 if self.style.notation == MINUTES else words.seconds(self.label.unit)

    @property
    def step(self) -> float:
        """A stamp's usual step, roughly."""
        steps = np.diff(self.values)
        usual = (
            steps[(steps >= 0) & (steps <= 2 * np.median(steps[steps > 0]))] if (steps > 0).any() else steps
        )
        return float(usual.mean()) if usual.size else 0.0


class Sketch(NamedTuple):
    dialect: Dialect
    offset: int
    header: Header
    fields: list[Field]
    is_long: bool
    """Whether its leads take turns in its rows."""

    def having(self, role: int) -> list[int]:
        return [column for column, field in enumerate(self.fields) if field.role == role]


def sketch(table: Table) -> Sketch:
    lines = (line for line in table.lines[table.first :] if words.DIGIT.search(line) and line[:2] != b"# ")
    n_rows = max(_FEWEST_ROWS, _MOST_CELLS // table.width)
    rows = [sniff.split(line, table.separator) for line in itertools.islice(lines, n_rows)]
    filled = [n + 1 for n, cells in enumerate(sniff.columns(rows, table.width)) if any(cells)]
    header = read_header(table, max(filled, default=1))
    cells = sniff.columns(rows, len(header.labels))
    mark = _mark([cell for row in rows[:16] for cell in row if words.NUMBER.fullmatch(cell)], ord("."))
    fields = [_field(n, label, cells[n], len(filled), mark) for n, label in enumerate(header.labels)]
    n_leads = sum(field.role == LEAD and field.values.size > 0 for field in fields)
    if header.lead.name and header.line is None and header.rates and n_leads > 1:
        raise InputError(
            "it names one lead, but its rows have several numbers, as if split at decimal commas"
        )
    for n, field in enumerate(fields):
        if field.role == LEAD and field.values.size:
            name, unit = field.label
            unit = unit or header.lead.unit * is_ecg(name, "")
            fields[n] = field._replace(label=Label(name or header.lead.name * (n_leads == 1), unit))
    timed = any(field.role == STAMP for field in fields)
    first = table.first if timed else _first_untimed(table, header)
    dialect = Dialect(table.encoding, table.separator[0], timed, len(fields))
    return Sketch(dialect, table.offset(first), header, fields, _is_long(fields, cells))


def _is_long(fields: list[Field], cells: list[list[bytes]]) -> bool:
    """Times may also repeat because they are coarse, but then no column names another lead in each such row."""
    stamps, keys = [], []
    for field, column in zip(fields, cells, strict=True):
        name = field.label.name
        if field.role == STAMP or (name and words.COUNT_NAME.fullmatch(name)):
            stamps.append(column)
        elif field.role == TEXT or words.KEY_NAME.fullmatch(name):
            keys.append(column)
    return any(_take_turns(stamp, key) for stamp in stamps for key in keys)


def _take_turns(stamps: list[bytes], keys: list[bytes]) -> bool:
    n_leads = len(set(keys))
    if not 1 < n_leads <= len(keys) // 2 or not all(keys):
        return False
    moments = itertools.groupby(zip(stamps, keys, strict=True), key=lambda row: row[0])
    rounds = [collections.Counter(key for _, key in rows) for _, rows in moments]
    # Under coarse times each lead has several turns, but all have about as many.
    n_fair = sum(len(turns) == n_leads and max(turns.values()) - min(turns.values()) <= 1 for turns in rounds)
    return 2 * n_fair > len(rounds)


def _first_untimed(table: Table, header: Header) -> int:
    """Lines of empty cells before the first number are missing samples, unless they end a preamble."""
    top = 0 if header.line is None else header.line + 1
    empty = table.separator * (table.width - 1)
    return (
        top if all(line.strip(b" \r\n") == empty for line in table.lines[top : table.first]) else table.first
    )


def is_signal(table: Sketch, rate_is_given: bool) -> bool:
    """Raises InputError for a signal whose numbers can't be read."""
    fields, header = table.fields, table.header
    leads = [field for field in fields if field.role == LEAD and (field.values.size or field.label.unit)]
    stamps = [field for field in fields if field.role == STAMP and field.values.size > 1]
    n_texts = sum(field.role == TEXT for field in fields)
    timed = bool(header.rates) or any(map(_is_fast, stamps))
    identifies = any(words.PERSON_NAME.search(field.label.name) for field in fields)
    if not leads:
        illegible = [n for n, field in enumerate(fields) if field.is_illegible]
        if illegible and (timed or (len(illegible) == n_texts and not identifies)):
            raise InputError(illegible_clause(illegible[0]))
        return False
    if timed:
        return True
    if identifies or n_texts >= len(leads) + len(stamps):
        return False
    if all(LEAD_NAME.fullmatch(lead.label.name) for lead in leads):
        return True
    if any(words.DATE_NAME.fullmatch(field.label.name) for field in fields):
        return False
    if any(stamp.seconds for stamp in stamps):
        # A slow series is a record only if it is even, and says what it measures.
        return all(lead.label.unit for lead in leads) and any(_is_even(stamp.values) for stamp in stamps)
    if any(is_ecg(*lead.label) and _is_wave(lead.values) for lead in leads):
        return True
    is_bare = all(words.CHANNEL_NAME.fullmatch(lead.label.name) for lead in leads)
    if not rate_is_given or not is_bare or n_texts or len(leads) > _MOST_BARE_COLUMNS:
        return False
    return all(_may_be_noise(lead.values) for lead in leads)


def illegible_clause(column: int) -> str:
    return (
        f"the numbers in column {column + 1} have thousands separators, brackets, a trailing sign or a unit; "
        "only plain numbers are read"
    )


def _field(column: int, label: Label, cells: list[bytes], n_filled: int, mark: int) -> Field:
    """`mark` is the table's usual one, for a column that starts with whole numbers."""
    if words.PERSON_NAME.search(label.name):
        return Field(label, TEXT, Style(), np.zeros(0))
    cells = [cell for cell in cells if not words.is_absent(cell)]
    numbers = list(filter(words.NUMBER.fullmatch, cells))
    if not _are_most(len(numbers), len(cells)):
        clocks = list(filter(None, map(words.CLOCK.fullmatch, cells)))
        if _are_most(len(clocks), len(cells)):
            style = Style(MINUTES, _mark([clock[4] or b"" for clock in clocks], mark))
            return Field(label, STAMP, style, np.array(list(map(_clock_seconds, clocks))))
        n_like = sum(bool(words.NUMBER_LIKE.fullmatch(cell)) for cell in cells)
        is_illegible = n_like >= _FEWEST_ROWS_FOR_A_SHAPE and _are_most(n_like, len(cells))
        return Field(label, TEXT, Style(), np.zeros(0), is_illegible=is_illegible)
    values = np.array(list(map(words.to_float, numbers)))
    field = Field(label, LEAD, Style(DECIMAL, _mark(numbers, mark)), values[np.abs(values) < 1e100])
    rises = np.diff(field.values) > 0
    if n_filled > 1 and rises.size and not millivolts(label.unit) and not LEAD_NAME.fullmatch(label.name):
        is_whole = all(map(bytes.isdigit, numbers)) or bool((values == np.rint(values)).all())
        if words.TIME_NAME.search(label.name) or (
            field.seconds and (np.diff(field.values) >= 0).mean() > 0.95
        ):
            return field._replace(role=STAMP)
        if label.name and words.COUNT_NAME.fullmatch(label.name) and rises.mean() > 0.8 and is_whole:
            return field._replace(role=STAMP, is_count=True)
        if rises.size >= (_FEWEST_ROWS_FOR_A_SHAPE if column else 2) and _is_even(field.values):
            return field._replace(role=STAMP, is_count=is_whole and np.median(np.diff(field.values)) == 1)
    if _has_thousands(numbers):
        return Field(label, TEXT, Style(), np.zeros(0), is_illegible=True)
    return field


def _are_most(count: int, total: int) -> bool:
    return count >= 0.9 * total or total - 1 == count > 1


def _mark(numbers: list[bytes], otherwise: int) -> int:
    return max((otherwise, *MARKS), key=b"".join(numbers).count)


def _clock_seconds(clock: re.Match[bytes]) -> float:
    seconds = 0
    for part in filter(None, clock.groups()[:3]):
        seconds = seconds * 60 + int(part)
    return seconds + words.to_float(clock[4] or b"0")


def _has_thousands(numbers: list[bytes]) -> bool:
    """Whether a mark stands only where it would in 1,234, among whole numbers of three digits."""
    marked = [number for number in numbers if not number.lstrip(b"-").isdigit()]
    hundreds = sum(len(number.lstrip(b"-")) == 3 for number in numbers)
    return bool(marked) and hundreds > len(numbers) // 10 and all(map(_THOUSANDS.fullmatch, marked))


def _is_fast(stamp: Field) -> bool:
    if stamp.is_count or not stamp.step > 0 or (np.diff(stamp.values) < 0).mean() > 0.05:
        return False
    is_time = stamp.seconds or words.TIME_NAME.search(stamp.label.name)
    return bool(is_time) and stamp.step * (stamp.seconds or 1) <= 1 / USUAL_RATES[0]


def _is_even(values: Floats) -> bool:
    steps = np.diff(values)
    usual = np.median(steps)
    return bool(
        usual > 0 and (steps >= 0).mean() > 0.99 and (np.abs(steps - usual) <= 0.55 * usual).mean() > 0.9
    )


def _is_wave(values: Floats) -> bool:
    """Whether each value follows from the one before, as the rows of a list of things don't."""
    if values.size < _FEWEST_ROWS_FOR_A_SHAPE:
        return False
    return _may_be_noise(values) and bool(np.diff(values).var() < values.var())


def _may_be_noise(values: Floats) -> bool:
    """Whether the values are neither sorted nor a few labels."""
    steps = np.diff(values)
    if not steps.any():
        return steps.size > 0
    turns = min((steps > 0).sum(), (steps < 0).sum()) > 0.02 * np.count_nonzero(steps)
    return bool(turns) and (
        len(set(values)) > min(_MOST_LABELS, values.size // 4) or bool((values % 1).any())
    )
