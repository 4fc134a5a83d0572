"""Finds the template that spells a table's rows most nearly. What it misses costs only residue."""

from __future__ import annotations

import collections
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping
from fractions import Fraction

import numpy as np

from ecgarc.model import Positions
from ecgarc.sources.text import spelling, words
from ecgarc.sources.text.levels import TOLERANCE, Steps
from ecgarc.sources.text.params import (
    CLOCKS,
    DECIMAL,
    HOURS,
    LEAD,
    MINUTES,
    MOST_DIGITS,
    MOST_LITERAL,
    SHORTEST,
    STAMP,
    TEXT,
    Column,
    Dialect,
    Line,
    Scale,
    Style,
    Template,
    is_sound_column,
)
from ecgarc.sources.text.roles import Sketch
from ecgarc.sources.text.rows import Rows
from ecgarc.sources.text.scan import Scan, Tally

_TRIAL_ROWS = 256
_NAN = b"NaN"
_MOST_STAMP_DECIMALS = 10
_PARTS = re.compile(rb"\D*(\d*)(?::\d\d)*[.,]?(\d*)([eE]?).*", re.S)


def template(table: Sketch, scan: Scan, head: Rows, leads: Mapping[int, Steps]) -> Template:
    head = head.first(min(len(head.cuts), _TRIAL_ROWS))
    edges = np.append(0, head.cuts.ravel()).tolist()
    tokens = [head.text[start:stop] for start, stop in itertools.pairwise(edges)]
    stride, columns = head.cuts.shape[1], []
    separator = bytes([table.dialect.separator])
    for n, field in enumerate(table.fields):
        befores, cells = tokens[2 * n :: stride], tokens[2 * n + 1 :: stride]
        if n in leads:
            column = _lead(leads[n], scan.tallies[n], field.style.mark)
            column = column._replace(blank=_blank(scan.tallies[n], table.dialect))
        elif field.role == STAMP and scan.tallies[n].examples:
            column = _stamp(head, n, cells, field.style, scan)
        else:
            column = Column(TEXT, blank=_commonest(cells, b""))
        before, width = _padding(befores, cells, separator * bool(n))
        columns.append(column._replace(before=before, width=width))
    ends = (token for token in tokens[stride - 1 :: stride] if token.endswith((b"\n", b"\r")))
    return Template(table.dialect, tuple(columns), _commonest(ends, b"\n"))


def spells_exactly(column: Column, steps: Steps) -> bool:
    """Whether the style has the digits for any sample, and not just for those that the file has."""
    reach = steps.reach
    samples = np.array([reach, reach - 1, reach - 3, 1 - reach, 1, 3])
    written = np.array(list(map(words.to_float, _spelled(column, column.codes(samples)))))
    return bool(np.abs(written * steps.gain + steps.baseline - samples).max() <= TOLERANCE * reach * 10)


def _commonest(texts: Iterable[bytes], otherwise: bytes) -> bytes:
    counts = collections.Counter(text for text in texts if len(text) <= MOST_LITERAL)
    return counts.most_common(1)[0][0] if counts else otherwise


def _padding(befores: list[bytes], cells: list[bytes], separator: bytes) -> tuple[bytes, int]:
    """What precedes a cell, and the width to which spaces then align it on the right."""
    # A row may stop short of its last cells, but a template that did would run them together.
    pairs = [(before, cell) for before, cell in zip(befores, cells, strict=True) if before or not separator]
    literal = _commonest((before for before, _ in pairs), separator)
    stem = literal.rstrip(b" ") or separator
    widths = collections.Counter(len(before) + len(cell) - len(stem) for before, cell in pairs)
    width, n_aligned = widths.most_common(1)[0] if pairs else (0, 0)
    if n_aligned > befores.count(literal) and 0 < width <= MOST_LITERAL:
        return stem, width
    return literal, 0


def _spelled(column: Column, codes: Positions) -> list[bytes]:
    return spelling.spell(codes, column.style).cells()


def _misses(column: Column, codes: Positions, cells: list[bytes]) -> int:
    return sum(map(bytes.__ne__, _spelled(column, codes), cells))


def _shape(cells: list[bytes]) -> tuple[int, list[int], str]:
    """The least digits in the leading field, each cell's decimals, and the usual letter for an exponent."""
    parts = [found.groups() for found in map(_PARTS.fullmatch, cells) if found and any(found.groups())]
    decimals = [min(len(fraction), MOST_DIGITS) for _, fraction, _ in parts] or [0]
    padded = [len(whole) for whole, _, _ in parts if whole.startswith(b"0")]
    letter = _commonest((letter for _, _, letter in parts), b"").decode()
    return min(max(padded, default=1), MOST_DIGITS), decimals, letter


def _decimal_styles(cells: list[bytes], mark: int, decimals: int) -> Iterator[Style]:
    digits, shown, _ = _shape(cells)
    plus = any(cell.startswith(b"+") for cell in cells)
    for least in dict.fromkeys([max(set(shown), key=shown.count), 0, 1]):
        yield Style(DECIMAL, mark, decimals, least, digits, plus)


def _real_styles(cells: list[bytes], mark: int) -> Iterator[Style]:
    _, shown, letter = _shape(cells)
    yield Style(letter or "f", mark, max(shown))
    yield Style(SHORTEST, mark)
    yield from (Style("g", mark, precision) for precision in (15, 17, 16, 6))


def _lead(steps: Steps, tally: Tally, mark: int) -> Column:
    cells, trials = tally.examples, []
    samples = np.rint(np.array(tally.example_values) * steps.gain + steps.baseline).astype(np.int64)
    if steps.step:
        line = Line(slope=steps.step)
        trials += [Column(LEAD, style, line) for style in _decimal_styles(cells, mark, steps.decimals)]
        scales = [Scale(0, 0, steps.step, 10**steps.decimals)]
    else:
        factors = dict.fromkeys([float(f"{1 / steps.gain:.14e}"), 1 / steps.gain])
        scales = [Scale(0, steps.baseline, 1, steps.gain), *(Scale(0, steps.baseline, f, 1) for f in factors)]
    trials += [Column(LEAD, style, scale=scale) for style in _real_styles(cells, mark) for scale in scales]
    best, fewest = trials[0], len(cells) + 1
    for trial in trials:
        if fewest and (misses := _misses(trial, trial.codes(samples), cells)) < fewest:
            best, fewest = trial, misses
    return best


def _blank(tally: Tally, dialect: Dialect) -> bytes:
    """Salvage may write it in any cell, so it can't be empty where that would lose the cell or its row."""
    blank = _commonest(tally.blanks.elements(), _NAN)
    return blank or (_NAN if dialect.n_columns == 1 or dialect.separator == ord(" ") else b"")


def _stamp(head: Rows, n: int, cells: list[bytes], kind: Style, scan: Scan) -> Column:
    period, examples = scan.axes[n].period(), scan.tallies[n].examples
    digits, shown, _ = _shape(examples)
    styles: list[Style] = []
    if max(shown) <= _MOST_STAMP_DECIMALS:
        styles += _decimal_styles(examples, kind.mark, max(shown))
    if kind.notation in CLOCKS:
        notation = HOURS if examples[0].count(b":") == 2 else MINUTES
        styles = [style._replace(notation=notation, digits=digits) for style in styles]
    else:
        styles += _real_styles(examples, kind.mark)
    rows = np.arange(len(cells))
    best, least = Column(TEXT), (len(cells), 0)
    for style in styles:
        codes = spelling.codes_in(head, n, style, np.zeros_like(rows))
        misses = _misses(Column(STAMP, style), codes, cells)
        for trial in filter(is_sound_column, _stamp_formulas(style, period, codes)):
            cost = misses, int(np.count_nonzero(np.diff(codes - trial.codes(rows), prepend=0)))
            if cost < least:
                best, least = trial, cost
        if least == (0, 0):
            break
    return best


def _stamp_formulas(style: Style, period: Fraction, codes: Positions) -> Iterator[Column]:
    if style.notation in (DECIMAL, *CLOCKS):
        slope = (period * 10**style.decimals).limit_denominator(1 << 20)
        # The least phase that rounds no stamp too low.
        start, (rise, run) = int(codes[0]), slope.as_integer_ratio()
        phases = ((code - start) * run - row * rise for row, code in enumerate(codes.tolist()))
        phase = max((phase for phase in phases if 0 <= phase < run), default=0)
        yield Column(STAMP, style, Line(start, rise, phase, run))
    elif period:
        origin, rate = float(codes[:1].view(np.float64)[0]), float(1 / period)
        starts = [(origin, 0.0)] + [(0.0, -float(round(origin * rate)))] * (0 < abs(origin * rate) < 2**53)
        for offsets in starts:
            for ratio in ((1.0, rate), (float(period), 1.0), (1000.0, float(1000 / period))):
                yield Column(STAMP, style, scale=Scale(*offsets, *ratio))
