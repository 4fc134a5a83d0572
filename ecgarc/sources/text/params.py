"""The parameters of the two layouts. spec/sources/text.md gives the same fields in the same order."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ecgarc.container import fields
from ecgarc.container.fields import Bytes, Flag, Number, SInt, Text, UInt, many, record
from ecgarc.errors import CorruptArchiveError
from ecgarc.model import Positions

CODED, KEPT = "text/rows", "text/kept"

ENCODINGS = ("", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")
"""The first stands for every encoding that extends ASCII, whose bytes are used as they are."""
SEPARATORS = b"\t;|, "
MARKS = b".,"

TEXT, LEAD, STAMP = range(3)
"""A column's role. A stamp is a time or a count."""
DECIMAL, MINUTES, HOURS, SHORTEST = "d", "m", "h", "r"
CLOCKS = (MINUTES, HOURS)
REALS = (SHORTEST, "e", "E", "f", "g")

MOST_COLUMNS = 256
MOST_DIGITS = 24
MOST_LITERAL = 64
MOST_CELLS = 1 << 23
"""In a span, or in a batch of kept rows."""
MOST_BYTES = 1 << 28


class Dialect(NamedTuple):
    """What it takes to cut text into rows and cells."""

    encoding: int
    separator: int
    timed: bool
    """Whether a column holds stamps. If so, a line with no digit is no row."""
    n_columns: int


class Style(NamedTuple):
    notation: str = DECIMAL
    mark: int = MARKS[0]
    decimals: int = 0
    """The scale of an integer, or the precision of a real."""
    least: int = 0
    """How many decimals are written even if they are zeros."""
    digits: int = 1
    """The least number in the leading field."""
    plus: bool = False


class Line(NamedTuple):
    start: int = 0
    slope: int = 0
    phase: int = 0
    divisor: int = 1


class Scale(NamedTuple):
    origin: float = 0
    baseline: float = 0
    factor: float = 1
    denominator: float = 1


class Column(NamedTuple):
    role: int
    style: Style = Style()
    line: Line = Line()
    scale: Scale = Scale()
    before: bytes = b""
    width: int = 0
    blank: bytes = b""
    """A lead's spelling of a missing sample, or a text column's usual cell."""

    def codes(self, counts: Positions) -> Positions:
        """For samples or row numbers, the scaled integers, or the bits of the doubles, that are spelled."""
        if self.style.notation in REALS:
            origin, baseline, factor, denominator = map(float, self.scale)
            with np.errstate(all="ignore"):
                return (origin + (counts - baseline) * factor / denominator).view(np.int64)
        codes = counts * self.line.slope + self.line.phase
        return (codes if self.line.divisor == 1 else codes // self.line.divisor) + self.line.start


class Template(NamedTuple):
    dialect: Dialect
    columns: tuple[Column, ...]
    after: bytes


class Index(NamedTuple):
    dialect: Dialect
    leads: tuple[tuple[int, int], ...]
    """Each channel's column and decimal mark."""
    batch_rows: int
    sizes: tuple[int, ...]
    """The bytes in each batch of rows."""


_DIALECT = record(Dialect, encoding=UInt, separator=UInt, timed=Flag, n_columns=UInt)
_COLUMN = record(
    Column,
    role=UInt,
    before=Bytes,
    width=UInt,
    blank=Bytes,
    style=record(Style, notation=Text, mark=UInt, decimals=UInt, least=UInt, digits=UInt, plus=Flag),
    line=record(Line, start=SInt, slope=SInt, phase=SInt, divisor=SInt),
    scale=record(Scale, origin=Number, baseline=Number, factor=Number, denominator=Number),
)
TEMPLATE = record(Template, dialect=_DIALECT, columns=many(_COLUMN, MOST_COLUMNS), after=Bytes)
INDEX = record(
    Index,
    dialect=_DIALECT,
    leads=many(fields.pair(UInt, UInt), MOST_COLUMNS),
    batch_rows=UInt,
    sizes=many(UInt),
)


def parse_template(params: bytes, n_channels: int) -> Template:
    template: Template = fields.parse(TEMPLATE, params, "a text layout")
    _require(
        _is_sound(template.dialect)
        and len(template.columns) == template.dialect.n_columns
        and sum(column.role == LEAD for column in template.columns) == n_channels
        and len(template.after) <= MOST_LITERAL
        and all(map(is_sound_column, template.columns))
    )
    return template


def parse_index(params: bytes, n_channels: int) -> Index:
    index: Index = fields.parse(INDEX, params, "a text layout")
    _require(
        _is_sound(index.dialect)
        and len(index.leads) == n_channels
        and all(column < index.dialect.n_columns and mark in tuple(MARKS) for column, mark in index.leads)
        and 0 < index.batch_rows * index.dialect.n_columns <= MOST_CELLS
        and max(index.sizes, default=0) <= MOST_BYTES
    )
    return index


def is_sound_column(column: Column) -> bool:
    style = column.style
    return (
        column.role <= STAMP
        and max(len(column.before), len(column.blank), column.width) <= MOST_LITERAL
        and style.notation in (DECIMAL, *CLOCKS, *REALS)
        and style.mark in tuple(MARKS)
        and max(style.decimals, style.least, style.digits) <= MOST_DIGITS
        and all(abs(term) < 2**63 for term in column.line)
        and column.line.divisor > 0
        and all(map(math.isfinite, column.scale))
        and 0 not in (column.scale.factor, column.scale.denominator)
        and (column.role != LEAD or style.notation in REALS or column.line.slope != 0)
    )


def _is_sound(dialect: Dialect) -> bool:
    return (
        dialect.encoding < len(ENCODINGS)
        and dialect.separator in tuple(SEPARATORS)
        and 0 < dialect.n_columns <= MOST_COLUMNS
    )


def _require(sound: bool) -> None:
    if not sound:
        raise CorruptArchiveError("a text layout is malformed")
