"""What the kinds of lpc block share: bits, corrections and the filter (lpc.md)."""

from .fields import require

LAGS = [0, 1, -1, 2, -2, *range(3, 30)]


def wrap(x: int) -> int:
    return (x + 2**31) % 2**32 - 2**31


def clamp(x: int, low: int, high: int) -> int:
    return min(max(x, low), high)


def unfold(u: int) -> int:
    return (u >> 1) ^ -(u & 1)


class Bits:
    """A payload's bits, lowest first."""

    def __init__(self, payload: bytes, position: int = 0) -> None:
        self.payload, self.position = payload, position

    def left(self) -> int:
        return 8 * len(self.payload) - self.position

    def bits(self, k: int) -> int:
        require(k <= self.left(), "lpc: the payload ends early")
        start, self.position = self.position, self.position + k
        around = int.from_bytes(self.payload[start // 8 : (self.position + 7) // 8], "little")
        return (around >> start % 8) % 2**k

    def number(self, order: int) -> int:
        zeros = 0
        while self.bits(1) == 0:
            zeros += 1
            require(zeros <= 32, "lpc: a number is too long")
        return ((2**zeros - 1) << order) + self.bits(zeros + order)

    def signed(self, order: int) -> int:
        return unfold(self.number(order))

    def end(self) -> None:
        require(self.left() < 8 and self.bits(self.left()) == 0, "lpc: the payload has bits left over")


def corrections(r: Bits, row: list[int]) -> list[int]:
    count = r.number(0)
    order = (len(row) // (count | 1) >> 2).bit_length()
    t = -1
    for _ in range(count):
        t += 1 + r.number(order)
        require(t < len(row), "lpc: a correction lies outside the block")
        row[t] = wrap(row[t] + r.signed(1))
    return row


def at(row: list[int], t: int) -> int:
    return row[t] if 0 <= t < len(row) else 0


def differences(row: list[int]) -> list[int]:
    return [0] + [wrap(row[t] - row[t - 1]) for t in range(1, len(row))]


def read_taps(r: Bits, shift: int) -> list[int]:
    count = r.number(1)
    require(count <= 32, "lpc: a source has too many taps")
    taps, size = [], 2**shift
    for _ in range(count):
        taps.append(wrap(r.signed(min((size >> 2).bit_length(), 15))))
        size = (size >> 1) + abs(taps[-1])
    return taps


def weighted_sum(taps: list[list[int]], sources: list[list[int]], shift: int, t: int) -> int:
    total = 1 << (shift - 1)
    for s, source in enumerate(sources):
        for i, tap in enumerate(taps[s]):
            total += tap * at(source, t - (LAGS[i] if s else i + 1))
    return wrap(total)
