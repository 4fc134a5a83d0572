"""Writes a column's numbers as text, and reads from its cells the codes that would give them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ecgarc._jit import kernel
from ecgarc.model import Positions
from ecgarc.sources.text.lexer import COLON, MINUS, PLUS, ZERO, Bytes
from ecgarc.sources.text.params import CLOCKS, HOURS, MOST_DIGITS, REALS, SHORTEST, Style
from ecgarc.sources.text.rows import Rows

_TEN, _SIXTY = np.uint64(10), np.uint64(60)
_INTEGER_POWERS = 10 ** np.arange(19)
_PUNCTUATION = len("-:00:00.")
# The bits of 2**64. Larger doubles, and those that are no numbers, are written as zero to keep cells short.
_HUGE = (1023 + 64) << 52
_MAGNITUDE = 2**63 - 1


class Spelled(NamedTuple):
    """Cell i is `pool[starts[i]:stops[i]]`."""

    pool: Bytes
    starts: Positions
    stops: Positions

    def cells(self) -> list[bytes]:
        return [self.pool[start:stop].tobytes() for start, stop in zip(self.starts, self.stops, strict=True)]


def spell(codes: Positions, style: Style) -> Spelled:
    if style.notation in REALS:
        return _spell_reals(codes, style)
    pool = np.empty(codes.size * (2 * MOST_DIGITS + _PUNCTUATION), np.uint8)
    edges = np.empty(codes.size + 1, np.int64)
    sixties = (style.notation in CLOCKS) + (style.notation == HOURS)
    _write(codes, style.mark, style.decimals, style.least, style.digits, style.plus, sixties, pool, edges)
    pool, edges = pool[edges[0] :], edges - edges[0]
    return Spelled(pool, edges[:-1], edges[1:])


def codes_in(rows: Rows, column: int, style: Style, otherwise: Positions) -> Positions:
    """The code of each cell that has one in this style."""
    if style.notation in REALS:
        values = rows.floats(column, style.mark)
        return np.where(np.isnan(values), otherwise, values.view(np.int64))
    mantissas, exponents, values, _ = rows.numbers(column, style)
    shifts = exponents + style.decimals
    fits = (shifts >= 0) & (shifts < _INTEGER_POWERS.size) & ~np.isnan(values)
    return np.where(fits, mantissas * _INTEGER_POWERS.take(shifts, mode="clip"), otherwise)


def _spell_reals(codes: Positions, style: Style) -> Spelled:
    # A lead takes few distinct values, and Python's formatting is slow.
    distinct, places = np.unique(codes, return_inverse=True)
    write = repr if style.notation == SHORTEST else f"%.{style.decimals}{style.notation}".__mod__
    reals = np.where(distinct & _MAGNITUDE < _HUGE, distinct, 0).view(np.float64)
    texts = list(map(write, reals.tolist()))
    lengths = np.fromiter(map(len, texts), np.int64, len(texts))
    stops = np.cumsum(lengths)
    pool = np.frombuffer("".join(texts).replace(".", chr(style.mark)).encode(), np.uint8)
    return Spelled(pool, (stops - lengths)[places], stops[places])


@kernel
def _write(
    codes: Positions,
    mark: int,
    decimals: int,
    least: int,
    digits: int,
    plus: bool,
    sixties: int,
    out: Bytes,
    edges: Positions,
) -> None:
    """Work backwards from the end of `out`, since digits come lowest first."""
    at = edges[codes.size] = out.size
    for row in range(codes.size - 1, -1, -1):
        rest, end = np.uint64(abs(codes[row])), at
        for place in range(max(decimals, least), 0, -1):
            digit = np.uint64(0)
            if place <= decimals:
                rest, digit = rest // _TEN, rest % _TEN
            if digit or at < end or place <= least:
                at -= 1
                out[at] = ZERO + np.int64(digit)
        if at < end:
            at -= 1
            out[at] = mark
        for field in range(2 if sixties else 0):
            if field < sixties or rest >= _SIXTY:
                rest, part = rest // _SIXTY, np.int64(rest % _SIXTY)
                at -= 3
                out[at], out[at + 1], out[at + 2] = COLON, ZERO + part // 10, ZERO + part % 10
        end = at
        while rest or end - at < digits:
            at -= 1
            rest, out[at] = rest // _TEN, ZERO + np.int64(rest % _TEN)
        if codes[row] < 0 or plus:
            at -= 1
            out[at] = MINUS if codes[row] < 0 else PLUS
        edges[row] = at
