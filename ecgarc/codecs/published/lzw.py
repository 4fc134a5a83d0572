"""LZW coding of signed values. The alphabet is their range, and codes widen as the dictionary grows."""

from __future__ import annotations

import numpy as np

from ecgarc._jit import kernel
from ecgarc.codecs.published.bits import (
    MAX_WIDTH,
    BitReader,
    BitWriter,
    Integers,
    bit_lengths,
    fold,
    require,
)

_FREE = -1
_PREFIX_MIX, _SYMBOL_MIX = 40_503, 1_000_003


def write(writer: BitWriter, values: Integers) -> None:
    if not values.size:
        return
    base = int(values.min())
    alphabet = int(values.max()) - base + 1
    codes = compress(values - base, alphabet)
    writer.numbers([int(fold(base)), alphabet - 1, codes.size])
    writer.fields(codes, _widths(alphabet, codes.size))


def read(reader: BitReader, count: int) -> Integers:
    symbols = np.zeros(count, dtype=np.int64)
    if not count:
        return symbols
    base = reader.signed()
    alphabet = reader.number(1 << MAX_WIDTH) + 1
    codes = reader.fields(_widths(alphabet, reader.number(count)))
    starts = np.zeros(codes.size + 1, dtype=np.int64)
    require(_expand(codes, alphabet, starts, symbols), "its LZW codes don't give the stated number of values")
    return base + symbols


def compress(symbols: Integers, alphabet: int) -> Integers:
    """The codes for `symbols`, which lie in range(alphabet)."""
    # A power of two, and at most half full.
    table = np.full((2 << symbols.size.bit_length(), 3), _FREE, dtype=np.int64)
    codes = np.empty_like(symbols)
    return codes[: _compress(symbols, alphabet, table, codes)]


def _widths(alphabet: int, n_codes: int) -> Integers:
    return bit_lengths(alphabet - 1 + np.arange(n_codes))


@kernel
def _compress(symbols: Integers, alphabet: int, table: Integers, codes: Integers) -> int:
    """`table` is a hash table whose rows hold a phrase's prefix, its last symbol and its code."""
    last_slot = table.shape[0] - 1
    n_codes = 0
    phrase = symbols[0]
    for index in range(1, symbols.size):
        symbol = symbols[index]
        slot = (phrase * _PREFIX_MIX + symbol * _SYMBOL_MIX) % last_slot
        while table[slot, 0] != _FREE and (table[slot, 0] != phrase or table[slot, 1] != symbol):
            slot = (slot + 1) & last_slot
        if table[slot, 0] == _FREE:
            table[slot, 0], table[slot, 1], table[slot, 2] = phrase, symbol, alphabet + n_codes
            codes[n_codes] = phrase
            n_codes += 1
            phrase = symbol
        else:
            phrase = table[slot, 2]
    codes[n_codes] = phrase
    return n_codes + 1


@kernel
def _expand(codes: Integers, alphabet: int, starts: Integers, symbols: Integers) -> bool:
    """Entry k of the dictionary is the output of code k and one symbol more, so it is copied from there."""
    for index in range(codes.size):
        at, entry = starts[index], codes[index] - alphabet
        if entry >= index:
            return False
        length = 1 if entry < 0 else starts[entry + 1] - starts[entry] + 1
        if at + length > symbols.size:
            return False
        for offset in range(length):
            symbols[at + offset] = codes[index] if entry < 0 else symbols[starts[entry] + offset]
        starts[index + 1] = at + length
    return starts[codes.size] == symbols.size
