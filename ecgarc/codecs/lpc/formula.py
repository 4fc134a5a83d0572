"""Leads that a recorder computed from two others, as it does III, aVR, aVL and aVF from I and II.

Such a lead is (a * one + b * other) / 2 for small whole a and b, with halves rounded by one of eight rules.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ecgarc.codecs.lpc.bits import read_bits, write_bits
from ecgarc.codecs.lpc.lattice import Lattice
from ecgarc.codecs.lpc.machine import Bytes, get, inner, lesser, put, wrap
from ecgarc.codecs.lpc.predictor import MAX_REFERENCES
from ecgarc.codecs.lpc.vectors import WIDTH, filled, lane, load, maxima, minima, total
from ecgarc.errors import CorruptArchiveError
from ecgarc.model import Samples

RULES = 8
_ROUNDS_UP = 0b1010_0011_1100_1010_0011_1100_1111_0000
"""A nibble for each rule: down, up, then twice over towards zero, away from zero, and to even."""
_FIRST_APART = 5
"""From this rule on, a term with an even weight is added after rounding, as in I - round(II / 2)."""
_FORMULA_BITS = 17
_WEIGHTS = np.array([np.repeat([2, -2, 1, -1], 4), np.tile([2, -2, 1, -1], 4)], np.int32)
"""The pairs of weights that the encoder tries. The two leads may be the same, which covers copies and halves."""
_PROBES = 24
_MAX_TRIALS = 48
_MISS_SHIFT = 8
"""A formula may miss one sample in 2**8."""


class Formula(NamedTuple):
    one: int
    other: int
    """The leads, counted back from this one."""
    a: int
    b: int
    rule: int


@inner
def _position(lattice_density: int, rows: Samples, lead: int, at: int) -> int:
    """A sample in steps of the lattice, of which there are `lattice_density` to 2**32."""
    return (get(rows, lead * rows.shape[1] + at) * lattice_density + (1 << 31)) >> 32


@inner
def _value(formula: Formula, density: int, rows: Samples, lead: int, at: int) -> int:
    one = formula.a * _position(density, rows, lead - formula.one, at)
    other = formula.b * _position(density, rows, lead - formula.other, at)
    rounded = one * (formula.a & 1) + other * (formula.b & 1) if formula.rule >= _FIRST_APART else one + other
    case = (rounded >> 63 & 2) + (rounded >> 1 & 1)
    return (one + other + (_ROUNDS_UP >> (4 * formula.rule + case) & 1)) >> 1


@inner
def evaluate(formula: Formula, lattice: Lattice, rows: Samples, lead: int, positions: Samples) -> None:
    density = (1 << (32 + lattice.shift)) // lattice.step
    for at in range(positions.size):
        put(positions, at, _value(formula, density, rows, lead, at))


@inner
def _probe(density: int, rows: Samples, one: int, other: int, positions: Samples) -> Any:
    """For each pair of weights, 1 if it is within rounding of all probed samples but one, else 0."""
    chances, probe = filled(np.int32, 2), 0
    while probe < _PROBES and total(chances):
        at = (2 * probe + 1) * positions.size // (2 * _PROBES)
        error = load(_WEIGHTS, 0) * _position(density, rows, one, at) - 2 * get(positions, at)
        error += load(_WEIGHTS, WIDTH) * _position(density, rows, other, at)
        chances = maxima(chances + ((error + 1 | error * -1 + 1) >> 31), 0)
        probe += 1
    return minima(chances, 1)


@inner
def find_formula(lattice: Lattice, rows: Samples, lead: int, positions: Samples) -> Formula:
    """Return a formula that gives nearly all of `positions`, or one whose `one` is 0."""
    n, density = positions.size, (1 << (32 + lattice.shift)) // lattice.step
    best, least_misses, trials = Formula(0, 0, 0, 0, 0), (n >> _MISS_SHIFT) + 1, 0
    one = other = 1
    while other <= lesser(lead, MAX_REFERENCES) and least_misses:
        passed = _probe(density, rows, lead - one, lead - other, positions)
        choice = 0 if total(passed) else WIDTH * RULES
        while choice < WIDTH * RULES and trials < _MAX_TRIALS and least_misses:
            pair, at, misses = choice // RULES, 0, 0
            formula = Formula(
                one, other, wrap(get(_WEIGHTS, pair)), wrap(get(_WEIGHTS, WIDTH + pair)), choice % RULES
            )
            while lane(passed, pair) and at < n and misses < least_misses:
                misses += _value(formula, density, rows, lead, at) != get(positions, at)
                at += 1
            if at == n and misses < least_misses:
                best, least_misses = formula, misses
            choice, trials = choice + 1, trials + lane(passed, pair)
        one, other = (one + 1, other) if one < other else (1, other + 1)
    return best


@inner
def read_formula(stream: Bytes, lead: int) -> Formula:
    fields = read_bits(stream, _FORMULA_BITS)
    one, other = (fields & 15) + 1, (fields >> 4 & 15) + 1
    if one > lead or other > lead:
        raise CorruptArchiveError("An lpc block's formula names a lead before the first.")
    return Formula(one, other, (fields >> 8 & 7) - 4, (fields >> 11 & 7) - 4, fields >> 14)


@inner
def write_formula(stream: Bytes, formula: Formula) -> None:
    one, other, a, b, rule = formula
    write_bits(stream, _FORMULA_BITS, one - 1 | (other - 1) << 4 | (a + 4) << 8 | (b + 4) << 11 | rule << 14)
