"""Reads a file's rows in batches, each cut into cells."""

from __future__ import annotations

import io
from typing import IO, NamedTuple

import numpy as np

from ecgarc.errors import InputError
from ecgarc.model import Floats, Positions
from ecgarc.sources.text import encoding, lexer, words
from ecgarc.sources.text.params import CLOCKS, MOST_BYTES, Dialect, Style

_READ_BYTES = 1 << 18


class Numbers(NamedTuple):
    """One column. A cell's value is its mantissa times ten to its exponent, or NaN."""

    mantissas: Positions
    exponents: Positions
    values: Floats
    states: lexer.Bytes

    def first(self, count: int) -> Numbers:
        return Numbers(
            self.mantissas[:count], self.exponents[:count], self.values[:count], self.states[:count]
        )


class Rows(NamedTuple):
    text: bytes
    cuts: lexer.Cuts
    skipped: int = 0
    """How many lines among them are no rows."""

    def first(self, count: int) -> Rows:
        return Rows(self.text[: self.cuts[count - 1, -1] if count else 0], self.cuts[:count], self.skipped)

    def cells(self, column: int, rows: Positions) -> list[bytes]:
        starts, stops = self.cuts[rows, 2 * column].tolist(), self.cuts[rows, 2 * column + 1].tolist()
        return [self.text[start:stop] for start, stop in zip(starts, stops, strict=True)]

    def has_odd_quotes(self) -> bool:
        """Whether the double quotes don't pair up within some row."""
        if b'"' not in self.text:
            return False
        is_quote = np.frombuffer(self.text, np.uint8) == lexer.QUOTE
        # Sums of bytes wrap, which keeps their parity.
        counts = np.add.reduceat(is_quote.view(np.uint8), np.append(0, self.cuts[:-1, -1]), dtype=np.uint8)
        return bool((counts & 1).any())

    def numbers(self, column: int, style: Style) -> Numbers:
        """Reading clocks narrows their cells, so it can be done only once."""
        count = len(self.cuts)
        found = Numbers(
            np.zeros(count, np.int64), np.zeros(count, np.int64), np.empty(count), np.zeros(count, np.uint8)
        )
        read = lexer.read_clocks if style.notation in CLOCKS else lexer.read_numbers
        read(np.frombuffer(self.text, np.uint8), self.cuts, column, style.mark, *found)
        return found

    def floats(self, column: int, mark: int) -> Floats:
        """The nearest double to each cell."""
        mantissas, exponents, values, _ = self.numbers(column, Style(mark=mark))
        rough = np.flatnonzero((np.abs(mantissas) > 2**53) | (np.abs(exponents) > lexer.EXACT_POWERS))
        values[rough] = list(map(words.to_float, self.cells(column, rough)))
        return values


class RowReader:
    def __init__(self, file: IO[bytes], dialect: Dialect, size: int, most_bytes: int = MOST_BYTES) -> None:
        self._source = encoding.Narrowed(file, dialect.encoding, size)
        self._dialect, self._most_bytes = dialect, most_bytes
        self._text = b""

    def take(self, count: int) -> Rows:
        """The next `count` rows, or all that are left, with any other lines before them.

        Raises UnicodeError, or InputError if they are too long.
        """
        _, separator, timed, n_columns = self._dialect
        cuts = np.empty((count, 2 * n_columns + 1), np.int32)
        at = row = skipped = 0
        while True:
            lines = np.frombuffer(self._text, np.uint8)[: self._whole_lines()]
            at, row, passed = lexer.split(lines, at, separator, timed, cuts, row)
            skipped += passed
            if row == count or self._source.ended:
                break
            if len(self._text) > self._most_bytes:
                raise InputError("its lines are too long for a table of samples")
            self._text += self._source.read(max(_READ_BYTES, len(self._text) // 2))
        taken = Rows(self._text, cuts).first(row)
        self._text = self._text[len(taken.text) :]
        if row < count:
            skipped -= len(self._text.splitlines())
        return taken._replace(skipped=skipped)

    def _whole_lines(self) -> int:
        if self._source.ended:
            return len(self._text)
        # A last carriage return may yet be followed by a line feed.
        feed = self._text.rfind(b"\n") + 1
        return max(feed, self._text.rfind(b"\r", feed, -1) + 1)


def from_bytes(raw: bytes, dialect: Dialect, count: int) -> Rows:
    return RowReader(io.BytesIO(raw), dialect, len(raw)).take(count)
