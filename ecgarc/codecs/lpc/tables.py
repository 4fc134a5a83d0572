"""The entropy coder's tables: Student's t at 40 scales, cut into bins and spread over the states of tANS."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from ecgarc.codecs.lpc.machine import Longs
from ecgarc.model import Samples

STATE_BITS = 10
STATES = 1 << STATE_BITS
TABLES = 40
"""Four to an octave of scale. Greater scales use the last four, and send more low bits as they are."""
CONTEXTS = 88
SYMBOL_BITS = 15
TOKENS = 104
"""The encoder finds a symbol's bin from its token: its length and its four leading bits."""
FREEDOMS = (4, 10)
"""The degrees of freedom of the two shapes."""
ONE = 1 << 30

# The fields of a decoding entry, from the lowest bit: state bits, extra bits, first next state, prefix.
EXTRA_AT, STATE_AT, PREFIX_AT = 4, 8, 19
# The fields of an encoding entry: extra bits, frequency, first slot.
FREQUENCY_AT, SLOT_AT = 4, 16
COSTS_AT = CONTEXTS * TOKENS
STATES_AT = 2 * COSTS_AT
COST_UNIT = 256


class Bin(NamedTuple):
    """Holds the symbols from `prefix << extra`, 2**extra of them."""

    prefix: int
    extra: int
    frequency: int


def central_chance(symbol: int, variance: int, freedom: int) -> int:
    """ONE times the chance that |t| < symbol. `variance` is the square of t's scale, times 2**16."""
    square = symbol * symbol << 16
    sine_squared = square * ONE // (square + freedom * variance)
    term = chance = math.isqrt(sine_squared * ONE)
    for index in range(2, freedom, 2):
        term = term * (ONE - sine_squared) * (index - 1) // (index * ONE)
        chance += term
    return chance


def bins(table: int, freedom: int) -> list[Bin]:
    """The bins of one table."""
    mean = (9 + 2 * (table & 3)) << (table >> 2)
    variance = mean * (mean + 256)

    @functools.cache
    def below(symbol: int) -> int:
        return central_chance(symbol, variance, freedom)

    slot = ONE >> STATE_BITS
    found, start = [], 0
    while ONE - below(start) >= slot:
        extra = max(0, start.bit_length() - 4)
        while start and start % (2 << extra) == 0 and below(start + (1 << extra)) - below(start) < 2 * slot:
            extra += 1
        chance = below(start + (1 << extra)) - below(start)
        found.append(Bin(start >> extra, extra, max(1, (chance + slot // 2) // slot)))
        start += 1 << extra
    found += [Bin(0, min(start.bit_length() + more, SYMBOL_BITS), 1) for more in (1, 4, SYMBOL_BITS)]
    found[0] = Bin(0, 0, STATES - sum(other.frequency for other in found[1:]))
    return found


@functools.cache
def _spread() -> list[tuple[Longs, Longs]]:
    """For each shape and table: its bins as columns, and the slot of each state. A bin's slots are adjacent."""
    spread = []
    slots = np.arange(STATES)
    for freedom in FREEDOMS:
        for table in range(TABLES):
            columns = np.array(bins(table, freedom)).T
            frequency = columns[2]
            rank = slots - np.repeat(np.cumsum(frequency) - frequency, frequency)
            place = ((2 * rank + 1) << 16) // np.repeat(frequency, frequency)
            spread.append((columns, np.sort((place << STATE_BITS | slots).astype(np.int32)) & (STATES - 1)))
    return spread


def _widened(table: int) -> Longs:
    """The contexts that use a table. Each adds one more extra bit to its bins than the last."""
    return np.arange(table, CONTEXTS if table >= TABLES - 4 else table + 1, 4)


@functools.cache
def decoding() -> Samples:
    """Entries by shape, context and state."""
    entries = np.empty((len(FREEDOMS), CONTEXTS, STATES), np.int32)
    state_bits = STATE_BITS + 1 - np.frexp(np.arange(2 * STATES))[1]
    for index, ((prefix, extra, frequency), slot_of_state) in enumerate(_spread()):
        shape, table = divmod(index, TABLES)
        bin_of_state = np.repeat(np.arange(frequency.size), frequency)[slot_of_state]
        reduced = slot_of_state + (2 * frequency - np.cumsum(frequency))[bin_of_state]
        count = state_bits[reduced]
        fields = ((reduced << count) - STATES) << STATE_AT | count
        for more, context in enumerate(_widened(table)):
            of_bin = prefix << PREFIX_AT | np.minimum(extra + more, SYMBOL_BITS) << EXTRA_AT
            entries[shape, context] = fields | of_bin[bin_of_state]
    return entries


@functools.cache
def encoding() -> Samples:
    """For each shape: entries by context and token, their costs likewise, and states by table and slot."""
    entries = np.empty((len(FREEDOMS), STATES_AT + TABLES * STATES), np.int32)
    dropped = np.maximum(np.arange(TOKENS) // 8 - 1, 0)
    least_symbol = (np.arange(TOKENS) - 8 * dropped) << dropped
    for index, ((prefix, extra, frequency), slot_of_state) in enumerate(_spread()):
        shape, table = divmod(index, TABLES)
        fields, costs = entries[shape, :STATES_AT].reshape(2, CONTEXTS, TOKENS)
        contexts = _widened(table)
        more = np.arange(contexts.size)[:, None]
        found = np.searchsorted((prefix + 1) << extra, least_symbol >> more, side="right")
        extras = np.minimum(extra[found] + more, SYMBOL_BITS)
        fields[contexts] = ((np.cumsum(frequency) - frequency) << SLOT_AT | frequency << FREQUENCY_AT)[
            found
        ] | extras
        costs[contexts] = np.rint(COST_UNIT * (STATE_BITS - np.log2(frequency)[found] + extras))
        entries[shape, STATES_AT + table * STATES + slot_of_state] = np.arange(STATES, 2 * STATES)
    return entries
