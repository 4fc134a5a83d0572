"""`matlab/array` and `npy/array`: sources/arrays.md."""

import math
import re
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from ..fields import MISSING, Reader, require
from .residue import xor

FLOAT_CODES = {2: "e", 4: "f", 8: "d"}
QUIET_NANS = {2: 0x7E00, 4: 0x7FC00000, 8: 0x7FF8000000000000}


@dataclass
class Formula:
    divisor: float
    baseline: float
    factor: float


@dataclass
class Type:
    prefix: str
    kind: str
    size: int

    @property
    def order(self) -> Literal["little", "big"]:
        return "big" if self.prefix == ">" else "little"

    def integer(self, sample: int, marked: bool) -> bytes:
        bits = 8 * self.size
        if sample == MISSING:
            sample = -(2 ** (bits - 1)) if marked and self.kind == "i" else 0
        return (sample % 2**bits).to_bytes(self.size, self.order)

    def usual(self, sample: int, formula: Formula) -> bytes:
        if sample == MISSING:
            return QUIET_NANS[self.size].to_bytes(self.size, self.order)
        value = ((sample - formula.baseline) * formula.factor) / formula.divisor
        try:
            return struct.pack(self.prefix + FLOAT_CODES[self.size], value)
        except OverflowError:
            return struct.pack(self.prefix + FLOAT_CODES[self.size], math.copysign(math.inf, value))

    def alike(self, one: bytes, other: bytes) -> bool:
        """Whether two floats are both zeros or both NaNs."""
        a, b = struct.unpack(self.prefix + 2 * FLOAT_CODES[self.size], one + other)
        return a == b == 0 or (math.isnan(a) and math.isnan(b))


def read_params(params: bytes, n_channels: int) -> tuple[Type, bool, list[Formula]]:
    reader = Reader(params)
    name, marked = reader.text(), reader.flag()
    formulas = reader.many(lambda: Formula(reader.number(), reader.number(), reader.number()), 128)
    _skip, _stride = reader.uint(), reader.uint()
    reader.end()

    require(re.fullmatch(r"\|[iu]1|[<>][iuf][248]", name), f"an array has the type {name!r}")
    floats = name[1] == "f"
    require(not (floats and marked), "an array of floats is marked")
    require(len(formulas) == (n_channels if floats else 0), "an array has the wrong number of formulas")
    for formula in formulas:
        require(1e-100 < formula.divisor < 1e100, "a formula's divisor is out of range")
        require(1e-100 < formula.factor < 1e100, "a formula's factor is out of range")
        require(abs(formula.baseline) < 1e100, "a formula's baseline is out of range")
    return Type(name[0], name[1], int(name[2])), marked, formulas


def render(
    params: bytes, channels: Sequence[Any], samples: list[list[int]], first: int, residue: bytes
) -> bytes:
    type_, marked, formulas = read_params(params, len(channels))
    require(all(channel.per_frame == 1 for channel in channels), "an array has several samples in a frame")
    frames = list(zip(*samples, strict=True))
    if type_.kind != "f":
        require(not residue, "an array of integers has a residue")
        return b"".join(type_.integer(sample, marked) for frame in frames for sample in frame)

    usual = [
        type_.usual(sample, formula)
        for frame in frames
        for sample, formula in zip(frame, formulas, strict=True)
    ]
    combined = xor(b"".join(usual), residue)
    numbers = []
    for i, number in enumerate(usual):
        resulting = combined[i * type_.size : (i + 1) * type_.size]
        numbers.append(resulting if type_.alike(resulting, number) else number)
    return b"".join(numbers)
