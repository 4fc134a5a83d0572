"""Canonical Huffman coding of unsigned values, with the code table in front of them."""

from __future__ import annotations

import numpy as np

from ecgarc._jit import kernel
from ecgarc.codecs.published.bits import (
    MAX_WIDTH,
    OVERRUN,
    BitReader,
    Bits,
    BitWriter,
    Integers,
    fold,
    require,
    unfold,
)

MAX_LENGTH = MAX_WIDTH
"""A longer code would need more than 39 million values, which no block has."""


def write(writer: BitWriter, values: Integers) -> None:
    if not values.size:
        return
    symbols, counts = np.unique(values, return_counts=True)
    lengths = code_lengths(counts)
    writer.numbers(symbols.size - 1)
    writer.numbers(np.diff(symbols, prepend=-1) - 1)
    writer.numbers(fold(np.diff(lengths, prepend=0)))
    ranks = np.searchsorted(symbols, values)
    writer.fields(canonical_codes(lengths)[ranks], lengths[ranks])


def read(reader: BitReader, count: int) -> Integers:
    values = np.zeros(count, dtype=np.int64)
    if not count:
        return values
    n_symbols = reader.number(count - 1) + 1
    symbols = np.cumsum(reader.numbers(n_symbols) + 1) - 1
    lengths = np.cumsum(unfold(reader.numbers(n_symbols)))
    require(symbols[-1] < 1 << MAX_WIDTH, "a Huffman symbol is too large")
    require(lengths.min() >= 1 and lengths.max() <= MAX_LENGTH, "a Huffman code has an impossible length")
    require(_shares(lengths).sum() <= 1 << MAX_LENGTH, "a Huffman table has too many codes")
    in_code_order = symbols[np.argsort(lengths, kind="stable")]
    reader.advance(_get_codes(reader.bits, reader.position, np.bincount(lengths), in_code_order, values))
    return values


def code_lengths(counts: Integers) -> Integers:
    """The length of each symbol's code, given how often it occurs."""
    rising = np.argsort(counts, kind="stable")
    weights = np.concatenate([counts[rising], np.zeros(counts.size - 1, dtype=np.int64)])
    depths = np.zeros_like(weights)
    _grow_tree(weights, np.zeros_like(weights), depths)
    lengths = np.empty_like(counts)
    lengths[rising] = np.maximum(depths[: counts.size], 1)
    return lengths


def canonical_codes(lengths: Integers) -> Integers:
    """Count upwards through the codes, by length and then by symbol."""
    order = np.argsort(lengths, kind="stable")
    shares = _shares(lengths[order])
    codes = np.empty_like(lengths)
    codes[order] = (np.cumsum(shares) - shares) // shares
    return codes


def _shares(lengths: Integers) -> Integers:
    """How many of the longest codes each code rules out."""
    return 1 << (MAX_LENGTH - lengths)


@kernel
def _grow_tree(weights: Integers, parents: Integers, depths: Integers) -> None:
    """The leaves come sorted and joins are made in rising order, so two queues do the work of a heap."""
    n_leaves = (weights.size + 1) // 2
    leaf, join = 0, n_leaves
    for parent in range(n_leaves, weights.size):
        for _ in range(2):
            if leaf < n_leaves and (join == parent or weights[leaf] <= weights[join]):
                child = leaf
                leaf += 1
            else:
                child = join
                join += 1
            parents[child] = parent
            weights[parent] += weights[child]
    for node in range(weights.size - 2, -1, -1):
        depths[node] = depths[parents[node]] + 1


@kernel
def _get_codes(bits: Bits, position: int, per_length: Integers, symbols: Integers, values: Integers) -> int:
    for index in range(values.size):
        length = shorter = rank = 0
        while rank >= per_length[length]:
            if position == bits.size or length + 1 == per_length.size:
                return OVERRUN
            rank = 2 * (rank - per_length[length]) + bits[position]
            shorter += per_length[length]
            position += 1
            length += 1
        values[index] = symbols[shorter + rank]
    return position
