"""`skeleton`: codecs/published.md."""

from itertools import accumulate

from ..fields import require
from .bits import Bits


def sign(x: float) -> int:
    return (x > 0) - (x < 0)


def inner_slope(h_before: int, h: int, m_before: float, m: float) -> float:
    if m_before * m <= 0:
        return 0.0
    u, v = 2 * h + h_before, h + 2 * h_before
    return (u + v) / (u / m_before + v / m)


def end_slope(h0: int, h1: int, m0: float, m1: float) -> float:
    slope = ((2 * h0 + h1) * m0 - h0 * m1) / (h0 + h1)
    if sign(slope) != sign(m0):
        return 0.0
    if abs(slope) > 3 * abs(m0) and sign(m0) != sign(m1):
        return 3 * m0
    return slope


def slopes(h: list[int], m: list[float]) -> list[float]:
    """The slope at each point, from the lengths and the slopes of the chords."""
    if len(h) < 2:
        return m * 2
    return [
        end_slope(h[0], h[1], m[0], m[1]),
        *(inner_slope(h[k - 1], h[k], m[k - 1], m[k]) for k in range(1, len(h))),
        end_slope(h[-1], h[-2], m[-1], m[-2]),
    ]


def read(bits: Bits, n: int) -> list[float]:
    c = bits.number()
    require(c < n, "skeleton: too many points")
    first, h, differences = bits.signed(), bits.lzw(c), bits.lzw(c)
    require(min(h, default=1) >= 1 and sum(h) == n - 1, "skeleton: the points don't cover the block")

    y = list(accumulate(differences, initial=first))
    m = [difference / distance for difference, distance in zip(differences, h, strict=True)]
    d = slopes(h, m)
    samples = []
    for k in range(c):
        square = (3 * m[k] - 2 * d[k] - d[k + 1]) / h[k]
        cube = (d[k] + d[k + 1] - 2 * m[k]) / h[k] ** 2
        samples += [y[k] + d[k] * t + square * t**2 + cube * t**3 for t in range(h[k])]
    return [*samples, y[-1]]
