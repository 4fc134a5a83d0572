"""One pass over a table in bounded memory, which learns all that its description must vouch for."""

from __future__ import annotations

import collections
from collections.abc import Iterator
from typing import IO, NamedTuple

import numpy as np

from ecgarc.errors import InputError
from ecgarc.sources.classes import Classes
from ecgarc.sources.text import encoding, lexer, quotes, words
from ecgarc.sources.text.levels import Levels
from ecgarc.sources.text.params import CLOCKS, LEAD, STAMP, TEXT
from ecgarc.sources.text.roles import Field, Sketch
from ecgarc.sources.text.rows import Numbers, RowReader, Rows
from ecgarc.sources.text.timing import Axis

_BATCH_CELLS = 1 << 16
_MOST_BATCH_BYTES = 1 << 24
_FIRST_EXAMPLES, _LATER_EXAMPLES, _MOST_EXAMPLES = 128, 8, 1024


class _Batch(NamedTuple):
    rows: Rows
    numbers: dict[int, Numbers]
    n_solid: int
    """The rows up to the last one that surely holds samples. Totals and remarks may follow it."""


class Tally:
    """What one column of numbers holds."""

    def __init__(self) -> None:
        self.levels = Levels()
        self.classes = Classes()
        self.n_numbers = self.n_others = 0
        self.first_other = 0
        """The row of the first cell that is neither a number nor a mark for a missing one."""
        self.needs_quotes = False
        """Whether a number stands without the quotes that another value in its place would need."""
        self.blanks = collections.Counter[bytes]()
        self.examples: list[bytes] = []
        self.example_values: list[float] = []

    def add(self, first: int, rows: Rows, column: int, numbers: Numbers) -> None:
        good = np.flatnonzero(numbers.states == lexer.NUMBER)
        if good.size < numbers.states.size:
            others = np.flatnonzero(numbers.states == lexer.OTHER)
            if others.size and not self.n_others:
                self.first_other = first + int(others[0])
            self.n_others += others.size
            blank = np.flatnonzero((numbers.states == lexer.EMPTY) | (numbers.states == lexer.ABSENT))
            self.blanks.update(rows.cells(column, blank[:_LATER_EXAMPLES]))
        if len(self.examples) < _MOST_EXAMPLES:
            chosen = good[:: max(1, good.size // (_LATER_EXAMPLES if self.n_numbers else _FIRST_EXAMPLES))]
            self.examples += rows.cells(column, chosen)
            self.example_values += numbers.values[chosen].tolist()
        self.n_numbers += good.size


class Scan:
    def __init__(self, file: IO[bytes], size: int, table: Sketch) -> None:
        """Raises UnicodeError and InputError."""
        self._table = table
        self.batch_rows = _BATCH_CELLS // table.dialect.n_columns
        self.n_rows = self.n_skipped = self.n_dropped = 0
        self.sizes: list[int] = []
        """The bytes of each batch in the file."""
        self.text_sizes: list[int] = []
        """And in UTF-8."""
        self.head: Rows | None = None
        self.tallies = {n: Tally() for n, field in enumerate(table.fields) if field.role != TEXT}
        self.axes: dict[int, Axis] = {}
        self._unclosed: list[bytes] = []
        file.seek(table.offset)
        for rows, numbers in self._solid(
            RowReader(file, table.dialect, size - table.offset, _MOST_BATCH_BYTES)
        ):
            self.head = self.head or rows
            for column, found in numbers.items():
                self._add(column, table.fields[column], rows, found)
            if self._unclosed or table.having(TEXT) or any(each.n_others for each in self.tallies.values()):
                self._check_quotes(rows)
            self.n_rows += len(rows.cuts)
            self.sizes.append(len(encoding.widen(rows.text, table.dialect.encoding)))
            self.text_sizes.append(len(rows.text))

    def _add(self, column: int, field: Field, rows: Rows, numbers: Numbers) -> None:
        self.tallies[column].add(self.n_rows, rows, column, numbers)
        if field.role == LEAD:
            self.tallies[column].levels.add(numbers)
            self.tallies[column].classes.add(numbers.values)
            if field.style.mark == self._table.dialect.separator:
                starts = rows.cuts[numbers.states == lexer.NUMBER, 2 * column]
                before = np.frombuffer(rows.text, np.uint8)[starts - 1]
                self.tallies[column].needs_quotes |= bool((before != lexer.QUOTE).any())
            return
        if column not in self.axes:
            self.axes[column] = Axis(numbers.values, _tick(numbers), field.style.notation in CLOCKS)
        self.axes[column].add(self.n_rows, numbers.values)

    def _check_quotes(self, rows: Rows) -> None:
        """Rows are cut at every line end, so the rest of a quoted cell must not pass for a row of its own."""
        if not (self._unclosed or rows.has_odd_quotes()):
            return
        dialect = self._table.dialect
        lines = self._unclosed + rows.text.splitlines(keepends=True)
        joined = list(quotes.join_lines(lines, bytes([dialect.separator])))
        for line in joined:
            rest = line.splitlines()[1:]
            if rest and (not dialect.timed or any(map(words.DIGIT.search, rest))):
                raise InputError(
                    "a quoted cell among its rows has a line break, which is read only in the names of columns"
                )
        # The next batch may close a quote that one of the last lines opens.
        last = joined[-quotes.MOST_LINES :]
        self._unclosed = last if any(line.count(b'"') % 2 for line in last) else []

    def _solid(self, reader: RowReader) -> Iterator[tuple[Rows, dict[int, Numbers]]]:
        """The batches, less the rows after the last solid one."""
        held: list[_Batch] = []
        while len((rows := reader.take(self.batch_rows)).cuts):
            batch = self._parse(rows)
            while held and (batch.n_solid or len(held) > 1):
                oldest = held.pop(0)
                self.n_skipped += oldest.rows.skipped
                yield oldest.rows, oldest.numbers
            held.append(batch)
        for rows, numbers, count in held:
            dropped = rows.text[len(rows.first(count).text) :].splitlines()
            self.n_dropped += sum(bool(words.DIGIT.search(line)) for line in dropped)
            if count:
                self.n_skipped += len(rows.first(count).text.splitlines()) - count
                yield rows.first(count), {column: found.first(count) for column, found in numbers.items()}

    def _parse(self, rows: Rows) -> _Batch:
        table = self._table
        numbers = {column: rows.numbers(column, table.fields[column].style) for column in self.tallies}
        states = np.stack([numbers[n].states for n in table.having(STAMP if table.dialect.timed else LEAD)])
        if table.dialect.timed:
            solid = (states == lexer.NUMBER).any(axis=0) & (states != lexer.OTHER).all(axis=0)
        else:
            # With one column, a row that is empty was written as "" on purpose.
            solid = (states != lexer.OTHER).all(axis=0) & (
                (states != lexer.EMPTY).any(axis=0) | (len(table.fields) == 1)
            )
        return _Batch(rows, numbers, int(np.flatnonzero(solid).max(initial=-1)) + 1)


def _tick(numbers: Numbers) -> float:
    """The resolution of stamps, which may be written with more decimals than they have."""
    mantissas, exponents = numbers.mantissas, numbers.exponents
    if not mantissas.any():
        return 1.0
    steps = np.diff(numbers.values)
    tick = 10.0 ** max(int(exponents.min()), -30)
    # Stamps that repeat are coarser than the period, so their least step is their resolution.
    return (
        max(tick, float(steps[steps > 0].min())) if (steps > 0).any() and (steps == 0).mean() > 0.1 else tick
    )
