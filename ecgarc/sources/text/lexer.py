"""Kernels that cut text into rows and cells, and read the numbers in them.

A row of n columns is 2n + 1 tokens: what precedes each cell, the cell, and at last the rest of the line.
`cuts[row, token]` is where a token ends, and the next one starts.
"""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
import numpy.typing as npt

from ecgarc._jit import kernel
from ecgarc.model import Floats, Positions
from ecgarc.sources.text import words

Bytes: TypeAlias = npt.NDArray[np.uint8]
Cuts: TypeAlias = npt.NDArray[np.int32]

NUMBER, EMPTY, ABSENT, OTHER = range(4)
"""What a cell holds."""

TAB, LF, CR, SPACE, QUOTE, HASH, APOSTROPHE, PLUS, MINUS, ZERO, COLON, LETTER_E = b"\t\n\r \"#'+-0:e"
_LOWER_CASE = 0x20
_MINUS_SIGN = tuple(words.MINUS_SIGN)
_ABSENT_KEYS = np.array([int.from_bytes(bytes(b | _LOWER_CASE for b in word)) for word in words.ABSENT])
_FULL_MANTISSA = (2**63 - 1) // 10
_MOST_EXPONENT = 400
EXACT_POWERS = 22
_POWERS = np.array([float(10**power) for power in range(EXACT_POWERS + 1)])
_DATE_BYTES = len("2000-01-01")
HOUR_SECONDS, DAY_SECONDS = 3600, 86400
_LETTER_A, _LETTER_M, _LETTER_P, _POINT = b"amp."


@kernel(inline="always")
def _is_digit(byte: int) -> bool:
    return ZERO <= byte <= ZERO + 9


@kernel(inline="always")
def _is_padding(byte: int, separator: int) -> bool:
    return byte == SPACE or (byte == TAB and separator != TAB)


@kernel(inline="always")
def _is_quote(byte: int) -> bool:
    return byte in (QUOTE, APOSTROPHE)


@kernel
def split(text: Bytes, at: int, separator: int, timed: bool, cuts: Cuts, row: int) -> tuple[int, int, int]:
    """Fill `cuts` from `row` on. Return the position and the row reached, and how many lines were no rows."""
    skipped, last = 0, cuts.shape[1] - 1
    while at < text.size and row < len(cuts):
        end, filled = at, False
        while end < text.size and text[end] != LF and text[end] != CR:
            filled |= _is_digit(text[end]) if timed else text[end] > SPACE
            end += 1
        after = min(text.size, end + 1 + (end + 1 < text.size and text[end] == CR and text[end + 1] == LF))
        if filled and not (end - at > 1 and text[at] == HASH and text[at + 1] == SPACE):
            for token in range(0, last, 2):
                start, stop, at = _cell(text, at, end, separator, token + 2 == last)
                cuts[row, token], cuts[row, token + 1] = start, stop
            cuts[row, last] = after
            row += 1
        else:
            skipped += 1
        at = after
    return at, row, skipped


@kernel(inline="always")
def _cell(text: Bytes, start: int, end: int, separator: int, is_last: bool) -> tuple[int, int, int]:
    """A cell without its padding and quotes, and where the next one starts."""
    while start < end and _is_padding(text[start], separator):
        start += 1
    stop = start
    if is_last:
        # Surplus cells spoil the last one, so that they are noticed.
        stop = end
    elif start < end and _is_quote(text[start]):
        # A doubled quote closes the cell and opens it again.
        while stop < end and text[stop] == text[start]:
            stop += 1
            while stop < end and text[stop] != text[start]:
                stop += 1
            stop += 1
        stop = stop if stop <= end else start
    while stop < end and text[stop] != separator and not (separator == SPACE and text[stop] == TAB):
        stop += 1
    following = min(stop + 1, end)
    while stop > start and (text[stop - 1] in (SPACE, TAB) or text[stop - 1] == separator):
        stop -= 1
    if stop - start > 1 and _is_quote(text[start]) and text[stop - 1] == text[start]:
        start, stop = start + 1, stop - 1
        while start < stop and text[start] == SPACE:
            start += 1
        while start < stop and text[stop - 1] == SPACE:
            stop -= 1
    return start, stop, following


@kernel(inline="always")
def _digits(text: Bytes, at: int, stop: int, value: int) -> tuple[int, int, int]:
    """Append digits to `value`. Return it, the position after them, and how many didn't fit."""
    dropped = 0
    while at < stop and _is_digit(text[at]):
        if value < _FULL_MANTISSA:
            value = value * 10 + (text[at] - ZERO)
        else:
            dropped += 1
        at += 1
    return value, at, dropped


@kernel(inline="always")
def _sign(text: Bytes, at: int, stop: int) -> tuple[int, int]:
    if at < stop and text[at] in (PLUS, MINUS):
        return (-1 if text[at] == MINUS else 1), at + 1
    first, second, third = _MINUS_SIGN
    if at + 2 < stop and text[at] == first and text[at + 1] == second and text[at + 2] == third:
        return -1, at + 3
    return 1, at


@kernel
def _no_number(text: Bytes, start: int, stop: int) -> int:
    if stop - start > 7:
        return OTHER
    key = 0
    for at in range(start, stop):
        key = key << 8 | text[at] | _LOWER_CASE
    for absent in _ABSENT_KEYS:
        if key == absent:
            return ABSENT
    return OTHER if key else EMPTY


@kernel
def read_numbers(
    text: Bytes,
    cuts: Cuts,
    column: int,
    mark: int,
    mantissas: Positions,
    exponents: Positions,
    values: Floats,
    states: Bytes,
) -> None:
    """A value is exact if its mantissa and its power of ten are, and otherwise within three ulps."""
    for row in range(len(cuts)):
        start, stop = cuts[row, 2 * column], cuts[row, 2 * column + 1]
        sign, first = _sign(text, start, stop)
        mantissa, at, exponent = _digits(text, first, stop, 0)
        sound = at > first
        if at < stop and text[at] == mark:
            first = at + 1
            mantissa, at, dropped = _digits(text, first, stop, mantissa)
            exponent -= at - first - dropped
            sound |= at > first
        if at < stop and text[at] | _LOWER_CASE == LETTER_E:
            direction, first = _sign(text, at + 1, stop)
            power, at, _ = _digits(text, first, stop, 0)
            exponent += direction * min(power, _MOST_EXPONENT)
            sound &= at > first
        if -EXACT_POWERS <= exponent <= 0:
            value = mantissa / _POWERS[-exponent]
        else:
            value = mantissa * (
                _POWERS[exponent] if 0 < exponent <= EXACT_POWERS else 10.0 ** float(exponent)
            )
        if sound and at == stop and value < 1e300:
            mantissas[row], exponents[row], values[row] = sign * mantissa, exponent, sign * value
        else:
            states[row], values[row] = _no_number(text, start, stop), np.nan


@kernel
def _day(text: Bytes, start: int, stop: int) -> int:
    """Count the days up to a date that has its year first. Give 0 for anything else."""
    year, at, _ = _digits(text, start, stop, 0)
    if at != start + 4 or stop - start < _DATE_BYTES:
        return 0
    month, at, _ = _digits(text, at + 1, start + 7, 0)
    day, _, _ = _digits(text, at + 1, start + _DATE_BYTES, 0)
    # Years that start in March have their leap day last.
    year, month = year - (month < 3), (month + 9) % 12
    return (year - 2000) * 365 + year // 4 - year // 100 + year // 400 + (153 * month + 2) // 5 + day


@kernel(inline="always")
def _half_day(text: Bytes, at: int, stop: int, hour: int) -> int:
    """The seconds that an AM or PM after a clock adds to it."""
    # Some locales put a narrow space before it, which isn't ASCII.
    while at < stop and (text[at] == SPACE or text[at] >= 0x80):
        at += 1
    second = at + 1 + (at + 1 < stop and text[at + 1] == _POINT)
    if second >= stop or text[second] | _LOWER_CASE != _LETTER_M:
        return 0
    if text[at] | _LOWER_CASE == _LETTER_P and hour < 12:
        return DAY_SECONDS // 2
    return -DAY_SECONDS // 2 if text[at] | _LOWER_CASE == _LETTER_A and hour == 12 else 0


@kernel(inline="always")
def _utc_offset(text: Bytes, at: int, stop: int) -> int:
    """The seconds of a +01, +0100 or +01:00 after a clock."""
    # The dashes of a date that follows the clock come after a digit.
    while at < stop and text[at] != PLUS and text[at] != MINUS and not _is_digit(text[at]):
        at += 1
    sign, first = _sign(text, at, stop)
    is_signed = first > at
    hours, at, _ = _digits(text, first, min(stop, first + 2), 0)
    first = at + (at < stop and text[at] == COLON)
    minutes, at, _ = _digits(text, first, stop, 0)
    return sign * (hours * HOUR_SECONDS + minutes * 60) if is_signed and at - first in (0, 2) else 0


@kernel
def read_clocks(
    text: Bytes,
    cuts: Cuts,
    column: int,
    mark: int,
    mantissas: Positions,
    exponents: Positions,
    values: Floats,
    states: Bytes,
) -> None:
    """Narrow each cell to its clock, and read that as seconds. Only `values` count what stands around it."""
    for row in range(len(cuts)):
        start, stop = cuts[row, 2 * column], cuts[row, 2 * column + 1]
        first = start
        while first < stop and text[first] != COLON:
            first += 1
        while first > start and _is_digit(text[first - 1]):
            first -= 1
        seconds, at, _ = _digits(text, first, stop, 0)
        hour = seconds
        n_fields, sound = 1, 0 < at - first <= 5
        while at < stop and text[at] == COLON:
            field, after, _ = _digits(text, at + 1, stop, 0)
            sound &= after == at + 3
            seconds, at, n_fields = seconds * 60 + field, after, n_fields + 1
        decimals = 0
        if at + 1 < stop and text[at] == mark and _is_digit(text[at + 1]):
            seconds, after, _ = _digits(text, at + 1, stop, seconds)
            decimals, at = after - at - 1, after
        if sound and 2 <= n_fields <= 3 and decimals <= 9:
            cuts[row, 2 * column], cuts[row, 2 * column + 1] = first, at
            mantissas[row], exponents[row] = seconds, -decimals
            shift = _day(text, start, first) * DAY_SECONDS
            if at < stop and n_fields == 3:
                shift += _half_day(text, at, stop, hour) - _utc_offset(text, at, stop)
            values[row] = seconds / _POWERS[decimals] + shift
        else:
            states[row], values[row] = _no_number(text, start, stop), np.nan
