"""`dwt-huffman` and `dwt-rle`: codecs/published.md."""

import math
from itertools import accumulate

from ..fields import require, unzigzag
from .bits import Bits, width
from .wavelets import read_wavelet, split, symmetric, symmetric_sizes, synthesise


def dwt_huffman(bits: Bits, n: int) -> list[float]:
    wavelet = read_wavelet(bits)
    top = 2 ** (bits.u(4) + 1) - 1
    mean, slope = bits.real(), bits.real()
    ranges = [(bits.real(), bits.real()) for _ in range(6)]
    maps = [[bits.u(1) for _ in range(size)] for size in symmetric_sizes(wavelet, n, 5)]
    values = iter(bits.huffman(sum(map(sum, maps))))

    bands = [
        [minimum + extent * next(values) / top if significant else 0.0 for significant in band]
        for (minimum, extent), band in zip(ranges, maps, strict=True)
    ]
    signal = synthesise(symmetric, wavelet, bands)
    return [signal[t] + mean + slope * (t - (n - 1) / 2) for t in range(n)]


def dwt_rle(bits: Bits, n: int) -> list[float]:
    wavelet = read_wavelet(bits)
    q, mean = bits.real(), bits.real()
    levels = max(1, width(n // (wavelet.taps - 1)) - 1)
    sizes = symmetric_sizes(wavelet, n, levels)
    coefficients = [0.0] * sum(sizes)
    count = bits.number()
    require(count <= len(coefficients), "dwt-rle: too many coefficients")
    place = -1
    for run in [bits.number() for _ in range(count)]:
        place += run + 1
        require(place < len(coefficients), "dwt-rle: a coefficient lies outside the bands")
        coefficients[place] = unzigzag(bits.number() + 1)

    bands = [
        [value * q * 2.0 ** (2 - j) for value in band]
        for j, band in zip([levels, *range(levels, 0, -1)], split(coefficients, sizes), strict=True)
    ]
    sums = list(accumulate(synthesise(symmetric, wavelet, bands)[:n]))
    constant = mean - math.fsum(sums) / n
    return [value + constant for value in sums]
