"""The fields of a payload: codecs/published.md, "Fields"."""

import math
import struct

from ..fields import require, unzigzag

MAX_WIDTH = 36


def width(v: int) -> int:
    return v.bit_length()


class Bits:
    """A payload, read as a string of bits, most significant first."""

    def __init__(self, payload: bytes) -> None:
        self.bits = "".join(f"{byte:08b}" for byte in payload)
        self.position = 0

    def take(self, count: int) -> int:
        start, self.position = self.position, self.position + count
        require(self.position <= len(self.bits), "a payload ends early")
        return int(self.bits[start : self.position] or "0", 2)

    def end(self) -> None:
        left = self.bits[self.position :]
        require(len(left) < 8 and "1" not in left, "a payload has bits left over")

    def u(self, w: int) -> int:
        require(w <= MAX_WIDTH, "a field is wider than 36 bits")
        return self.take(w)

    def number(self) -> int:
        z = 0
        while not self.take(1):
            z += 1
            require(z <= MAX_WIDTH, "a number starts with more than 36 zeros")
        return (1 << z) + self.take(z) - 1

    def signed(self) -> int:
        return unzigzag(self.number())

    def real(self) -> float:
        (value,) = struct.unpack(">f", self.u(32).to_bytes(4, "big"))
        require(math.isfinite(value), "a real isn't finite")
        return value

    def column(self, c: int) -> list[int]:
        base, w = self.signed(), self.u(6)
        require(w <= MAX_WIDTH, "a column is wider than 36 bits")
        return [base + self.u(w) for _ in range(c)]

    def huffman(self, c: int) -> list[int]:
        if c == 0:
            return []
        table = self.huffman_table(c)
        values = []
        for _ in range(c):
            length = code = 0
            while (length, code) not in table:
                require(length < MAX_WIDTH, "bits match no Huffman code")
                length, code = length + 1, 2 * code + self.u(1)
            values.append(table[length, code])
        return values

    def huffman_table(self, c: int) -> dict[tuple[int, int], int]:
        """The symbol for each length and code."""
        s = self.number() + 1
        require(s <= c, "a Huffman table has more symbols than values")
        symbols, symbol = [], -1
        for _ in range(s):
            symbol += self.number() + 1
            symbols.append(symbol)
        require(symbol < 2**MAX_WIDTH, "a Huffman symbol is too large")
        lengths, length = [], 0
        for _ in range(s):
            length += self.signed()
            require(1 <= length <= MAX_WIDTH, "a Huffman code's length is out of range")
            lengths.append(length)
        require(sum(2 ** (MAX_WIDTH - each) for each in lengths) <= 2**MAX_WIDTH, "too many Huffman codes")

        table = {}
        code, before = -1, 0
        for length, symbol in sorted(zip(lengths, symbols, strict=True)):
            code, before = (code + 1) << (length - before), length
            table[length, code] = symbol
        return table

    def lzw(self, c: int) -> list[int]:
        if c == 0:
            return []
        base, a, m = self.signed(), self.number() + 1, self.number()
        require(m <= c, "more LZW codes than values")
        values: list[int] = []
        starts: list[int] = []  # Where each code's output starts.
        for i in range(m):
            starts.append(len(values))
            v = self.u(width(a - 1 + i))
            if v < a:
                values.append(base + v)
            else:
                k = v - a
                require(k < i, "an LZW code isn't in the dictionary")
                for place in range(starts[k], starts[k + 1] + 1):
                    values.append(values[place])
            require(len(values) <= c, "LZW codes give too many values")
        require(len(values) == c, "LZW codes give too few values")
        return values
