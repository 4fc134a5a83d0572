"""Leads that a recorder computed from two others, as it does III, aVR, aVL and aVF from I and II.

Such a lead is (a * one + b * other) / 2 for small whole a and b, with halves rounded by one of five rules.
"""

from __future__ import annotations

from typing import NamedTuple

from ecgarc.codecs.lpc.bits import read_bits, write_bits
from ecgarc.codecs.lpc.lattice import Lattice
from ecgarc.codecs.lpc.machine import Bytes, get, inner, lesser, put
from ecgarc.codecs.lpc.predictor import MAX_REFERENCES
from ecgarc.errors import CorruptArchiveError
from ecgarc.model import Samples

ROUNDINGS = 5
_ROUNDS_UP = 0b1010_0011_1100_1111_0000
"""A nibble for each rule: down, up, towards zero, away from zero, to even. See `_evaluate` for its index."""
_PROBES = 24
_MAX_TRIALS = 40
_MISS_SHIFT = 6
"""A formula may miss one sample in 2**6."""


class Formula(NamedTuple):
    one: int
    other: int
    """The leads, counted back from this one."""
    a: int
    b: int
    rounding: int


@inner
def _doubled(formula: Formula, density: int, rows: Samples, lead: int, at: int) -> int:
    """Twice the formula's value. The leads are first moved to the lattice, which has `density` / 2**32."""
    n = rows.shape[1]
    one = (get(rows, (lead - formula.one) * n + at) * density + (1 << 31)) >> 32
    other = (get(rows, (lead - formula.other) * n + at) * density + (1 << 31)) >> 32
    return formula.a * one + formula.b * other


@inner
def _halved(doubled: int, rounding: int) -> int:
    return (doubled + (_ROUNDS_UP >> (4 * rounding + (doubled >> 63 & 2) + (doubled >> 1 & 1)) & 1)) >> 1


@inner
def evaluate(formula: Formula, lattice: Lattice, rows: Samples, lead: int, positions: Samples) -> None:
    density = (1 << (32 + lattice.shift)) // lattice.step
    for at in range(positions.size):
        put(positions, at, _halved(_doubled(formula, density, rows, lead, at), formula.rounding))


@inner
def find_formula(lattice: Lattice, rows: Samples, lead: int, positions: Samples) -> Formula:
    """Return a formula that gives nearly all of `positions`, or one whose `one` is 0."""
    n, density, trials = positions.size, (1 << (32 + lattice.shift)) // lattice.step, 0
    for other in range(1, lesser(lead, MAX_REFERENCES) + 1):
        for one in range(1, other + 1):
            for weights in range(25):
                formula = Formula(one, other, weights // 5 - 2, weights % 5 - 2, 0)
                probe = misses = 0
                while probe < _PROBES and misses < 2:
                    at = (2 * probe + 1) * n // (2 * _PROBES)
                    misses += abs(_doubled(formula, density, rows, lead, at) - 2 * get(positions, at)) > 1
                    probe += 1
                for rounding in range(ROUNDINGS if misses < 2 and trials < _MAX_TRIALS else 0):
                    trials += 1
                    at = misses = 0
                    while at < n and misses <= n >> _MISS_SHIFT:
                        misses += _halved(_doubled(formula, density, rows, lead, at), rounding) != get(
                            positions, at
                        )
                        at += 1
                    # A wrong rule of rounding may still pass where the leads are rarely negative.
                    if misses <= n >> _MISS_SHIFT:
                        return Formula(one, other, formula.a, formula.b, rounding)
    return Formula(0, 0, 0, 0, 0)


@inner
def read_formula(stream: Bytes, lead: int) -> Formula:
    fields = read_bits(stream, 17)
    one, other, rounding = (fields & 15) + 1, (fields >> 4 & 15) + 1, fields >> 14
    if one > lead or other > lead or rounding >= ROUNDINGS:
        raise CorruptArchiveError("An lpc block's formula is out of range.")
    return Formula(one, other, (fields >> 8 & 7) - 4, (fields >> 11 & 7) - 4, rounding)


@inner
def write_formula(stream: Bytes, formula: Formula) -> None:
    one, other, a, b, rounding = formula
    write_bits(stream, 17, one - 1 | (other - 1) << 4 | (a + 4) << 8 | (b + 4) << 11 | rounding << 14)
