"""The code of reed-solomon-leopard in NumPy, for the versions of Python that it has no wheels for.

It gives the same bytes, by the additive Fourier transform of Lin, Chung and Han (FOCS 2014).
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import NDArray

Symbols = NDArray[np.uint16]
"""A row for each shard."""
Integers = NDArray[np.int64]

_POLYNOMIAL = 0x1002D
_CANTOR_BASIS = (
    0x0001, 0xACCA, 0x3C0E, 0x163E, 0xC582, 0xED2E, 0x914C, 0x4012,
    0x6C98, 0x10D8, 0x6A72, 0xB900, 0xFDB8, 0xFB34, 0xFF38, 0x991E,
)  # fmt: skip
_ORDER = 0xFFFF
_LOG_OF_ZERO = 2 * _ORDER
_BLOCK = 64
_SYMBOLS_AT_ONCE = 1 << 19


def encode(originals: list[bytes], count: int) -> list[bytes]:
    width = _power_of_two(count)

    def parity(work: Symbols) -> Symbols:
        _transform(work, width, inverse=True)
        total: Symbols = np.bitwise_xor.reduce(work.reshape(-1, width, work.shape[1]))
        _transform(total, width)
        return total[:count]

    points = -(-len(originals) // width) * width + width
    return _apply(parity, dict(enumerate(originals, width)), points)


def decode(
    n_originals: int, n_recovery: int, originals: Mapping[int, bytes], recovery: Mapping[int, bytes]
) -> dict[int, bytes]:
    width = _power_of_two(n_recovery)
    points = _power_of_two(width + n_originals)
    known = {**recovery, **{width + number: shard for number, shard in originals.items()}}
    erased = np.arange(points) < width + n_originals
    erased[list(known)] = False
    lost = np.flatnonzero(erased[width:])
    # The logarithm of the product of (x - e) over the erased points e other than x, as a convolution over XOR.
    logs = _tables()[0][:points].astype(np.int64) % _ORDER
    locator = (_hadamard(_hadamard(erased.astype(np.int64)) * _hadamard(logs)) // points % _ORDER)[:, None]

    def restore(received: Symbols) -> Symbols:
        work = _scaled(received, locator)
        _transform(work, points, inverse=True)
        derivative = np.zeros_like(work)
        for level in range(points.bit_length() - 1):
            _halves(derivative, level)[0][...] ^= _halves(work, level)[1]
        _transform(derivative, points)
        return _scaled(derivative[width + lost], _ORDER - locator[width + lost])

    return dict(zip(lost.tolist(), _apply(restore, known, points), strict=True))


def _apply(function: Callable[[Symbols], Symbols], shards: Mapping[int, bytes], points: int) -> list[bytes]:
    """Give `function` the symbols at all points, a few columns at a time. Points with no shard are 0."""
    data = np.frombuffer(b"".join(shards.values()), np.uint8).reshape(len(shards), -1)
    rows, size = np.array(list(shards)), data.shape[1]
    blocks = (np.arange(at, min(size, at + _BLOCK)).reshape(2, -1) for at in range(0, size, _BLOCK))
    low, high = np.concatenate(list(blocks), axis=1)
    step, parts = max(1, _SYMBOLS_AT_ONCE // points), []
    for at in range(0, low.size, step):
        columns = slice(at, at + step)
        work = np.zeros((points, low[columns].size), np.uint16)
        work[rows] = data[:, low[columns]] | data[:, high[columns]].astype(np.uint16) << 8
        parts.append(function(work))
    symbols = np.concatenate(parts, axis=1)
    result = np.empty((len(symbols), size), np.uint8)
    result[:, low], result[:, high] = symbols & 0xFF, symbols >> 8
    return [row.tobytes() for row in result]


def _transform(work: Symbols, width: int, *, inverse: bool = False) -> None:
    """Turn each `width` rows from a polynomial's coefficients into its values at those rows, in place."""
    levels = range(width.bit_length() - 1)
    for level in levels if inverse else reversed(levels):
        first, second = _halves(work, level)
        # In a Cantor basis, the polynomial that vanishes below 2**level shifts its argument right by `level`.
        twiddles = _tables()[0][: 2 * len(first) : 2, None, None]
        if inverse:
            second ^= first
        first ^= _scaled(second, twiddles)
        if not inverse:
            second ^= first


def _halves(work: NDArray[np.generic], level: int) -> tuple[Symbols, Symbols]:
    """Views of the rows whose number has bit `level` clear, and of those that have it set."""
    pairs = work.reshape(len(work) >> level + 1, 2, 1 << level, -1)
    return pairs[:, 0], pairs[:, 1]  # type: ignore[return-value]


def _hadamard(values: Integers) -> Integers:
    for level in range(len(values).bit_length() - 1):
        first, second = _halves(values, level)
        first[...], second[...] = first + second, first - second
    return values


def _scaled(symbols: Symbols, logarithms: NDArray[np.integer]) -> Symbols:
    logs, powers = _tables()
    return powers.take(logs.take(symbols) + logarithms)


def _power_of_two(count: int) -> int:
    return 1 << (count - 1).bit_length()


@functools.cache
def _tables() -> tuple[NDArray[np.int32], Symbols]:
    """Each symbol's logarithm, and the symbol for each sum of two logarithms."""
    elements = np.zeros(1, np.int64)
    for vector in _CANTOR_BASIS:
        elements = np.concatenate([elements, elements ^ vector])
    cycle = [1]
    while len(cycle) < _ORDER:
        cycle.append(cycle[-1] << 1 ^ _POLYNOMIAL * (cycle[-1] >> 15))
    symbols = elements.argsort()[cycle]
    logs = np.full(_ORDER + 1, _LOG_OF_ZERO, np.int32)
    logs[symbols] = np.arange(_ORDER)
    return logs, np.concatenate([symbols, symbols, np.zeros(_LOG_OF_ZERO + 1)]).astype(np.uint16)
