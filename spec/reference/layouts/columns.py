"""A column of `text/rows`, and how it spells a cell: sources/text.md, "Codes" and "Spelling"."""

import math
import struct
from dataclasses import dataclass

from ..fields import Reader, require

TEXT, LEAD, STAMP = 0, 1, 2
INTEGER_NOTATIONS = ("d", "m", "h")
REAL_NOTATIONS = ("r", "e", "E", "f", "g")


def wrap(value: int) -> int:
    """The signed 64-bit integer that equals the value modulo 2⁶⁴."""
    return (value + 2**63) % 2**64 - 2**63


@dataclass
class Column:
    role: int
    before: bytes
    width: int
    blank: bytes
    notation: str
    mark: int
    decimals: int
    least: int
    digits: int
    plus: bool
    start: int
    slope: int
    phase: int
    divisor: int
    origin: float
    baseline: float
    factor: float
    denominator: float

    def code(self, k: int) -> int:
        if self.notation in INTEGER_NOTATIONS:
            return wrap(self.start + wrap(k * self.slope + self.phase) // self.divisor)
        x = self.origin + ((k - self.baseline) * self.factor) / self.denominator
        return int.from_bytes(struct.pack("<d", x), "little", signed=True)

    def spell(self, code: int) -> bytes:
        cell = self.spell_integer(code) if self.notation in INTEGER_NOTATIONS else self.spell_real(code)
        return cell.replace(".", chr(self.mark)).encode()

    def spell_integer(self, code: int) -> str:
        w, f = divmod(abs(code), 10**self.decimals)
        sign = "-" if code < 0 else "+" if self.plus else ""

        if self.notation == "d":
            leading, others = w, []
        elif self.notation == "h" or w >= 3600:
            leading, others = w // 3600, [w // 60 % 60, w % 60]
        else:
            leading, others = w // 60, [w % 60]
        whole = ":".join([str(leading or "").zfill(self.digits), *(f"{field:02}" for field in others)])

        fraction = str(f).zfill(self.decimals).rstrip("0").ljust(self.least, "0")
        return sign + whole + (fraction and "." + fraction)

    def spell_real(self, code: int) -> str:
        (x,) = struct.unpack("<d", code.to_bytes(8, "little", signed=True))
        if math.isnan(x) or abs(x) >= 2**64:
            x = 0.0
        # Python's repr is the notation `r`, and its formats are those of C.
        return repr(x) if self.notation == "r" else f"{x:.{self.decimals}{self.notation}}"


def read_column(reader: Reader) -> Column:
    column = Column(
        role=reader.uint(),
        before=reader.bytes(),
        width=reader.uint(),
        blank=reader.bytes(),
        notation=reader.text(),
        mark=reader.uint(),
        decimals=reader.uint(),
        least=reader.uint(),
        digits=reader.uint(),
        plus=reader.flag(),
        start=reader.sint(),
        slope=reader.sint(),
        phase=reader.sint(),
        divisor=reader.sint(),
        origin=reader.number(),
        baseline=reader.number(),
        factor=reader.number(),
        denominator=reader.number(),
    )
    check(column)
    return column


def check(column: Column) -> None:
    require(column.role in (TEXT, LEAD, STAMP), "a column has an unknown role")
    require(max(len(column.before), column.width, len(column.blank)) <= 64, "a column is too wide")
    require(column.notation in INTEGER_NOTATIONS + REAL_NOTATIONS, "a column has an unknown notation")
    require(column.mark in (ord("."), ord(",")), "a column has an unknown decimal mark")
    require(max(column.decimals, column.least, column.digits) <= 24, "a column has too many digits")
    integers = (column.start, column.slope, column.phase, column.divisor)
    require(max(map(abs, integers)) < 2**63 and column.divisor > 0, "a column's integers are out of range")
    if column.role == LEAD and column.notation in INTEGER_NOTATIONS:
        require(column.slope != 0, "an integer lead has no slope")
    reals = (column.origin, column.baseline, column.factor, column.denominator)
    require(all(map(math.isfinite, reals)), "a column's reals aren't finite")
    require(column.factor != 0 and column.denominator != 0, "a column's factor or denominator is 0")
