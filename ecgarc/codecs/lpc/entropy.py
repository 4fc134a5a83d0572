"""Codes 32-bit symbols by tANS, each with the table that suits the size of those before it.

A block is cut into up to 16 lanes, which take turns in one stream and are coded together in vectors. The tables
take 15 bits. Lower bits, if a block has them, are stored as they are, and the rare larger symbol is corrected.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ecgarc.codecs.lpc.bits import SLACK, read_bits, read_number, write_bits, write_number
from ecgarc.codecs.lpc.corrections import read_corrections, write_corrections
from ecgarc.codecs.lpc.machine import Bytes, get, get_word, greater, inner, lesser, put, put_word
from ecgarc.codecs.lpc.tables import (
    COSTS_AT,
    EXTRA_AT,
    FREQUENCY_AT,
    PREFIX_AT,
    SLOT_AT,
    STATE_AT,
    STATE_BITS,
    STATES,
    STATES_AT,
    SYMBOL_BITS,
    TABLES,
    TOKENS,
)
from ecgarc.codecs.lpc.vectors import (
    WIDTH,
    bit_lengths,
    bits_at,
    filled,
    gather,
    lane,
    lane_numbers,
    load,
    low_bits,
    minima,
    running_total,
    store,
    total,
    transpose,
)
from ecgarc.errors import CorruptArchiveError
from ecgarc.model import Samples

LEAST_LANE = 640
"""Each lane costs about two bytes, so short blocks have fewer."""
FAST_RATE, SLOW_RATE = 2, 6
MEAN_SHIFT = 10
"""The two running means of the symbols have this many fractional bits."""
WEIGHT_BITS = 5
"""The means' weights are in sixteenths."""
OPENING_BITS = 4
LEAST_SCALE = 1 << (MEAN_SHIFT - 1)
"""A mean of 1/32, with the fractional bits of the means and the weights together."""
MAX_SYMBOL = (1 << SYMBOL_BITS) - 1
MAX_LOW_BITS = 24

_PRESETS = np.array(
    [(0, 13, 4), (1, 15, 3), (1, 12, 6), (1, 8, 10), (1, 3, 15), (0, 17, 1), (0, 9, 7), (0, 10, 2)]
)
"""The shapes and weights that the encoder tries."""
_TRIAL_TURNS = 64
_TYPICAL_BITS = 10
"""The encoder stores low bits as they are until the typical symbol has no more than this many."""


def new_symbols(n: int, *, encoding: bool) -> Samples:
    """The first row holds the symbols in order of time. The others are scratch."""
    return np.empty((4 if encoding else 2, n + WIDTH * (min(n, LEAST_LANE) + 2 * WIDTH)), np.int32)


@inner
def _lane_length(n: int) -> int:
    return (
        greater((n + WIDTH * WIDTH - 1) // (WIDTH * WIDTH), lesser(n + WIDTH - 1, LEAST_LANE) // WIDTH)
        * WIDTH
    )


@inner
def _contexts(fast: Any, slow: Any, fast_weight: int, slow_weight: int) -> Any:
    """Four to an octave of the weighted mean."""
    scale = fast * fast_weight + slow * slow_weight + LEAST_SCALE
    dropped = bit_lengths(scale) - 3
    return (dropped << 2) + (scale >> dropped) - 4 * (MEAN_SHIFT - 2)


@inner
def _tokens(symbols: Any) -> Any:
    dropped = bit_lengths(symbols | 8) - 4
    return (dropped << 3) + (symbols >> dropped)


@inner
def read_symbols(stream: Bytes, tables: Samples, symbols: Samples, n: int) -> None:
    shape = read_bits(stream, 1) * (tables.size >> 1)
    fast_weight, slow_weight = read_bits(stream, WEIGHT_BITS), read_bits(stream, WEIGHT_BITS)
    fast = slow = filled(np.int32, 1 << (read_bits(stream, OPENING_BITS) + MEAN_SHIFT - 1))
    length, by_turn = _lane_length(n), symbols.shape[1]
    for number in range(WIDTH):
        put(symbols, number, read_bits(stream, STATE_BITS if number * length < n else 0))
    state, ahead = load(symbols, 0), lane_numbers() * length - n
    position, end = get_word(stream, 0), 8 * (stream.size - SLACK)
    for turn in range(length):
        entry = gather(
            tables, (_contexts(fast, slow, fast_weight, slow_weight) << STATE_BITS) + (state + shape)
        )
        # A lane that has ended reads nothing.
        entry &= (ahead + turn) >> 31
        state_bits, extra = entry & 15, entry >> EXTRA_AT & 15
        ends = running_total(state_bits + extra)
        field = bits_at(stream, position >> 3, ends - (state_bits + extra - (position & 7)))
        position += lane(ends, WIDTH - 1)
        if position > end:
            raise CorruptArchiveError("An lpc block ends early.")
        state = (entry >> STATE_AT & (STATES - 1)) + low_bits(field, state_bits)
        symbol = (entry >> PREFIX_AT << extra | low_bits(field >> state_bits, extra)) & MAX_SYMBOL
        store(symbols, by_turn + turn * WIDTH, symbol)
        fast += ((symbol << MEAN_SHIFT) - fast) >> FAST_RATE
        slow += ((symbol << MEAN_SHIFT) - slow) >> SLOW_RATE
    put_word(stream, 0, position)
    for square in range(length // WIDTH):
        transpose(symbols, by_turn + square * WIDTH * WIDTH, WIDTH, symbols, square * WIDTH, length)

    low = read_number(stream, 0)
    if low > MAX_LOW_BITS:
        raise CorruptArchiveError("An lpc block has too many low bits.")
    at = 0 if low else n
    while at < n:
        put(symbols, at, get(symbols, at) << low | read_bits(stream, low))
        at += 1
    read_corrections(stream, symbols, n)


@inner
def _narrow(symbols: Samples, n: int, length: int) -> tuple[int, int]:
    """Put what the tables will code in the last row. Return the low bits, and the typical bit length above them."""
    narrowed, groups = 3 * symbols.shape[1], (n + WIDTH - 1) // WIDTH
    store(symbols, n, 0)
    lengths = filled(np.int32, 0)
    for group in range(groups):
        lengths += bit_lengths(load(symbols, group * WIDTH))
    typical = (total(lengths) + n // 2) // n
    low = greater(typical - _TYPICAL_BITS, 0)
    for group in range(length):
        high = filled(np.int32, 0)
        if group < groups:
            # Symbols are unsigned, so one that looks negative is among the largest.
            symbol = load(symbols, group * WIDTH)
            high = low_bits(symbol >> low, 32 - low) if low else symbol
            high = minima(high, MAX_SYMBOL) & MAX_SYMBOL | high >> 31 & MAX_SYMBOL
        store(symbols, narrowed + group * WIDTH, high)
    return low, typical - low


@inner
def _choose_preset(tables: Samples, symbols: Samples, n: int, length: int) -> int:
    """The last three rows hold the symbols and their two means, turn by turn."""
    row, ahead = symbols.shape[1], lane_numbers() * length - n
    best, least_cost = 0, 1 << 62
    for preset in range(len(_PRESETS)):
        costs, turn = filled(np.int32, 0), 0
        while turn < length:
            at = turn * WIDTH
            fast, slow = load(symbols, 2 * row + at), load(symbols, 3 * row + at)
            contexts = _contexts(fast, slow, get(_PRESETS, 3 * preset + 1), get(_PRESETS, 3 * preset + 2))
            index = contexts * TOKENS + _tokens(load(symbols, row + at))
            costs += (
                gather(tables, index + (get(_PRESETS, 3 * preset) * tables.shape[1] + COSTS_AT))
                & (ahead + turn) >> 31
            )
            turn += length // _TRIAL_TURNS | 1
        if total(costs) < least_cost:
            best, least_cost = preset, total(costs)
    return best


@inner
def _encode_turns(tables: Samples, symbols: Samples, n: int, length: int, preset: int) -> Any:
    """Replace each symbol's two means by its field and the field's size. Return the lanes' first states."""
    row, ahead = symbols.shape[1], lane_numbers() * length - n
    shape = get(_PRESETS, 3 * preset) * tables.shape[1]
    fast_weight, slow_weight = get(_PRESETS, 3 * preset + 1), get(_PRESETS, 3 * preset + 2)
    state, turn = filled(np.int32, STATES), length
    while turn:
        turn -= 1
        at, active = turn * WIDTH, (ahead + turn) >> 31
        symbol = load(symbols, row + at)
        contexts = _contexts(
            load(symbols, 2 * row + at), load(symbols, 3 * row + at), fast_weight, slow_weight
        )
        entry = gather(tables, contexts * TOKENS + _tokens(symbol) + shape)
        extra, frequency = entry & 15 & active, entry >> FREQUENCY_AT & (2 * STATES - 1)
        state_bits = (bit_lengths(frequency) ^ -1) + (STATE_BITS + 2)
        state_bits += ((state >> state_bits) - frequency) >> 31
        store(
            symbols,
            2 * row + at,
            low_bits(symbol, extra) << state_bits | low_bits(state, state_bits & active),
        )
        store(symbols, 3 * row + at, (state_bits & active) + extra)
        table = minima(contexts, (contexts & 3) + (TABLES - 4)) << STATE_BITS
        slot = table + (entry >> SLOT_AT) - frequency + (shape + STATES_AT) + (state >> state_bits)
        state += (gather(tables, slot) - state) & active
    return state


@inner
def _write_fields(stream: Bytes, symbols: Samples, count: int) -> None:
    """As `write_bits` for each field, two at a time and with the unfinished byte in a register."""
    fields, sizes = 2 * symbols.shape[1], 3 * symbols.shape[1]
    position = get_word(stream, 0)
    byte, used = position >> 3, position & 7
    pending = get(stream, byte) & ((1 << used) - 1)
    for pair in range(count >> 1):
        size = get(symbols, sizes + 2 * pair)
        pending |= (get(symbols, fields + 2 * pair + 1) << size | get(symbols, fields + 2 * pair)) << used
        used += size + get(symbols, sizes + 2 * pair + 1)
        put_word(stream, byte, pending)
        byte, pending, used = byte + (used >> 3), pending >> (used & 56), used & 7
    put_word(stream, 0, 8 * byte + used)


@inner
def write_symbols(stream: Bytes, tables: Samples, symbols: Samples, n: int) -> None:
    row, length = symbols.shape[1], _lane_length(n)
    low, typical = _narrow(symbols, n, length)
    for square in range(length // WIDTH):
        transpose(symbols, 3 * row + square * WIDTH, length, symbols, row + square * WIDTH * WIDTH, WIDTH)
    fast = slow = filled(np.int32, 1 << (typical + MEAN_SHIFT))
    for turn in range(length):
        store(symbols, 2 * row + turn * WIDTH, fast)
        store(symbols, 3 * row + turn * WIDTH, slow)
        scaled = load(symbols, row + turn * WIDTH) << MEAN_SHIFT
        fast += (scaled - fast) >> FAST_RATE
        slow += (scaled - slow) >> SLOW_RATE
    preset = _choose_preset(tables, symbols, n, length)
    state = _encode_turns(tables, symbols, n, length, preset)

    write_bits(stream, 1, get(_PRESETS, 3 * preset))
    write_bits(
        stream, 2 * WEIGHT_BITS, get(_PRESETS, 3 * preset + 1) | get(_PRESETS, 3 * preset + 2) << WEIGHT_BITS
    )
    write_bits(stream, OPENING_BITS, typical + 1)
    for number in range((n + length - 1) // length):
        write_bits(stream, STATE_BITS, lane(state, number) - STATES)
    _write_fields(stream, symbols, length * WIDTH)
    write_number(stream, 0, low)
    _write_rest(stream, symbols, n, low)


@inner
def _write_rest(stream: Bytes, symbols: Samples, n: int, low: int) -> None:
    """Write what the tables didn't take."""
    given = symbols[1:]
    for at in range(n):
        symbol = get(symbols, at) & 0xFFFFFFFF
        put(given, at, lesser(symbol >> low, MAX_SYMBOL) << low | symbol & ((1 << low) - 1))
    at = 0 if low else n
    while at < n:
        write_bits(stream, low, get(symbols, at) & ((1 << low) - 1))
        at += 1
    write_corrections(stream, symbols, given, n)
