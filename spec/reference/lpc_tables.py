"""The lpc codec's probabilities, which all come from Student's t (lpc.md, Tables and Residuals)."""

from functools import cache
from math import isqrt


def central(x: int, variance: int, freedom: int) -> int:
    """2^30 times the chance that |t| < x."""
    square = x * x << 16
    s = square * 2**30 // (square + freedom * variance)
    term = chance = isqrt(s * 2**30)
    for i in range(2, freedom, 2):
        term = term * (2**30 - s) * (i - 1) // (i * 2**30)
        chance += term
    return chance


def bins(table: int, freedom: int) -> list[tuple[int, int, int]]:
    """Each bin's prefix, extra bits and frequency."""
    mean = (9 + 2 * (table % 4)) << (table // 4)

    def below(x: int) -> int:
        return central(x, mean * (mean + 256), freedom)

    found, start = [], 0
    while 2**30 - below(start) >= 2**20:
        extra = max(start.bit_length() - 4, 0)
        while start > 0 and start % (2 << extra) == 0 and below(start + 2**extra) - below(start) < 2**21:
            extra += 1
        found.append((start >> extra, extra, max((below(start + 2**extra) - below(start) + 2**19) >> 20, 1)))
        start += 2**extra
    found += [(0, min(start.bit_length() + more, 15), 1) for more in (1, 4, 15)]
    found[0] = (0, 0, 1024 - sum(frequency for _, _, frequency in found[1:]))
    return found


@cache
def states(table: int, freedom: int) -> list[tuple[int, int, int, int]]:
    """For each state, its bin's prefix and extra bits, and the next state's base and count of bits."""
    slots: list[tuple[int, int, tuple[int, int, int, int]]] = []
    for prefix, extra, frequency in bins(table, freedom):
        for rank in range(frequency):
            count = 11 - (frequency + rank).bit_length()
            place = ((2 * rank + 1) << 16) // frequency
            slots.append((place, len(slots), (prefix, extra, ((frequency + rank) << count) - 1024, count)))
    return [entry for _, _, entry in sorted(slots)]


@cache
def knots(freedom: int) -> list[int]:
    half, side = 2**19 - 257, [0]
    for i in range(1, 513):
        side.append(max(central(i, 2**24, freedom) * half >> 30, side[-1]))
    return [half - x for x in side[:0:-1]] + [half + x for x in side]
