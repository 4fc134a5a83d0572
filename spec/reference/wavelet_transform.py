"""Bands, their steps, and the CDF 9/7 transform (wavelet.md, Coefficients and Wavelet transform)."""

from .wavelet_range import clamp
from .wavelet_tables import GAIN, LIFTS


def depth(m: int) -> int:
    return (m - 1).bit_length()


def band(m: int, level: int) -> tuple[int, int]:
    """Its start and stop."""
    stop = ((m - 1) >> (level - 1)) + 1
    return (stop + 1) >> 1 if stop > 1 else 0, stop


def kind(level: int, octave: int) -> int:
    return min(max(level + 4 - octave, 0), 9)


def dequantise(values: list[int], step: int, coefficients: list[int]) -> list[int]:
    for level in range(1, depth(len(values)) + 2):
        size = (((256 + (step & 255)) << (step >> 8)) * GAIN[level - 1]) >> 12
        for i in range(*band(len(values), level)):
            change = (clamp(values[i], (1 << 52) // size) * size) >> 8
            coefficients[i] = clamp(coefficients[i] + change, 1 << 44)
    return coefficients


def lift(x: list[int], parity: int, weight: int, sign: int) -> None:
    for i in range(parity, len(x), 2):
        left, right = x[i - 1 if i else 1], x[i + 1 if i + 1 < len(x) else i - 1]
        x[i] += sign * ((weight * (left + right) + 2048) >> 12)


def forward(values: list[int]) -> list[int]:
    for level in range(1, depth(len(values)) + 1):
        _, stop = band(len(values), level)
        x = values[:stop]
        for parity, weight in LIFTS:
            lift(x, parity, weight, 1)
        values[:stop] = x[0::2] + x[1::2]
    return values


def inverse(values: list[int]) -> list[int]:
    for level in range(depth(len(values)), 0, -1):
        start, stop = band(len(values), level)
        x = [0] * stop
        x[0::2], x[1::2] = values[:start], values[start:stop]
        for parity, weight in reversed(LIFTS):
            lift(x, parity, weight, -1)
        values[:stop] = x
    return values
