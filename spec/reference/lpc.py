"""The `lpc` codec: the whole block, and every kind but the adaptive one (lpc.md)."""

from typing import NamedTuple

from .block import Block
from .fields import require
from .lpc_adaptive import adaptive
from .lpc_beats import adaptive_prefix
from .lpc_bits import Bits, corrections, differences, read_taps, unfold, weighted_sum, wrap
from .lpc_tables import states


class Grid(NamedTuple):
    step: int
    offset: int
    shift: int
    lift: int


def decode(blocks: list[Block], rows: list[list[int]], lead: int, n: int) -> list[int]:
    r = Bits(blocks[lead].payload)
    earlier = rows[:lead][::-1][:16]  # X(1), X(2) and so on
    kind = r.bits(3)
    require(kind <= 4, "lpc: the block's kind is unknown")
    if kind == 4:
        freedom, beats = adaptive_prefix(r, blocks, lead, n)
    grid = lattice(r)
    if kind == 0:
        p = line(r, n)
    elif kind == 1:
        p = packed(r, n)
    elif kind == 2:
        p = formula(r, earlier, grid)
    elif kind == 3:
        p = predicted(r, earlier, n)
    else:
        p = adaptive(r, earlier, n, freedom, beats)
    samples = corrections(r, nudged(r, grid, p))
    r.end()
    return samples


def lattice(r: Bits) -> Grid:
    if r.bits(1) == 0:
        return Grid(1, 0, 0, 0)
    has_lift, shift = r.bits(1), r.bits(5)
    step, offset = r.number(2) + 1, r.number(0)
    require(shift <= 30 and step < 2**32 and offset < 2**32, "lpc: the lattice is out of range")
    step = (step << shift) + r.bits(shift)
    offset = (offset << shift) + r.bits(shift)
    lift = (r.signed(0) << shift) + r.bits(shift) if has_lift else 0
    return Grid(step, offset, shift, lift)


def sample_at(grid: Grid, position: int) -> int:
    return wrap((position * grid.step + grid.offset + (grid.lift if position < 0 else 0)) >> grid.shift)


def nudged(r: Bits, grid: Grid, p: list[int]) -> list[int]:
    if grid.step == 1 or r.bits(1) == 0:
        return [sample_at(grid, position) for position in p]
    least = min(p)
    nudges = [[0, 1, -2, -1][r.bits(2)] for _ in range(least, max(p) + 1)]
    return [wrap(sample_at(grid, position) + nudges[position - least]) for position in p]


def line(r: Bits, n: int) -> list[int]:
    first, slope = r.signed(6), r.signed(0)
    return [wrap(first + slope * t) for t in range(n)]


def packed(r: Bits, n: int) -> list[int]:
    least, width = r.signed(6), r.bits(5) + 1
    return [wrap(least + r.bits(width)) for _ in range(n)]


def formula(r: Bits, earlier: list[list[int]], grid: Grid) -> list[int]:
    j, k, a, b, rule = r.bits(4) + 1, r.bits(4) + 1, r.bits(3) - 4, r.bits(3) - 4, r.bits(3)
    require(max(j, k) <= len(earlier), "lpc: a formula names a lead that isn't there")
    density = 2 ** (32 + grid.shift) // grid.step
    p = []
    for x, y in zip(earlier[j - 1], earlier[k - 1], strict=True):
        one, other = a * ((x * density + 2**31) >> 32), b * ((y * density + 2**31) >> 32)
        rounded = one + other if rule < 5 else one * (a & 1) + other * (b & 1)
        to_zero, from_zero, to_even = rounded < 0, rounded >= 0, rounded >> 1 & 1
        up = [0, 1, to_zero, from_zero, to_even, to_zero, from_zero, to_even][rule]
        p.append(wrap((one + other + up) >> 1))
    return p


def predicted(r: Bits, earlier: list[list[int]], n: int) -> list[int]:
    value, shift = r.signed(6), r.bits(4) + 1
    own: list[int] = []
    sources = [own] + [differences(row) for row in earlier]
    taps = [read_taps(r, shift) for _ in sources]
    p = []
    for t, symbol in enumerate(symbols(r, n)):
        total = weighted_sum(taps, sources, shift, t)
        miss = unfold(symbol % 2**32)
        own.append(wrap((total >> shift) + (-miss if total >> (shift - 1) & 1 else miss)))
        value = wrap(value + own[t])
        p.append(value)
    return p


def symbols(r: Bits, n: int) -> list[int]:
    freedom, fast_weight, slow_weight, opening = [4, 10][r.bits(1)], r.bits(5), r.bits(5), r.bits(4)
    length = 16 * max((n + 255) // 256, min(n + 15, 640) // 16)
    lanes = range((n + length - 1) // length)
    state = [r.bits(10) for _ in lanes]
    fast, slow = [512 << opening for _ in lanes], [512 << opening for _ in lanes]
    found = [0] * n
    for turn in range(length):
        for i in lanes:
            if i * length + turn < n:
                scale = fast[i] * fast_weight + slow[i] * slow_weight + 512
                dropped = scale.bit_length() - 3
                context = 4 * (dropped - 8) + (scale >> dropped)
                wider = max(context // 4 - 9, 0)
                prefix, extra, base, count = states(context - 4 * wider, freedom)[state[i]]
                extra = min(extra + wider, 15)
                state[i] = base + r.bits(count)
                symbol = ((prefix << extra) + r.bits(extra)) % 2**15
                fast[i] += ((symbol << 10) - fast[i]) >> 2
                slow[i] += ((symbol << 10) - slow[i]) >> 6
                found[i * length + turn] = symbol
    low = r.number(0)
    require(low <= 24, "lpc: the symbols have too many low bits")
    return corrections(r, [wrap((symbol << low) + r.bits(low)) for symbol in found])
