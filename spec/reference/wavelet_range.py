"""The wavelet codec's range decoder, and the numbers read with it (wavelet.md, Range decoder and Numbers)."""

from .fields import require
from .wavelet_tables import FLAG_CHANCES, MAGNITUDE_CHANCES


def clamp(x: int, m: int) -> int:
    return min(max(x, -m), m)


def context(expected: int) -> tuple[int, int]:
    """The context, and the number of raw low bits."""
    padded = min(expected + 4, 1 << 30)
    bits = padded.bit_length()
    return 4 * (min(bits, 12) - 3) + ((padded >> (bits - 3)) & 3), max(bits - 11, 0)


class RangeDecoder:
    def __init__(self, payload: bytes) -> None:
        self.payload = payload
        self.code = int.from_bytes(payload[:4].ljust(4, b"\0"), "big")
        self.width = 1 << 32
        self.position = 4
        self.chances = [[value << 8 for value in row] for row in MAGNITUDE_CHANCES]
        self.flags = [value << 8 for value in FLAG_CHANCES]

    def bit(self, chance: int) -> int:
        """`chance` is that of a 0, out of 2^20."""
        split = (self.width * chance) >> 20
        result = int(self.code >= split)
        self.code, self.width = (self.code - split, self.width - split) if result else (self.code, split)
        while self.width < 1 << 24:
            byte = self.payload[self.position] if self.position < len(self.payload) else 0
            self.code = (self.code << 8) + byte
            self.width <<= 8
            self.position += 1
        return result

    def field(self, bits: int) -> int:
        value = 0
        for _ in range(bits):
            value = 2 * value + self.bit(1 << 19)
        return value

    def adaptive(self, table: list[int], i: int) -> int:
        result = self.bit(table[i])
        table[i] += -(table[i] >> 7) if result else ((1 << 20) - table[i]) >> 7
        return result

    def magnitude(self, family: int, expected: int) -> int:
        row, raw = context(expected)
        top = 0
        while top < 16 and self.adaptive(self.chances[40 * family + row], min(top, 5)):
            top += 1
        if top == 16:
            bits = 0
            while bits < 50 - raw and self.field(1):
                bits += 1
            top += (1 << bits) + self.field(bits) - 1
        return (top << raw) + self.field(raw)

    def with_sign(self, size: int) -> int:
        return -size if size and self.field(1) else size

    def numbers(self, length: int, typical: int, signed: bool, pace: int = 0) -> list[int]:
        values, expected, mean = [], typical << 8, 0
        for i in range(length):
            size = self.magnitude(2, 2 * expected)
            expected += ((min(size, 1 << 30) << 8) - expected) // min(i + 2, 16)
            values.append(((mean + 8) >> 4) + (self.with_sign(size) if signed else size))
            mean += (pace * (16 * clamp(values[i], 1 << 30) - mean)) >> 2
        return values

    def count(self, typical: int, most: int) -> int:
        value = self.numbers(1, typical, False)[0]
        require(value <= most, "wavelet: a count is too large")
        return value

    def series(self, length: int) -> list[int]:
        values = self.numbers(length, 1, True, pace=self.field(2))
        require(all(abs(value) <= 4096 for value in values), "wavelet: a series is out of range")
        return values

    def end(self) -> None:
        require(self.position == len(self.payload) + 3, "wavelet: the payload has the wrong length")
