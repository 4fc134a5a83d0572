"""The three integer codecs of codecs/published.md: `turning-point`, `aztec` and `fan`."""

from ..fields import require
from .bits import Bits

SMOOTHING = (-2, 3, 6, 7, 6, 3, -2)


def line(length: int, a: int, b: int) -> list[int]:
    return [a + (2 * (b - a) * t + length) // (2 * length) for t in range(1, length + 1)]


def joined(lengths: list[int], points: list[int]) -> list[int]:
    """The first point, and then a line to each of the others."""
    samples = points[:1]
    for length, point in zip(lengths, points[1:], strict=True):
        samples += line(length, samples[-1], point)
    return samples


def turning_point(bits: Bits, n: int) -> list[int]:
    kept = bits.column(n // 2 + 1)
    lengths = [2] * (n // 2)
    if n % 2 == 0:
        lengths[-1] = 1
    return joined(lengths, kept)


def aztec(bits: Bits, n: int) -> list[int]:
    smooth = bits.u(1)
    c = bits.number() + 1
    require(c <= n, "aztec: more segments than samples")
    lengths, amplitudes = bits.column(c), bits.column(c)
    require(0 not in lengths and sum(map(abs, lengths)) == n, "aztec: the segments don't cover the block")

    y: list[int] = []
    for length, amplitude in zip(lengths, amplitudes, strict=True):
        y += line(-length, y[-1], amplitude) if length < 0 and y else [amplitude] * abs(length)
    if not smooth:
        return y
    padded = y[:1] * 3 + y + y[-1:] * 3
    return [(sum(w * padded[t + i] for i, w in enumerate(SMOOTHING)) + 10) // 21 for t in range(n)]


def fan(bits: Bits, n: int) -> list[int]:
    c = bits.number()
    require(c < n, "fan: too many lines")
    lengths, points = bits.column(c), bits.column(c + 1)
    require(min(lengths, default=1) >= 1 and sum(lengths) == n - 1, "fan: the lines don't cover the block")
    return joined(lengths, points)
